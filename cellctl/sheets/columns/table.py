"""The rows of data under a header."""

import re
from dataclasses import replace
from itertools import pairwise

from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.dates import in_full
from cellctl.sheets.columns.header import Column, Header, dated_column
from cellctl.sheets.columns.measures import measure, phrase, unit_name
from cellctl.sheets.columns.roles import MEASURED, has_sign
from cellctl.sheets.columns.values import Values, is_nothing
from cellctl.sheets.files.grid import BLANK, Notes, Row, Sheet, letters


class Table:
    def __init__(
        self, sheet: Sheet, header: Header, columns: dict[str, Column], choices: Choices, notes: Notes
    ) -> None:
        self.sheet, self.header, self.columns, self.choices, self.notes = (
            sheet,
            header,
            columns,
            choices,
            notes,
        )
        self.dated = [dated_column(at, header.text(at)) for at in header.dated]
        heading = _texts(header.row)
        self.titles = [row for row in sheet.rows if row.number < header.row.number]
        for row in self.titles:
            notes.add(f"{sheet.source}: ignored rows above the header", row.number)
        # Printed reports repeat their header on each page.
        self.rows = [row for row in sheet.rows[len(self.titles) :] if _texts(row) != heading]
        self._take_row_of_units()
        check_widths(sheet, header.row, self.rows)
        if header.lines and "part" in columns:
            self._spread_records()
        numbers = {
            role: [row.at(column.index) for row in self.rows]
            for role, column in columns.items()
            if role in MEASURED or self.header.roles[role].numeric
        }
        if self.dated:
            numbers["demand"] = [row.at(at) for row in self.rows for at in header.dated]
        self.values = Values(sheet, choices, numbers)
        used = {index for column in columns.values() for index in (column.index, column.unit_index)}
        filled = {at for row in self.rows for at in row.filled if not row.at(at).copied}
        self.unread = sorted(filled.union(header.row.filled) - used - set(header.dated))
        self._year = next((at for at in self.unread if phrase(header.text(at)) in ("year", "jahr")), None)

    def given(self, row: Row, role: str) -> Column | None:
        """The role's column, if this row has something in it."""
        column = self.columns.get(role)
        if role == "demand" and self.dated:
            return next((it for it in self.dated if not is_nothing(row.at(it.index))), None)
        return None if column is None or is_nothing(row.at(column.index)) else column

    def text(self, row: Row, role: str) -> str:
        return row.at(column.index).text if (column := self.given(row, role)) else ""

    def name(self, row: Row, role: str) -> str:
        return self.values.name(row, self.columns[role]) if role in self.columns else ""

    def date_text(self, row: Row, column: Column) -> str:
        year = "" if self._year is None else row.at(self._year).text
        return in_full(row.at(column.index).text, column.header, year)

    def pieces_in_unit(self, row: Row, role: str, part: str) -> float:
        """1, unless the next column of units after the role's has a box, a dozen or the like."""
        at = self.columns[role].index
        end = min((it.index for it in self.columns.values() if it.index > at), default=len(row.entries))
        for index in range(at + 1, end):
            if index in self.unread and has_sign("unit", header := self.header.text(index)):
                is_several = has_sign("several", unit := row.at(index).text)
                return self.values.pieces_in(unit, part, row, Column(index, header)) if is_several else 1
        return 1

    def place(self, row: Row, role: str) -> str:
        return self.sheet.place(row, self.columns[role].index, self.columns[role].header)

    def error(self, row: Row, role: str, message: str) -> Exception:
        return self.sheet.error(row, self.columns[role].index, message, self.columns[role].header)

    def row_flag(self, flag: str, row: Row, column: int) -> str:
        """`--skip` or `--keep` by what stands in a column, which holds for next month's export too."""
        return f"{flag} {quoted(f'{self.header.called(column)}={row.at(column).text}')}"

    def show_columns(self) -> None:
        source = self.sheet.source
        if erp := self.header.erp:
            self.notes.add(f"{source}: read as an export of {erp.name}, where {erp.remark}")
        for role, column in sorted(self.columns.items(), key=lambda pair: pair[1].index):
            meaning = self.header.roles[role].meaning
            if role == "demand" and self.dated:
                meaning += f' by date, up to {letters(self.dated[-1].index)} "{self.dated[-1].header}"'
            elif column.unit_index is not None:
                meaning += f', in the unit of "{self.header.text(column.unit_index)}"'
            elif role in MEASURED and (unit := measure(self.values.unit(self.header.row, column, role))):
                meaning += f", in {unit_name(unit)}"
            self.notes.show(f"{source}: columns", f'{letters(column.index)} "{column.header}": {meaning}')

    def _take_row_of_units(self) -> None:
        if not self.rows:
            return
        first = self.rows[0]
        # A header that is merged down over the row of units is none of them.
        first = first.with_entries(
            {
                at: BLANK
                for at in first.filled
                if first.at(at)[:2] == self.header.row.at(at)[:2] and first.at(at).copied
            }
        )
        units = {role: text for role in MEASURED if (text := self.text(first, role))}
        for role, unit in units.items():
            if re.fullmatch(r"per \d+(?: \w+)?", phrase(unit)):
                units[role] = f"{self.columns[role].unit} {unit}"
        if units and all(map(measure, units.values())):
            for role, unit in units.items():
                self.columns[role] = replace(self.columns[role], unit=unit)
            del self.rows[0]
        else:
            self.rows[0] = first

    def _spread_records(self) -> None:
        """What an export says of a whole record on its first row holds for the rest, like a merged cell."""
        header = self.header
        of_record = [at for at in header.row.filled if at not in header.lines]
        key = self.columns.get("order", self.columns["part"]).index
        # Somebody may have added a column, and filled it in for every line.
        telling = [at for at in of_record if not all(row.at(at).text for row in self.rows)] or of_record
        first = None
        for position, row in enumerate(self.rows):
            text = row.at(key).text
            if key in of_record and "order" in self.columns:
                begins = bool(text) and not (first and text == first.at(key).text)
            else:
                begins = bool(text) if key in of_record else any(row.at(at).text for at in telling)
            if begins:
                first = row
            elif first and not header.lines.isdisjoint(row.filled):
                self.rows[position] = row.with_entries(
                    {at: first.at(at)._replace(copied=True) for at in of_record if not row.at(at).text}
                )


def check_widths(sheet: Sheet, header: Row, rows: list[Row]) -> None:
    """Refuse a row whose values a stray delimiter has moved, such as an unquoted 12,5 among commas."""
    if sheet.delimiter is None or not rows:
        return
    # Some programs end every row but the header with a delimiter.
    widths = [len(row.entries) for row in rows if len(row.entries) >= len(header.entries)]
    for row in rows:
        if len(row.entries) <= len(header.entries):
            continue
        spills = row.filled[-1] >= len(header.entries)
        texts = (f"{left.text},{right.text}" for left, right in pairwise(row.entries))
        if spills or (
            sheet.delimiter == ","
            and len(row.entries) > min(widths)
            and any(re.match(r"\d+,\d", text) for text in texts)
        ):
            raise sheet.error(
                row,
                len(header.entries),
                f"this row has {len(row.entries)} cells and the header {len(header.entries)}, so its values"
                f" may have moved. Put quotes round any that holds {sheet.delimiter!r}, or give the column"
                " a header.",
            )


def _texts(row: Row) -> list[str]:
    return [entry.text.casefold() for entry in row.entries if entry.text]
