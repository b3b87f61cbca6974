"""A sheet's rows, whichever kind of file they came from, and what the user said about reading them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cellctl.cell.limits import MOST_SHEET_CELLS, MOST_SHEET_ROWS
from cellctl.cell.names import printable, tidy
from cellctl.cell.numerals import DecimalMark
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


@dataclass(frozen=True)
class Sheet:
    source: str
    """For messages: the file, and the worksheet if there are several."""
    titles: tuple[str, ...]
    """The worksheet's name, if any, then the file's."""
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str | None = None

    def error(self, row: Row, column: int | None, message: str, header: str = "") -> InputError:
        place = f"{self.source}, row {row.number}"
        if column is not None:
            place += f", column {letters(column)}" + (f' ("{header}")' if header else "")
        return InputError(printable(f"{place}: {message}"))


@dataclass(frozen=True)
class Choices:
    """The flags of `cellctl import`."""

    worksheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    demands: Mapping[str, str] = field(default_factory=dict)
    """By part. The empty name stands for every finished part that has none."""
    setup_s: float | None = None
    changeover_machine: str | None = None


class Notes:
    """Whatever was ignored or assumed, each said once."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, remark: str, subject: object = "") -> None:
        self._subjects.setdefault(remark, {})[str(subject)] = None

    def lines(self) -> list[str]:
        lines = []
        for remark, subjects in self._subjects.items():
            shown = [printable(subject, 200) for subject in subjects if subject]
            more = f" and {len(shown) - 40:,} more" if len(shown) > 40 else ""
            lines.append(printable(remark) + (f": {', '.join(shown[:40])}{more}." if shown else "."))
        return lines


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
