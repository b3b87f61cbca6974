"""Names, times, rates and shares from a sheet's entries. What is in doubt is refused by its place."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cellctl.cell.names import checked_name, narrowed
from cellctl.cell.numerals import NUMERAL, AmbiguousNumber, DecimalMark, marks_shown, parse_number
from cellctl.cell.sheets.columns import Column
from cellctl.cell.sheets.grid import Choices, Entry, Row, Sheet
from cellctl.cell.sheets.measures import Measure, measure
from cellctl.cell.units import WEEK_S, Rate

_QUANTITY = re.compile(rf"'?[$€£¥]? ?({NUMERAL}) ?(.{{0,60}})", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,5}):([0-5]\d(?:[.,]\d{1,9})?) ?([^\W\d]{0,7})")
_NOTHING = {"", "-", "–", "—", "n/a", "na", "none", "null"}
_EXAMPLES = {"demand": "/week", "rate": "/h", "time": "s", "scrap": "%", "yield": "%"}


@dataclass(frozen=True)
class Time:
    """Keeps its unit, so that the cell file shows the figure that the sheet does."""

    seconds: float
    unit_s: float


def is_nothing(entry: Entry) -> bool:
    return entry.text.lower() in _NOTHING


def looks_numeric(entry: Entry) -> bool:
    match = _QUANTITY.fullmatch(narrowed(entry.text[:100]))
    return bool(
        entry.number is not None
        or _CLOCK.fullmatch(entry.text)
        or (match and (not match[2] or measure(match[2])))
    )


class Values:
    def __init__(self, sheet: Sheet, choices: Choices, numbers: Iterable[Entry]) -> None:
        """`numbers` are the entries whose decimal marks settle one such as 1,500."""
        self.sheet, self._choices = sheet, choices
        matches = (
            _QUANTITY.match(narrowed(text[:100])) for text in {it.text for it in numbers if it.number is None}
        )
        self._marks = marks_shown(match[1] for match in matches if match)

    @contextmanager
    def at(self, row: Row, column: Column) -> Iterator[Entry]:
        """The entry. A `ValueError` while it is read becomes an error that says where it stands."""
        entry = row.at(column.index)
        try:
            if entry.problem:
                raise ValueError(entry.problem)
            yield entry
        except ValueError as error:
            remedy = " Or give --decimal point or --decimal comma." * isinstance(error, AmbiguousNumber)
            raise self.sheet.error(row, column.index, f"{error}{remedy}", column.header) from None

    def name(self, row: Row, column: Column) -> str:
        with self.at(row, column) as entry:
            if re.fullmatch(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!)|\d[.,]\d+E\+\d\d", entry.text):
                raise ValueError(f'Excel has spoilt this name: "{entry.text}". Type it again, as text.')
            return checked_name(" ".join(entry.text.split())) if entry.text else ""

    def number(self, row: Row, column: Column) -> float:
        with self.at(row, column) as entry:
            number, unit = self._split(entry)
            if (
                entry.number is None
                and unit not in ("", "x", "×", *"$€£¥")
                and measure(unit) != Measure("pieces")
            ):
                raise ValueError(f'"{entry.text}" is not a plain number. Write one such as 12.')
            return number

    def count(self, row: Row, column: Column) -> int:
        number = self.number(row, column)
        with self.at(row, column) as entry:
            if number < 1 or not number.is_integer():
                raise ValueError(f'"{entry.text}" is not a count of pieces. Write a whole number from 1.')
            return int(number)

    def quantity(self, row: Row, column: Column, role: str) -> tuple[float, Measure | None]:
        """The number and its unit, which is the entry's own, the row's, the flag's or the header's."""
        beside = "" if column.unit_index is None else row.at(column.unit_index).text
        outer = beside or self._choices.units.get(role) or column.unit
        if role in ("setup", "changeover"):
            outer = re.sub(r"(?i)(?:/|\bper) ?(?:batch|lot|run|set-?up|changeover)$", "", outer)
        usual = measure(outer)
        with self.at(row, column) as entry:
            if entry.unit.startswith("h:") or _CLOCK.fullmatch(entry.text):
                pieces = usual.pieces if usual else 1.0
                return _clock_s(entry, usual, role), Measure("time", 1.0, pieces)
            number, written = self._split(entry)
            own = measure(written)
            if own and own.kind != "pieces":
                # "2 h" under "Hours per 100" still covers a hundred pieces.
                covers = (
                    usual.pieces if usual and own.kind == "time" and not re.search("/|per", written) else 0
                )
                return number, Measure(own.kind, own.period_s, covers or own.pieces)
            unknown = written if written and not own else outer if outer and not usual else ""
            if unknown and (unknown == written or number):
                raise ValueError(f'"{unknown}" is not a known unit. {_unit_remedy(role)}')
            return number, usual

    def time(self, row: Row, column: Column, role: str) -> Time:
        number, unit = self.quantity(row, column, role)
        if number == 0:
            return Time(0.0, 1.0)
        if unit is None or unit.kind != "time" or unit.pieces != 1:
            raise self.no_unit(row, column, role)
        return Time(number * unit.period_s, unit.period_s)

    def speed(self, row: Row, column: Column, role: str) -> Time | Rate:
        number, unit = self.quantity(row, column, role)
        with self.at(row, column):
            if number == 0:
                raise ValueError("a step can't have a time or rate of zero. Give one, or remove the row.")
        if unit and unit.kind == "rate":
            return as_rate(number, unit)
        if unit is None or unit.kind != "time":
            raise self.no_unit(row, column, role)
        return Time(number * unit.period_s / unit.pieces, unit.period_s if unit.pieces == 1 else 1.0)

    def demand(self, row: Row, column: Column) -> Rate:
        number, unit = self.quantity(row, column, "demand")
        if number == 0:
            return Rate(0.0, 3600.0)
        if unit is None or unit.kind not in ("rate", "time") or ":" in row.at(column.index).text:
            raise self.no_unit(row, column, "demand")
        return as_rate(number, unit)

    def no_unit(self, row: Row, column: Column, role: str) -> Exception:
        message = f'"{row.at(column.index).text}" has no unit that fits a {role}. {_unit_remedy(role)}'
        return self.sheet.error(row, column.index, message, column.header)

    def _split(self, entry: Entry) -> tuple[float, str]:
        if entry.number is not None:
            number, unit = entry.number, entry.unit
        elif len(entry.text) <= 100 and (match := _QUANTITY.fullmatch(narrowed(entry.text))):
            number, unit = parse_number(match[1], self._mark(match[1])), match[2]
        else:
            formula = entry.text.startswith("=")
            remedy = "Save the formula's result instead." if formula else "Write one such as 12.5."
            raise ValueError(f'"{entry.text}" is not a number. {remedy}')
        return _possible(number, entry), unit

    def _mark(self, numeral: str) -> DecimalMark | None:
        if self._choices.decimal or len(self._marks) == 1:
            return self._choices.decimal or next(iter(self._marks))
        # Those who write decimal commas divide their columns with something else.
        return "." if not self._marks and self.sheet.delimiter == "," and "," not in numeral else None


def as_rate(pieces: float, unit: Measure) -> Rate:
    """A cell file has no months or years, so those become weeks."""
    return Rate(pieces * min(1.0, WEEK_S / unit.period_s), min(WEEK_S, unit.period_s))


def _possible(number: float, entry: Entry) -> float:
    if number < 0:
        raise ValueError(f'"{entry.text}" is negative. Write zero or more.')
    if not math.isfinite(number):
        raise ValueError(f'"{entry.text}" is not a finite number. Write one such as 12.5.')
    if number > 1e12 or 0 < number < 1e-9:
        raise ValueError(f'"{entry.text}" is beyond any real plant. Check the number.')
    return abs(number)


def _unit_remedy(role: str) -> str:
    example = _EXAMPLES.get(role, "min")
    return f'Write one such as "{example}" in the header or the cell, or give --unit {role}={example}.'


def _clock_s(entry: Entry, usual: Measure | None, role: str) -> float:
    kind = usual.kind if usual else None
    if entry.number is not None:
        # Excel takes a typed 12:30 for hours and minutes, whatever the header says.
        in_minutes = usual is not None and usual.kind == "time" and usual.period_s < 3600
        doubtful = (
            kind == "mm:ss" or (in_minutes and entry.number >= 3600) or (role == "time" and kind != "h:mm")
        )
        if entry.unit == "h:mm" and entry.number and doubtful:
            raise ValueError(
                f"Excel holds this as {entry.text} in hours, minutes and seconds. If that is meant, give"
                f" --unit {role}=h:mm; if not, type it with its hours, as in 0:12:30."
            )
        return _possible(entry.number, entry)
    match = _CLOCK.fullmatch(entry.text)
    assert match is not None
    if match[4] and not measure(match[4]):
        raise ValueError(f'"{entry.text}" is not a length of time. Write one such as 0:12:30.')
    seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    if match[1] or kind == "mm:ss" or not match[3].isdecimal() or seconds == 0:
        return seconds
    if kind == "h:mm" or Measure("time", 3600.0) == (measure(match[4]) or usual):
        return 60 * seconds
    raise ValueError(
        f'"{entry.text}" could be minutes and seconds, or hours and minutes.'
        f" Give --unit {role}=mm:ss or --unit {role}=h:mm."
    )
