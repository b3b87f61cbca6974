"""Reading an upload, and comparing it with the present book. It runs in a solver's process."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime

from pydantic import ValidationError

from cellctl.cell.book import Book
from cellctl.cell.names import printable, some
from cellctl.errors import InputError
from cellctl.orders.kept_books import book_of, book_text
from cellctl.orders.lines import WorkClock
from hmi.orders.reckoning import cell_of
from hmi.orders.views import Upload

_FEW_PARTS = 5
"""A stock list leaves out what has run out, so one that is shorter by fewer parts is nothing odd."""


@dataclass(frozen=True)
class Present:
    text: str
    as_of_s: float


@dataclass(frozen=True)
class Read:
    text: str
    as_of_s: float
    is_preview: bool
    orders: int
    parts: list[str]
    """Those that are ordered."""
    has_stock: bool
    account: list[str]
    changes: list[str]
    doubt: str | None
    """Why it may be cut off."""


def read_upload(body: bytes, cell_text: str, counted: Collection[str], present: Present | None) -> Read:
    from cellctl.sheets.book.read import read_book
    from cellctl.sheets.files.kinds import File
    from simulators.studies.book_limits import require_within_limits

    try:
        upload = Upload.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            printable(f"{'.'.join(map(str, first['loc'])) or 'body'}: {first['msg']}.")
        ) from None
    if not (upload.orders or upload.stock):
        raise InputError("There is no file in this upload. Give the orders and their stock.")
    cell = cell_of(cell_text)
    clock = WorkClock(cell, 0.0)
    try:
        as_of_s = clock.unix_s(datetime.fromisoformat(upload.as_of))
    except (ValueError, OverflowError):
        as_of_s = -1.0
    if not 0 < as_of_s < 2**33:
        raise InputError(f'--as-of: "{printable(upload.as_of)}" is no time. Write it as 2027-03-01T02:00.')
    orders, stock = (File(it.name, it.content) if it else None for it in (upload.orders, upload.stock))
    book, account = read_book(cell, orders, stock, upload.answers)
    require_within_limits(book, clock.day_of(as_of_s))
    parts = sorted({order.part for order in book.orders})
    if stock is None and (unknown := [it for it in parts if it not in counted]):
        raise InputError(
            f"These orders come without their stock, and nothing counts that of {some(unknown)}. Send the"
            " stock of the same moment too. If there is none, send a file with only its header."
        )
    before = book_of(present.text) if present else Book(())
    return Read(
        book_text(book),
        as_of_s,
        upload.preview,
        len(book.orders),
        parts,
        stock is not None,
        account.sentences(),
        list(_changes(before, book)),
        _doubt(before, book, clock, present.as_of_s, as_of_s) if present else None,
    )


def _doubt(before: Book, book: Book, clock: WorkClock, from_s: float, to_s: float) -> str | None:
    """Orders that have fallen due between the two are expected to be gone."""
    expected = [it for it in before.orders if not (it.due and from_s < clock.unix_s(it.due) <= to_s)]
    stocked = sum(map(bool, before.stock.values()))
    pieces, expected_pieces = (sum(it.quantity for it in its) for its in (book.orders, expected))
    for what, has, had, leeway in (
        ("orders", len(book.orders), len(expected), 0),
        ("pieces on order", pieces, expected_pieces, 0),
        ("parts in stock", len(book.stock), stocked, _FEW_PARTS),
    ):
        if 2 * has < had and had - has >= leeway:
            return f"Its {what} are {has:,}, where the present book has {had:,}. The export may be cut off."
    return None


def _changes(before: Book, book: Book) -> Iterator[str]:
    def by_order(its: Book) -> dict[object, list[tuple[str, int]]]:
        found: dict[object, list[tuple[str, int]]] = {}
        for it in its.orders:
            found.setdefault((it.number or it.due, it.part), []).append((str(it.due), it.quantity))
        return found

    def lacking(its: Book) -> Counter[str]:
        pieces: Counter[str] = Counter()
        for it in its.orders:
            pieces[it.part] += it.quantity
        return pieces - Counter(its.stock)

    old, new = by_order(before), by_order(book)
    changed = sum(sorted(old[key]) != sorted(new[key]) for key in old.keys() & new.keys())
    yield (
        f"Orders: {len(new.keys() - old.keys()):,} new, {changed:,} with another date or quantity,"
        f" and {len(old.keys() - new.keys()):,} no longer listed."
    )
    was, now = lacking(before), lacking(book)
    yield f"Pieces on order beyond the stock: from {was.total():,} to {now.total():,}."
    parts = sorted((it for it in was | now if was[it] != now[it]), key=lambda it: -abs(now[it] - was[it]))
    if parts:
        yield f"By part: {some([f'{it} from {was[it]:,} to {now[it]:,}' for it in parts], '; ')}."
