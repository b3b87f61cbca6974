"""Numbers as people write them: with a decimal point or comma, and with separators for thousands."""

import re
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

NUMERAL = r"[+−–-]? ?(?:[.,]?\d(?:[\d.,'’_]| (?=\d))*(?:e[+-]?\d+)?|inf(?:inity)?\b|nan\b)"
"""Finds a number in tidy text. `parse_number` decides whether its separators make sense."""


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other} '’_])(?:\d{{3}}\1)*\d{{3}}"
    lakhs = r"|[1-9]\d?,(?:\d\d,)+\d{3}" if other == "," else ""
    return re.compile(rf"(?:(?:{grouped}{lakhs}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class AmbiguousNumber(ValueError):
    """Such as 1,500: one and a half in Berlin, fifteen hundred in Boston."""

    def __init__(self, numeral: str) -> None:
        small, large = sorted(_readings(numeral).values(), key=abs)
        # A fourth decimal keeps 1.125 from being asked about again.
        decimals = f"{small:g}" + "0" * bool(re.search(r"\.\d{3}$", f"{small:g}"))
        super().__init__(f'"{numeral}" could mean {decimals} or {large:g}. Write one of those.')


def _readings(numeral: str) -> dict[DecimalMark, float]:
    digits = numeral.lower().lstrip("+−–- ")
    sign = -1 if numeral.startswith(("−", "–", "-")) else 1
    if digits in ("inf", "infinity", "nan"):
        return {".": sign * float(digits), ",": sign * float(digits)}
    return {
        mark: sign * float(re.sub(rf"[^\d{mark}e+-]", "", digits).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(digits)
    }


def is_ambiguous(numeral: str) -> bool:
    return re.fullmatch(r"[+−–-]? ?[1-9]\d{0,2}[.,]\d{3}", numeral) is not None


def parse_number(numeral: str, mark: DecimalMark | None = None) -> float:
    """`mark` settles only what the number itself leaves open."""
    if numeral.isdecimal():
        return float(numeral)
    readings = _readings(numeral)
    if not readings:
        raise ValueError(f'"{numeral}" is not a number. Write one such as 1250 or 12.5.')
    if mark is None and is_ambiguous(numeral):
        raise AmbiguousNumber(numeral)
    return readings[mark] if mark in readings else next(iter(readings.values()))


def marks_shown(numerals: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks of those numbers that can be read in one way only."""
    return {mark for numeral in numerals if len(readings := _readings(numeral)) == 1 for mark in readings}
