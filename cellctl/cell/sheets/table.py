"""The rows of data under a header."""

import re
from dataclasses import replace
from itertools import pairwise

from cellctl.cell.sheets.columns import MEASURED, Column, Header, note_ignored
from cellctl.cell.sheets.grid import Choices, Notes, Row, Sheet
from cellctl.cell.sheets.measures import measure
from cellctl.cell.sheets.values import Values, is_nothing

_TOTAL = re.compile(r"(?:.* )?(?:sub-?)?(?:totals?|sum|summe|gesamt)\b.*", re.IGNORECASE)
_NUMERIC = (*MEASURED, "batch", "quantity", "holding_cost", "capacity")


class Rows:
    def __init__(
        self, sheet: Sheet, header: Header, columns: dict[str, Column], choices: Choices, notes: Notes
    ) -> None:
        self.sheet, self.columns = sheet, columns
        heading = _texts(header.row)
        self.rows = []
        for row in sheet.rows:
            if row.number < header.row.number:
                notes.add(f"{sheet.source}: ignored rows above the header", row.number)
            elif _texts(row) != heading:  # Printed reports repeat their header on each page.
                self.rows.append(row)
        self._take_row_of_units()
        check_widths(sheet, header.row, self.rows)
        note_ignored(sheet, header.row, columns, notes)
        numeric = [column.index for role, column in columns.items() if role in _NUMERIC]
        self.values = Values(sheet, choices, (row.at(index) for row in self.rows for index in numeric))

    def given(self, row: Row, role: str) -> Column | None:
        """The role's column, if this row has something in it."""
        column = self.columns.get(role)
        return None if column is None or is_nothing(row.at(column.index)) else column

    def name(self, row: Row, role: str) -> str:
        return self.values.name(row, self.columns[role]) if role in self.columns else ""

    def error(self, row: Row, role: str, message: str) -> Exception:
        return self.sheet.error(row, self.columns[role].index, message, self.columns[role].header)

    def _take_row_of_units(self) -> None:
        if not self.rows:
            return
        first = self.rows[0]
        units = {role: first.at(it.index).text for role in MEASURED if (it := self.given(first, role))}
        if units and all(map(measure, units.values())):
            for role, unit in units.items():
                self.columns[role] = replace(self.columns[role], unit=unit)
            del self.rows[0]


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


def is_total(row: Row) -> bool:
    return any(_TOTAL.fullmatch(row.at(index).text[:200]) for index in row.filled[:2])


def _texts(row: Row) -> list[str]:
    return [entry.text.casefold() for entry in row.entries if entry.text]
