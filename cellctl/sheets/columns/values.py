"""Names, times, rates and shares from a sheet's entries. What is in doubt is refused by its place."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from cellctl.cell.names import checked_name, narrowed
from cellctl.cell.numerals import (
    NUMERAL,
    AmbiguousNumber,
    DecimalMark,
    is_ambiguous,
    marks_shown,
    parse_number,
)
from cellctl.cell.units import UNIT_S, WEEK_S, Rate
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.clocks import Clocks, is_clock
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.measures import Measure, measure, phrase, unit_name
from cellctl.sheets.columns.roles import ROLES, is_word
from cellctl.sheets.files.grid import Entry, Row, Sheet

_QUANTITY = re.compile(rf"'?[$€£¥]? ?({NUMERAL}) ?(.{{0,60}})", re.IGNORECASE)
_NOTHING = {"", "-", "–", "—", "n/a", "na", "none", "null"}
_CHANGEOVERS = ("setup", "teardown", "changeover")


@dataclass(frozen=True)
class Figure:
    """A number as the sheet has it, for messages."""

    place: str
    role: str
    text: str
    """With its unit."""
    unit: Measure | None
    """Unless `--unit` could not change it."""


@dataclass(frozen=True)
class Time:
    """Keeps its unit, so that the cell file shows the figure that the sheet does."""

    seconds: float
    unit_s: float
    figure: Figure | None = field(default=None, compare=False)


def is_nothing(entry: Entry) -> bool:
    return entry.text.lower() in _NOTHING


def looks_numeric(entry: Entry) -> bool:
    match = _QUANTITY.fullmatch(narrowed(entry.text[:100]))
    return bool(
        entry.number is not None or is_clock(entry) or (match and (not match[2] or measure(match[2])))
    )


def rough_number(entry: Entry) -> float | None:
    """Whatever its unit, and for comparing only: 1,500 is taken for one and a half."""
    if entry.number is not None:
        return entry.number
    if is_clock(entry):
        # A spreadsheet adds 12:30 to 25:00:00 as if both began with hours.
        return sum(float(it) / 60**at for at, it in enumerate(re.findall(r"(?<![.,\d])\d+", entry.text)))
    match = _QUANTITY.fullmatch(narrowed(entry.text[:100]))
    try:
        return parse_number(match[1], "," if "," in match[1] else ".") if match else None
    except ValueError:
        return None


class Values:
    def __init__(self, sheet: Sheet, choices: Choices, numbers: Mapping[str, Sequence[Entry]]) -> None:
        """`numbers` are each role's entries. Their decimal marks settle one such as 1,500."""
        self.sheet, self._choices, self._numbers = sheet, choices, numbers
        self._clocks: dict[str, Clocks] = {}
        texts = {it.text for entries in numbers.values() for it in entries if it.number is None}
        matches = (_QUANTITY.match(narrowed(text[:100])) for text in texts)
        self._numerals = {match[1] for match in matches if match}
        self._marks = marks_shown(self._numerals)

    def expect_whole_numbers(self) -> None:
        """Among counts of pieces, 1,200 is no fraction, and nor is 2.000 beside 500."""
        doubtful = set(filter(is_ambiguous, self._numerals))
        signs = {it[-4] for it in doubtful}
        bare = any(it.isdecimal() and int(it) for it in self._numerals)
        if not self._marks and len(signs) == 1 and (bare or any(it[-3:] != "000" for it in doubtful)):
            self._marks = {"." if signs == {","} else ","}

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
                and not re.fullmatch(r"(?i)[x×$€£¥]?|-? ?(?:up|fach|cav\w*\.?)", unit)
                and measure(unit) != Measure("pieces")
            ):
                raise ValueError(f'"{entry.text}" is not a plain number. Write one such as 12.')
            return number

    def signed(self, row: Row, column: Column) -> tuple[float, str]:
        """A number that may be below zero, also as 25- or (25), and the unit that it is written with."""
        with self.at(row, column) as entry:
            if entry.number is not None:
                size, unit = self._split(entry._replace(number=abs(entry.number)))
                return math.copysign(size, entry.number), unit
            bare = re.sub(r"^'?[-−–] ?(.+)|^(.+?) ?-$|^\((.+)\)$", r"\1\2\3", entry.text[:200])
            size, unit = self._split(Entry(bare))
            return (size if bare == entry.text else -size), unit

    def pieces_in(self, unit: str, part: str, row: Row, column: Column) -> float:
        """Of a unit such as a box or a dozen."""
        sizes, of_part = self._choices.sizes, f"{unit} of {part}"
        if size := sizes.get(of_part.casefold()) or sizes.get(unit.casefold()):
            return size
        for name, size in (("pieces", 1.0), ("dozens", 12.0), ("thousands", 1000.0)):
            if is_word(name, unit):
                return size
        counted = re.fullmatch(r"[a-z]+ of ([1-9]\d{0,5})|(?:[a-z]+ )?([1-9]\d{0,5}) (\w+)", phrase(unit))
        if counted and (counted[1] or is_word("pieces", counted[3])):
            return float(counted[1] or counted[2])
        message = (
            f'{part} is counted in "{unit}". Say how many pieces that is, as in'
            f" --unit {quoted(f'{unit}=12')}, or for this part alone --unit {quoted(f'{of_part}=12')}."
        )
        raise self.sheet.error(row, column.index, message, column.header)

    def count(self, row: Row, column: Column) -> int:
        number = self.number(row, column)
        with self.at(row, column) as entry:
            if number < 1 or not number.is_integer():
                raise ValueError(f'"{entry.text}" is not a count of pieces. Write a whole number from 1.')
            return int(number)

    def unit(self, row: Row, column: Column, role: str) -> str:
        """For an entry that has none of its own: the row's, the flag's or the header's."""
        beside = "" if column.unit_index is None else row.at(column.unit_index).text
        if not beside or measure(beside) == Measure("pieces"):
            beside = self._choices.units.get(role) or column.unit or beside
        if role in _CHANGEOVERS:
            return re.sub(r"(?i)(?:/|\bper) ?(?:batch|lot|run|set-?up|changeover)$", "", beside)
        return beside

    def quantity(self, row: Row, column: Column, role: str) -> tuple[float, Measure | None]:
        """The number and its unit."""
        outer = self.unit(row, column, role)
        usual = measure(outer)
        with self.at(row, column) as entry:
            if is_clock(entry):
                if role not in self._clocks:
                    self._clocks[role] = Clocks(self._numbers[role], role, role in self._choices.units)
                seconds = _possible(self._clocks[role].seconds(entry, usual), entry)
                return seconds, replace(usual or Measure("time"), kind="time", period_s=1.0)
            number, written = self._split(entry)
            own = measure(written)
            if own and own.kind != "pieces":
                # "2 h" under "Hours per 100" still covers a hundred pieces.
                if usual and own.kind == usual.kind == "time" and not re.search("/|per", written):
                    return number, replace(usual, period_s=own.period_s)
                return number, own
            unknown = written if written and not own else outer if outer and not usual else ""
            if unknown and (unknown == written or number):
                remedy = (
                    _unit_remedy(role, unknown) if unknown != written else "Write one such as s, min or /h."
                )
                raise ValueError(f'"{unknown}" is not a known unit. {remedy}')
            return number, usual

    def figure(self, row: Row, column: Column, role: str) -> Figure:
        entry, unit = row.at(column.index), self.unit(row, column, role)
        place = self.sheet.place(row, column.index, column.header)
        if is_clock(entry):
            return Figure(place, role, entry.text, Measure("h:mm:ss"))
        own = self._split(entry)[1]
        if (it := measure(own)) and it.kind != "pieces":
            return Figure(place, role, entry.text if own in entry.text else f"{entry.text} {own}", None)
        usual = measure(unit)
        flagged = usual if column.unit_index is None else None
        return Figure(place, role, f"{entry.text} {unit_name(usual)}" if usual else entry.text, flagged)

    def time(self, row: Row, column: Column, role: str) -> Time:
        number, unit = self.quantity(row, column, role)
        if number == 0:
            return Time(0.0, 1.0)
        # A changeover covers no pieces, so the "min/100" of a flag can only be hundredths.
        hundredths = unit and not unit.counts and role in self._choices.units
        if unit is None or unit.kind != "time" or (unit.pieces != 1 and not hundredths):
            raise self.no_unit(row, column, role)
        return Time(number * unit.period_s / unit.pieces, unit.period_s, self.figure(row, column, role))

    def share(self, row: Row, column: Column, role: str) -> float:
        number, unit = self.quantity(row, column, role)
        percent = unit == Measure("percent")
        said = role in self._choices.units or "%" in row.at(column.index).text
        is_plain = role == "scrap" and not row.at(column.index).format_unknown
        fits = unit == Measure("fraction") or (percent and (said or is_plain or number > 1))
        with self.at(row, column):
            if (number or role != "scrap") and not fits:
                remedy = f"Give --unit {role}=% or --unit {role}=fraction."
                raise ValueError(f"{number:g} could be a percentage or a fraction. {remedy}")
        return number / 100 if percent else number

    def demand(self, row: Row, column: Column) -> Rate:
        number, unit = self.quantity(row, column, "demand")
        if number == 0:
            return Rate(0.0, 3600.0)
        if unit is None or unit.kind not in ("rate", "time") or ":" in row.at(column.index).text:
            raise self.no_unit(row, column, "demand")
        return as_rate(number, unit)

    def no_unit(self, row: Row, column: Column, role: str) -> Exception:
        unit = self.unit(row, column, role)
        remedy = _unit_remedy(role, unit if re.search(r"\d", unit) else "")
        message = f'"{row.at(column.index).text}" has no unit that fits a {role}. {remedy}'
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
    period_s = unit.period_s if unit.period_s in UNIT_S.values() else min(WEEK_S, max(1.0, unit.period_s))
    return Rate(pieces * (unit.pieces if unit.kind == "rate" else 1) * (period_s / unit.period_s), period_s)


def _possible(number: float, entry: Entry) -> float:
    if number < 0:
        raise ValueError(f'"{entry.text}" is negative. Write zero or more.')
    if not math.isfinite(number):
        raise ValueError(f'"{entry.text}" is not a finite number. Write one such as 12.5.')
    if number > 1e12 or 0 < number < 1e-9:
        raise ValueError(f'"{entry.text}" is beyond any real plant. Check the number.')
    return abs(number)


def _unit_remedy(role: str, unknown: str = "") -> str:
    """For a unit that is not known, a plain example would be followed and give a wrong figure."""
    example = ROLES[role].unit
    if not unknown and role == "time":
        return "Write it in the header or the cell, or give --unit time=s or --unit time=min."
    if not unknown or example == "%":
        return f'Write one such as "{example}" in the header or the cell, or give --unit {role}={example}.'
    if example.startswith("/"):
        return (
            f"Say what it is: --unit {role}=/8h for a shift of 8 hours, or another such as /day, /week or"
            ' "1000 pcs/week".'
        )
    if phrase(unknown) == "tmu":
        return f"For 0.036 s, give --unit {role}=h/100000."
    return (
        f"Say what it is: --unit {role}=min/100 for hundredths of a minute, --unit {role}=h/100 for"
        f" hundredths"
        " of an hour, or another such as s, min or"
        ' "s/12 pcs".'
    )
