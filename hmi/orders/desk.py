"""Which book is in force: what is accepted, held for a person to look at, or refused."""

from collections.abc import Callable
from datetime import datetime, tzinfo

from cellctl.errors import InputError
from hmi.orders.reading import Present, Read
from hmi.orders.store import BookRecord, Store
from hmi.orders.views import BookView

_CLOCKS_DIFFER_S = 300.0


class Desk:
    """Times are the cell's dates."""

    def __init__(self, store: Store, zone: tzinfo) -> None:
        self._store, self.zone = store, zone
        self.record: BookRecord | None = None
        self.present: Present | None = None
        self.held: BookRecord | None = None
        self._look()

    def _look(self) -> None:
        store = self._store
        self.held = next(iter(store.books("state = 'held'")), None)
        for record in store.books("state = 'accepted'"):
            if record != self.record:
                self.record = record
                self.present = Present(store.content(record.id) or "", record.as_of_s or 0.0)

    def refuse(self, by: str, date_s: float, why: str) -> None:
        self._store.add("refused", by, date_s, why=why[:2000])

    def take(
        self, read: Read, by: str, date_s: float, finished: Callable[[list[str], float], int]
    ) -> BookRecord:
        """`finished` gives the pieces of some parts since a time. Raises `InputError` for a wrong time."""
        present, doubt = self.present, read.doubt
        if read.as_of_s > date_s + _CLOCKS_DIFFER_S:
            raise InputError(
                f"This book is of {self._said(read.as_of_s)}, and the cell has only {self._said(date_s)}."
                " Check the clock of the computer that exported it, or give --as-of."
            )
        self._require_newer(read.as_of_s)
        if present and self.record and read.text == present.text:
            if read.as_of_s == present.as_of_s:
                self._store.add("discarded", by, date_s, read.as_of_s, "It is the present book again.")
                return self.record
            if pieces := finished(read.parts, present.as_of_s):
                doubt = (
                    f"It is the same as the book of {self._said(present.as_of_s)}, though {pieces:,} pieces"
                    " have been finished since. If it is accepted, they are made again."
                )
        summary = {"orders": read.orders, "has_stock": read.has_stock, "read": read.account}
        record = self._store.add(
            "held" if doubt and not read.is_preview else "draft",
            *(by, date_s, read.as_of_s, doubt, summary | {"changes": read.changes}, read.text),
        )
        if not (doubt or read.is_preview):
            return self.settle(record.id, True, by, date_s)
        self._look()
        return record

    def settle(self, number: int, accepted: bool, by: str, date_s: float) -> BookRecord:
        """A second tap does nothing more."""
        record = next(iter(self._store.books("id = ?", number)), None)
        if record is not None and record.state == ("accepted" if accepted else "discarded"):
            return record
        if record is None or record.state not in ("draft", "held") or self._store.content(number) is None:
            raise InputError(
                "That book no longer waits, since it was settled or a later one came. Look again."
            )
        if accepted:
            self._require_newer(record.as_of_s or 0.0)
        record = self._store.settle(number, "accepted" if accepted else "discarded", by, date_s)
        self._look()
        return record

    def _require_newer(self, as_of_s: float) -> None:
        if self.present and int(as_of_s) < int(self.present.as_of_s):
            raise InputError(
                f"This book is of {self._said(as_of_s)}, which is older than the present one, of"
                f" {self._said(self.present.as_of_s)}. Nothing was changed. Send a newer export."
            )

    def _said(self, date_s: float) -> str:
        return f"{datetime.fromtimestamp(date_s, self.zone):%Y-%m-%d %H:%M:%S}"

    def iso(self, date_s: float) -> str:
        return datetime.fromtimestamp(date_s, self.zone).isoformat(timespec="seconds")

    def view(self, record: BookRecord, whole: bool = True) -> BookView:
        return BookView(
            id=record.id,
            state=record.state,
            sent_by=record.sent_by,
            sent_at=self.iso(record.sent_s),
            as_of=None if record.as_of_s is None else self.iso(record.as_of_s),
            why=record.why,
            settled_by=record.settled_by,
            orders=record.summary.get("orders"),
            read=record.summary.get("read", []) if whole else [],
            changes=record.summary.get("changes", []) if whole else [],
        )
