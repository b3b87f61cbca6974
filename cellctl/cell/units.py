"""Durations and rates, which always carry their unit."""

import math
import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, PlainValidator, WithJsonSchema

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
_NUMBER = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_DURATION = re.compile(rf"({_NUMBER})\s*([^\W\d]*)", re.IGNORECASE)
_RATE = re.compile(rf"({_NUMBER})\s*(?:(?:/|per\b)\s*([^\W\d]*))?", re.IGNORECASE)
_LARGEST = 1e12


@dataclass(frozen=True)
class Rate:
    """Pieces in a period. A calendar decides how many working seconds a day or a week has."""

    pieces: float
    period_s: float

    def per_s(self, day_s: float = DAY_S, week_s: float = WEEK_S) -> float:
        return self.pieces / {DAY_S: day_s, WEEK_S: week_s}.get(self.period_s, self.period_s)


def _quantity(value: object, pattern: re.Pattern[str], examples: str) -> tuple[float, float]:
    text = str(value).strip()
    match = pattern.fullmatch(text)
    if match is None:
        raise ValueError(f'"{text}" is not a number with a unit. Write {examples.format(45)}.')
    number = float(match[1])
    if not math.isfinite(number):
        raise ValueError(f'"{text}" is not a finite number. Write {examples.format(45)}.')
    if number < 0:
        raise ValueError(f'"{text}" is negative. Write {examples.format(f"{-number:g}")}.')
    if number > _LARGEST or 0 < number < 1 / _LARGEST:
        raise ValueError(f'"{text}" is beyond any real plant. Check the number and its unit.')
    if not match[2]:
        raise ValueError(f'"{text}" has no unit. Write {examples.format(match[1])}.')
    if match[2].lower() not in UNIT_S:
        raise ValueError(f'"{text}" has the unknown unit "{match[2]}". Use ms, s, min, h, d or week.')
    return number, UNIT_S[match[2].lower()]


def parse_duration(value: object) -> float:
    """Seconds in a text such as "45 s" or "1.5h"."""
    number, unit_s = _quantity(value, _DURATION, '"{0} s" or "{0} min"')
    return number * unit_s


def parse_rate(value: object) -> Rate:
    """A text such as "40/h", which must be above zero."""
    number, unit_s = _quantity(value, _RATE, '"{0}/h" or "{0}/min"')
    if number == 0:
        raise ValueError(f'"{value}" is zero. Give a rate above zero, or remove what is not made.')
    return Rate(number, unit_s)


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


def _text_schema(separator: str, *examples: str) -> WithJsonSchema:
    pattern = rf"^\s*[0-9.][0-9.,' eE+-]*{separator}\s*[A-Za-z]+\s*$"
    return WithJsonSchema({"type": "string", "pattern": pattern, "examples": list(examples)})


Duration = Annotated[float, PlainValidator(parse_duration), _text_schema("", "45 s", "1.5 h")]
PositiveDuration = Annotated[Duration, AfterValidator(_above_zero)]
RateField = Annotated[Rate, PlainValidator(parse_rate), _text_schema("(/|per)", "40/h", "2000/week")]
