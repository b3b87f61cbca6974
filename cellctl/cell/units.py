"""Durations and rates, which always carry their unit."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, PlainValidator, ValidationInfo, WithJsonSchema

from cellctl.cell.names import narrowed, printable, tidy
from cellctl.cell.numerals import (
    NUMERAL,
    AmbiguousNumber,
    DecimalMark,
    is_ambiguous,
    marks_shown,
    parse_number,
)

DAY_S = 86_400.0
WEEK_S = 7 * DAY_S

_SPELLINGS = {
    0.001: ("ms", "msec", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    DAY_S: ("d", "day", "days"),
    WEEK_S: ("week", "weeks", "wk", "w"),
}
UNIT_S = {name: seconds for seconds, names in _SPELLINGS.items() for name in names}
PIECES = r"(?:pieces?|pcs?|parts?|units?|items?|ea|each|stk|stück)\b\.?"
_UNIT = r"([^\W\d]*)\.?"
_DURATION = re.compile(rf"({NUMERAL}) ?{_UNIT}(?: ?(?:/|per\b) ?{PIECES})?", re.IGNORECASE)
_RATE = re.compile(rf"({NUMERAL}) ?(?:{PIECES})? ?(?:(?:/|per\b) ?{_UNIT})?", re.IGNORECASE)
_LONGEST = 100
_LARGEST = 1e12


@dataclass(frozen=True)
class Rate:
    """Pieces in a period. A calendar decides how many working seconds a day or a week has."""

    pieces: float
    period_s: float

    def per_s(self, day_s: float = DAY_S, week_s: float = WEEK_S) -> float:
        return self.pieces / {DAY_S: day_s, WEEK_S: week_s}.get(self.period_s, self.period_s)


def _match(value: object, pattern: re.Pattern[str]) -> re.Match[str] | None:
    text = " ".join(narrowed(tidy(str(value))).split())
    return pattern.fullmatch(text) if len(text) <= _LONGEST else None


def decimal_marks(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that a file's durations and rates show beyond doubt."""
    found = (_match(text, _DURATION) or _match(text, _RATE) for text in texts if "." in text or "," in text)
    return marks_shown(match[1] for match in found if match and (match[2] or "").lower() in UNIT_S)


def _quantity(
    value: object, pattern: re.Pattern[str], examples: str, marks: Iterable[DecimalMark]
) -> tuple[float, float]:
    text = printable(str(value).strip(), _LONGEST)
    match = _match(value, pattern)
    if match is None:
        raise ValueError(f'"{text}" is not a number with a unit. Write {examples.format(45)}.')
    unit_s = UNIT_S.get((match[2] or "").lower())
    number = parse_number(match[1], _mark(match[1], set(marks), unit_s if pattern is _RATE else None))
    if not math.isfinite(number):
        raise ValueError(f'"{text}" is not a finite number. Write {examples.format(45)}.')
    if number < 0:
        raise ValueError(f'"{text}" is negative. Write {examples.format(f"{-number:g}")}.')
    if number > _LARGEST or 0 < number < 1 / _LARGEST:
        raise ValueError(f'"{text}" is beyond any real plant. Check the number and its unit.')
    if not match[2]:
        raise ValueError(f'"{text}" has no unit. Write {examples.format(match[1])}.')
    if unit_s is None:
        raise ValueError(f'"{text}" has the unknown unit "{match[2]}". Use ms, s, min, h, d or week.')
    return abs(number), unit_s


def _mark(numeral: str, marks: set[DecimalMark], period_s: float | None) -> DecimalMark | None:
    """How to read 1,500 or 1.500: as the file's other numbers are written, or else as TOML would."""
    if len(marks) > 1 or not is_ambiguous(numeral):
        return None
    if "," in numeral or "," in marks:
        return next(iter(marks), None)
    # Few people want 2.000 pieces a week to mean two.
    daily = period_s is not None and period_s >= DAY_S
    if (daily and numeral.endswith("00")) or (
        not marks and (daily or (period_s == 3600 and numeral[-1] == "0"))
    ):
        raise AmbiguousNumber(numeral)
    return "."


def parse_duration(value: object, marks: Iterable[DecimalMark] = ()) -> float:
    """Seconds in a text such as "45 s" or "1.5h". `marks` are the decimal marks used around it."""
    number, unit_s = _quantity(value, _DURATION, '"{0} s" or "{0} min"', marks)
    return number * unit_s


def parse_rate(value: object, marks: Iterable[DecimalMark] = ()) -> Rate:
    """A text such as "40/h", which must be above zero."""
    rate = _any_rate(value, marks)
    if rate.pieces == 0:
        raise ValueError(f'"{value}" is zero. Give a rate above zero, or remove what is not made.')
    return rate


def _any_rate(value: object, marks: Iterable[DecimalMark]) -> Rate:
    return Rate(*_quantity(value, _RATE, '"{0}/h" or "{0}/min"', marks))


def format_duration(seconds: float) -> str:
    """A duration as a person would say it, to about three figures."""
    for unit, unit_s, from_s in (("d", DAY_S, 3 * DAY_S), ("h", 3600, 7200), ("min", 60, 120)):
        if abs(seconds) >= from_s:
            return f"{seconds / unit_s:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds:.3g} s"


def _above_zero(seconds: float) -> float:
    if seconds == 0:
        raise ValueError('zero is not possible here. Give a time above zero, such as "45 s".')
    return seconds


def _duration_in_file(value: object, info: ValidationInfo) -> float:
    return parse_duration(value, (info.context or {}).get("decimal_marks", ()))


def _rate_in_file(value: object, info: ValidationInfo) -> Rate:
    marks = (info.context or {}).get("decimal_marks", ())
    if info.field_name in ("demand", "sold") and not _any_rate(value, marks).pieces:
        raise ValueError(
            f'"{value}" is zero. To run the part out, write its demand with a date:'
            ' [{ from = 2027-01-04, rate = "0/h" }].'
        )
    return parse_rate(value, marks)


def _rate_or_zero(value: object, info: ValidationInfo) -> Rate:
    if str(value).strip() == "0":
        return Rate(0.0, 1.0)
    return _any_rate(value, (info.context or {}).get("decimal_marks", ()))


def _any_case(words: Iterable[str]) -> str:
    """JSON Schema's patterns have no flag for this."""
    return "|".join("".join(f"[{letter}{letter.upper()}]" for letter in word) for word in words)


def _text_schema(before_unit: str, after_unit: str, *examples: str) -> WithJsonSchema:
    number = r"\+?[.,]?[0-9][0-9.,'’_\s]*([eE][+-]?[0-9]+)?"
    pattern = rf"^\s*{number}\s*{before_unit}({_any_case(UNIT_S)})\.?\s*{after_unit}$"
    message = f"Write a number and a unit, such as {examples[0]}."
    return WithJsonSchema(
        {"type": "string", "pattern": pattern, "patternErrorMessage": message, "examples": list(examples)}
    )


_PER = rf"(/|{_any_case(['per'])})\s*"
_WORD = r"[A-Za-zü.]+\s*"
Duration = Annotated[
    float, PlainValidator(_duration_in_file), _text_schema("", f"({_PER}{_WORD})?", "45 s", "1.5 h")
]
PositiveDuration = Annotated[Duration, AfterValidator(_above_zero)]
RateField = Annotated[
    Rate, PlainValidator(_rate_in_file), _text_schema(f"({_WORD})?{_PER}", "", "40/h", "2000/week")
]
RateOrZero = Annotated[
    Rate, PlainValidator(_rate_or_zero), _text_schema(f"({_WORD})?{_PER}", "", "500/week", "0/week")
]
