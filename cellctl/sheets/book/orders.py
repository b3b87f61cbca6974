"""The rows of an order book or a call-off, as open pieces by due date."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from cellctl.cell.book import Order
from cellctl.sheets.book.due_dates import DueDates
from cellctl.sheets.book.listing import Item, Listing
from cellctl.sheets.book.parts import PartNames
from cellctl.sheets.columns.dates import is_date
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.measures import phrase
from cellctl.sheets.columns.roles import NAMES, has_sign, is_word, topic_of
from cellctl.sheets.columns.values import is_nothing, looks_numeric, rough_number
from cellctl.sheets.files.grid import Row

_PRIORITIES = {
    word: at
    for listed in (NAMES["words"]["priorities"], "a|b|c")
    for at, word in enumerate(listed.split("|"), 1)
}


class OrderReader:
    def __init__(self, listing: Listing) -> None:
        self._listing, self._table = listing, listing.table
        self._columns = columns = listing.table.columns
        self._dates = DueDates(listing)
        header = listing.table.header
        self._other_texts = [
            at
            for at in listing.unread
            if at not in header.declined and not has_sign("about_money", header.text(at))
        ]
        self._releases: dict[object, str] = {}
        self._ordered = columns.get("quantity") or columns.get("pieces")

    def orders(self, names: PartNames) -> Iterator[Order]:
        table, columns = self._table, self._columns
        figures = table.dated or [
            columns[it] for it in ("cumulative", "open", "quantity", "pieces") if it in columns
        ]
        if table.dated and "backlog" in columns:
            figures = [columns["backlog"], *figures]
        items = list(self._listing.items(names, figures))
        if not columns.keys() & {"open", "cumulative"}:
            self._check_unread(items)
        wanted: Iterator[tuple[Item, date | None, int]]
        if table.dated:
            wanted = (it for item in items for it in self._by_columns(item, figures))
        elif "cumulative" in columns:
            wanted = self._by_running_totals(items)
        else:
            wanted = (it for item in items for it in self._by_row(item, figures[0]))
        for (row, part), due, pieces in wanted:
            number = table.text(row, "order")[:200]
            yield Order(number, part, due, pieces, self._dates.received(row), self._priority(row))

    def _by_row(self, item: Item, column: Column) -> Iterator[tuple[Item, date | None, int]]:
        listing, table, row = self._listing, self._table, item.row
        if self._is_over(row):
            return
        if (
            not table.given(row, "open")
            and self._ordered
            and ("open" not in self._columns or "delivered" in self._columns)
        ):
            column = self._ordered
        if is_nothing(row.at(column.index)):
            raise listing.refusal(row, column.index, f"no quantity is given for {item.part}. Fill it in.")
        pieces = listing.pieces(item, column)
        if pieces < 0 and column == self._ordered:
            return listing.leave_out(row, "as returns")
        if column == self._ordered:
            pieces -= self._delivered(item, pieces)
            if cancelled := table.given(row, "cancelled"):
                pieces -= abs(listing.pieces(item, cancelled))
        if pieces <= 0 or not (whole := listing.whole(item, column, pieces)):
            return listing.leave_out(row, "since nothing is open")
        self._check_open(row)
        due = self._dates.due(row)
        self._check_release(item, due)
        yield item, due, whole

    def _delivered(self, item: Item, ordered: float) -> float:
        """A tick or a date there says that all of it is."""
        if (column := self._table.given(item.row, "delivered")) is None:
            return 0.0
        text = item.row.at(column.index).text
        if not text.isdecimal() and (is_word("yes", text) or is_date(text)):
            return ordered
        if is_word("no", text):
            return 0.0
        if (pieces := self._listing.pieces(item, column)) < 0:
            raise self._listing.refusal(item.row, column.index, "less than nothing is delivered. Check it.")
        return pieces

    def _by_columns(self, item: Item, columns: list[Column]) -> Iterator[tuple[Item, date | None, int]]:
        listing, table, row = self._listing, self._table, item.row
        if self._is_over(row):
            return
        self._check_open(row)
        self._check_release(item, None)
        covered = before = 0.0
        for role, case in (
            ("delivered", "this is still to be taken off the first dates"),
            ("cum_received", "the dates' figures are running totals"),
        ):
            if (
                (given := table.given(row, role))
                and (covered := listing.pieces(item, given))
                and not given.sure
            ):
                flag = table.header.flag(role, given.index)
                raise table.error(row, role, f"if {case}, give {flag}; if not, --column {role}=.")
        found = False
        for column in columns:
            if (entry := row.at(column.index)).text[:1].isalpha() and is_nothing(entry):
                raise listing.refusal(row, column.index, "this quantity is not known. Fill it in.")
            if (pieces := listing.pieces(item, column)) < 0:
                listing.note("Figures below zero are no demand, in rows", row.number)
            is_backlog = column == self._columns.get("backlog")
            total = max(before, pieces) if "cum_received" in self._columns else before + max(0.0, pieces)
            if whole := listing.whole(item, column, max(0.0, total - max(before, covered))):
                found = True
                yield item, None if is_backlog else self._dates.of_column(column), whole
            before = total
        if not found:
            listing.leave_out(row, "since nothing is open")

    def _by_running_totals(self, items: list[Item]) -> Iterator[tuple[Item, date | None, int]]:
        listing, table, column = self._listing, self._table, self._columns["cumulative"]
        schedules = defaultdict(list)
        for item in (it for it in items if not self._is_over(it.row)):
            if not table.given(item.row, "cumulative"):
                raise listing.refusal(item.row, column.index, "no running total is given. Fill it in.")
            self._check_release(item, None)
            schedules[self._schedule(item)].append((self._dates.due(item.row), item))
        for schedule in schedules.values():
            before = received = 0.0
            if counted := self._columns.get("cum_received"):
                stated = {
                    listing.pieces(it, counted) for _, it in schedule if table.given(it.row, "cum_received")
                }
                if not stated:
                    raise listing.refusal(schedule[0][1].row, counted.index, "this is blank. Fill it in.")
                received = max(stated)
            for due, item in sorted(schedule, key=lambda it: str(it[0] or "")):
                if (total := listing.pieces(item, column)) < before:
                    flag = table.header.flag("quantity", column.index)
                    message = f"this is less than at the date before. If it is no running total, give {flag}."
                    raise table.error(item.row, "cumulative", message)
                if whole := listing.whole(item, column, max(0.0, total - max(before, received))):
                    self._check_open(item.row)
                    yield item, due, whole
                else:
                    listing.leave_out(item.row, "since nothing is open")
                before = total

    def _schedule(self, item: Item) -> tuple[str, ...]:
        return item.part, self._table.text(item.row, "order"), self._table.text(item.row, "customer")

    def _check_release(self, item: Item, due: date | None) -> None:
        """A call-off's new release replaces the one before."""
        if column := self._table.given(item.row, "release"):
            text = item.row.at(column.index).text
            if (first := self._releases.setdefault((self._schedule(item), due), text)) != text:
                self._listing.ask(
                    item.row, column.index, f'{item.part} has both the releases "{first}" and "{text}"'
                )

    def _is_over(self, row: Row) -> bool:
        listing = self._listing
        for role in ("status", "void"):
            for column in listing.found.get(role, ()):
                text = row.at(column.index).text
                if is_word("over" if role == "status" else "yes", text) and not listing.is_kept(
                    row, column.index
                ):
                    listing.leave_out(row, f'since "{column.header}" is "{text}"')
                    return True
        return False

    def _check_open(self, row: Row) -> None:
        """Of a row that has pieces to deliver."""
        listing, columns = self._listing, self._columns
        listing.check_holds(row)
        for column in listing.found.get("void", ()):
            if listing.is_marked(row, column):
                listing.ask(row, column.index, "this row may no longer hold")
        for column in listing.found.get("status", ()):
            if is_nothing(entry := row.at(column.index)) or is_word("open", entry.text):
                continue
            if not is_word("partly", entry.text):
                listing.ask(row, column.index, f'"{entry.text}" could be an open order or not')
            elif not columns.keys() & {"open", "delivered", "cumulative"}:
                doubt = "no column says how much of this order is delivered"
                listing.ask(row, column.index, doubt, "take all of its quantity for open")
        for at in self._other_texts:
            if (text := row.at(at).text) and (
                is_word("over", text) or (self._is_kind(at) and is_word("other_figures", text))
            ):
                listing.ask(row, at, f'"{text}" may say that this is no open order')

    def _is_kind(self, at: int) -> bool:
        """Whether the column may say what a row's figures are, as beside a call-off's weeks."""
        return bool(self._table.dated) or phrase(self._table.header.text(at)) in (
            "type",
            "kind",
            "art",
            "typ",
        )

    def _check_unread(self, items: list[Item]) -> None:
        """A column of figures that nothing is known of could be what is delivered, or still open."""
        table, header = self._table, self._table.header
        if "delivered" in self._columns or "delivered" in table.choices.columns:
            return
        for at in self._other_texts:
            text = header.text(at)
            topic, figures = topic_of(text), [it.row for it in items if looks_numeric(it.row.at(at))]
            sizes = [rough_number(it.row.at(at)) or 0 for it in items]
            if (
                not any(sizes)
                or not figures
                or is_date(figures[0].at(at).text)
                or has_sign("not_a_count", text)
            ):
                continue
            hinted = has_sign("about_delivery", text) and topic in ("", "scale", "demand")
            wanted = [rough_number(it.row.at(self._ordered.index)) or 0 for it in items if self._ordered]
            within = bool(wanted) and all(a <= b for a, b in zip(sizes, wanted, strict=True))
            if hinted or (topic in ("", "scale") and within and 0 in sizes):
                roles = ("backlog",) if table.dated else ("delivered", "open") * ("%" not in text)
                offers = "".join(
                    f" If it is the {header.roles[it].meaning}, give {header.flag(it, at)}." for it in roles
                )
                message = f"this could change what is open.{offers} If it does not, give --column delivered=."
                raise table.sheet.error(figures[0], at, message, text)

    def _priority(self, row: Row) -> int | None:
        if (column := self._table.given(row, "priority")) is None:
            return None
        entry = row.at(column.index)
        number = _PRIORITIES.get(phrase(entry.text)) or rough_number(entry)
        if number is None or not abs(number) < 1e9 or number != int(number):
            remedy = "Write a whole number, the lowest first, or give --column priority= to do without."
            raise self._table.error(row, "priority", f'"{entry.text}" is not a known priority. {remedy}')
        return int(number)
