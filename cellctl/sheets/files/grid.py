"""A sheet's rows, whichever kind of file they came from, and what the user is told about them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cellctl.cell.limits import MOST_SHEET_CELLS, MOST_SHEET_ROWS
from cellctl.cell.names import printable, some, tidy
from cellctl.errors import InputError


class Entry(NamedTuple):
    """What stands in one cell of a sheet. Elsewhere in this project a cell is a group of machines."""

    text: str = ""
    number: float | None = None
    """If a workbook stored one, so that its separators are not in doubt."""
    unit: str = ""
    """What the number's format shows: "%", "min", or for a time cell, in seconds, "h:mm:ss" or "h:mm"."""
    problem: str = ""
    """Why it can't be used. That matters only in a column that is read."""
    copied: bool = False
    """It was written once for several cells, as in a merged one, and this is not the first."""
    struck: bool = False
    format_unknown: bool = False
    """The workbook may show this number as a percentage."""


BLANK = Entry()


def typed(text: str) -> Entry:
    return Entry(text) if text and (text := tidy(text)) else BLANK


class Row(NamedTuple):
    number: int
    entries: list[Entry]

    def at(self, column: int) -> Entry:
        return self.entries[column] if column < len(self.entries) else BLANK

    @property
    def filled(self) -> list[int]:
        return [column for column, entry in enumerate(self.entries) if entry.text]

    def with_entries(self, changed: dict[int, Entry]) -> "Row":
        width = max(len(self.entries), max(changed, default=0) + 1)
        return Row(self.number, [changed.get(at, self.at(at)) for at in range(width)]) if changed else self


@dataclass(frozen=True)
class Sheet:
    source: str
    """For messages: the file, and the worksheet if there are several."""
    titles: tuple[str, ...]
    """The worksheet's name, if any, then the file's."""
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str | None = None

    def place(self, row: Row, column: int | None = None, header: str = "") -> str:
        place = f"{self.source}, row {row.number}"
        if column is not None:
            place += f", column {letters(column)}" + (f' ("{header}")' if header else "")
        return place

    def error(self, row: Row, column: int | None, message: str, header: str = "") -> InputError:
        return InputError(printable(f"{self.place(row, column, header)}: {message}"))


class Notes:
    """What was understood, then whatever was ignored or assumed, then what looks wrong. Each is said once."""

    def __init__(self) -> None:
        self._shown: dict[str, dict[str, None]] = {}
        self._subjects: dict[str, dict[str, None]] = {}
        self.warnings: list[str] = []

    def show(self, heading: str, line: str) -> None:
        self._shown.setdefault(heading, {})[line] = None

    def add(self, remark: str, subject: object = "") -> None:
        self._subjects.setdefault(remark, {})[str(subject)] = None

    def lines(self) -> list[str]:
        lines = []
        for heading, listed in self._shown.items():
            lines += [printable(f"{heading}:"), *(f"  {printable(line)}" for line in listed)]
        for remark, subjects in self._subjects.items():
            shown = [printable(subject, 200) for subject in subjects if subject]
            lines.append(printable(remark) + (f": {some(shown, most=40)}." if shown else "."))
        return [*lines, *(f"Warning: {printable(it)}" for it in self.warnings)]


def same_text(first: str, second: str) -> bool:
    return first.casefold().split() == second.casefold().split()


def letters(column: int) -> str:
    """A column as a spreadsheet labels it: A, B, ... AA."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def kept_rows(rows: Iterable[list[Entry]], source: str) -> list[Row]:
    kept, cells = [], 0
    for number, entries in enumerate(rows, 1):
        cells += len(entries) or 1
        if any(entry.text for entry in entries):
            kept.append(Row(number, entries))
        if len(kept) > MOST_SHEET_ROWS or cells > MOST_SHEET_CELLS:
            raise too_large(source)
    return kept


def too_large(source: str) -> InputError:
    return InputError(
        f"{source}: this is beyond the limit of {MOST_SHEET_ROWS:,} rows or {MOST_SHEET_CELLS:,} cells."
        " Copy the rows and columns that are needed into a new file."
    )
