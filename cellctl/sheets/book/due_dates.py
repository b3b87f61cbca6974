"""When an order is due, and when it was received."""

import re
from datetime import date, datetime, time

from cellctl.sheets.book.listing import Listing
from cellctl.sheets.columns.dates import BadDate, When, is_date, read_dates
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.roles import is_word
from cellctl.sheets.columns.values import is_nothing
from cellctl.sheets.files.grid import Row

_TIME = re.compile(
    r"(?:,? |T)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(?::?\d\d)?)?$", re.IGNORECASE
)
_NO_DATE = re.compile(r"[0./-]+|false|(?:1753|1900|0001)-01-01.*", re.IGNORECASE)
"""What databases keep where nobody has entered one."""


class DueDates:
    def __init__(self, listing: Listing) -> None:
        """Reads all dates at once, since any of them may show whether the day or the month comes first."""
        self._listing, self._table = listing, listing.table
        table, self._due = listing.table, listing.found.get("due", [])
        places = {it.header: (table.header.row, it) for it in table.dated}
        for column in (*self._due, *listing.found.get("received", ())):
            for row in table.rows:
                places.setdefault(_TIME.sub("", table.date_text(row, column)), (row, column))
        try:
            self._days = read_dates([it for it in places if is_date(it)], table.choices)
        except BadDate as problem:
            row, column = places[problem.text]
            raise table.sheet.error(row, column.index, str(problem), column.header) from None

    def of_column(self, column: Column) -> date:
        return self._day(self._table.header.row, column, column.header)

    def due(self, row: Row) -> date | None:
        """A line's own date comes before its order's, and either before one that is only expected."""
        listing, table = self._listing, self._table
        given = [it for it in self._due if self._is_given(row, it)]
        if not given:
            listing.ask(row, self._due[0].index, "this order has no due date", "make such orders due at once")
            return None
        first, due = given[0], self._moment(row, given[0])
        for other in given[1:]:
            is_rival = other.is_usual and other.of_line == first.of_line
            if is_rival and str(self._moment(row, other))[:10] != str(due)[:10]:
                flags = " or ".join(table.header.flag("due", it.index) for it in (first, other))
                doubt = f'both "{first.header}" and "{other.header}" could be the due date, and they differ'
                raise table.sheet.error(row, other.index, f"{doubt}. Choose with {flags}.", other.header)
        if first != self._due[0]:
            listing.note(f'Rows without "{self._due[0].header}" take "{first.header}"', row.number)
        return due

    def received(self, row: Row) -> date | None:
        column = self._table.columns.get("received")
        return self._moment(row, column) if column and self._is_given(row, column) else None

    def _is_given(self, row: Row, column: Column) -> bool:
        entry = row.at(column.index)
        return not (is_nothing(entry) or _NO_DATE.fullmatch(entry.text))

    def _moment(self, row: Row, column: Column) -> date | None:
        text = self._table.date_text(row, column)
        clock = _TIME.search(text)
        bare = text[: clock.start()] if clock else text
        if bare not in self._days and is_word("at_once", text):
            return None
        day = self._day(row, column, bare)
        if not clock:
            return day
        hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        zone = re.sub("(?i)z|utc", "Z", clock[5] or "")
        try:
            at = time.fromisoformat(
                f"{hours % 24 if hours == 24 else hours:02}:{clock[2]}:{clock[3] or '00'}{zone}"
            )
        except ValueError:
            raise self._listing.refusal(row, column.index, f'"{text}" has no such time of day.') from None
        # Databases and spreadsheets write a date without a time as its midnight.
        return datetime.combine(day, at) if at.hour or at.minute or at.second else day

    def _day(self, row: Row, column: Column, text: str) -> date:
        when: When | None = self._days.get(text)
        if when is None:
            problem = f'"{text}" is not a date from 2000 to 2099. Write one such as 2027-01-04 or 2027-W01.'
            entry = row.at(column.index)
            raise self._listing.refusal(
                row, column.index, (entry.text[0] in "=#" and entry.problem) or problem
            )
        if when.span == "month" and not re.search(r"\d{4}", text):
            # Jan 27 is a month where other months stand beside it, each once.
            months = [it.start.month for it in self._days.values() if it.span == "month"]
            if row is not self._table.header.row or len(set(months)) < max(2, min(12, len(months))):
                message = f'"{text}" could be a day or a month. Write it with its year, such as 2027-01-27.'
                raise self._table.sheet.error(row, column.index, message, column.header)
        if when.span != "day":
            self._listing.note(f"What is wanted in a {when.span} is due on its last day")
        return when.last_day
