"""Units as spreadsheets write them: "min", "pcs/h", "hours per 100", "weekly", "mm:ss", "%"."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from cellctl.cell.names import narrowed
from cellctl.cell.numerals import NUMERAL, parse_number
from cellctl.cell.units import DAY_S, PIECES, UNIT_S, WEEK_S

_YEAR_S = 365.25 * DAY_S
_PERIODS_S = UNIT_S | {
    **dict.fromkeys(("sek", "sekunden"), 1.0),
    "minuten": 60.0,
    **dict.fromkeys(("stunde", "stunden"), 3600.0),
    "tag": DAY_S,
    "woche": WEEK_S,
    **dict.fromkeys(("month", "months", "mo", "monat"), _YEAR_S / 12),
    **dict.fromkeys(("year", "years", "yr", "annum", "jahr"), _YEAR_S),
}
_SHORTHANDS = {
    "hourly": "per hour",
    "daily": "per day",
    "weekly": "per week",
    "monthly": "per month",
    "yearly": "per year",
    "annual": "per year",
    "pph": "pieces per hour",
    "uph": "pieces per hour",
    "pro": "per",
    "percent": "%",
    "pct": "%",
}
_PIECES = re.compile(rf"{PIECES}|qty|quantity")
_CLOCKS = {"h:m:s": "h:mm:ss", "h:m": "h:mm", "m:s": "mm:ss"}


@dataclass(frozen=True)
class Measure:
    kind: Literal["time", "rate", "h:mm:ss", "h:mm", "mm:ss", "percent", "fraction", "pieces"]
    period_s: float = 1.0
    pieces: float = 1.0
    """For a time, how many pieces it covers."""


def words(text: str) -> list[str]:
    """Lower-case words, whatever stood between them."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", narrowed(text)).lower().replace("/", " per ")
    found = re.findall(r"\d[\d,.']*\d|[hms]+(?::[hms]+)+|[^\W_]+|[%#$€£¥]", spaced)
    return " ".join(_SHORTHANDS.get(word, word) for word in found).split()


@lru_cache(maxsize=1000)
def measure(text: str) -> Measure | None:
    """None if the text is not a unit."""
    phrase = [word for word in words(text) if word != "in"]
    if phrase in (["%"], ["fraction"]):
        return Measure("percent" if phrase == ["%"] else "fraction")
    if len(phrase) == 1 and (clock := _CLOCKS.get(re.sub(r"(.)\1+", r"\1", phrase[0]))):
        return Measure(clock)  # type: ignore[arg-type]
    # In one letter a word: T is a time, P pieces, N a number.
    shape = "".join(map(_letter, phrase))
    period_s = next((_PERIODS_S[word] for word in phrase if word in _PERIODS_S), 1.0)
    if re.fullmatch("P*/TP*", shape):
        return Measure("rate", period_s)
    if re.fullmatch("T|T/NP?|T/P|/NP?T|/PT", shape):
        try:
            pieces = (
                parse_number(re.sub(r"\D(?=\d{3})", "", phrase[shape.index("N")])) if "N" in shape else 1.0
            )
        except ValueError:
            return None
        return Measure("time", period_s, pieces) if pieces else None
    return Measure("pieces") if re.fullmatch("/?P+", shape) else None


def _letter(word: str) -> str:
    if word in _PERIODS_S:
        return "T"
    if _PIECES.fullmatch(word):
        return "P"
    return "/" if word == "per" else "N" if re.fullmatch(NUMERAL, word) and word[0].isdigit() else "?"
