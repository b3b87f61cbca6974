"""Units as spreadsheets write them: "min", "pcs/h", "hours per 100", "weekly", "mm:ss", "%"."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from cellctl.cell.names import narrowed
from cellctl.cell.numerals import NUMERAL, parse_number
from cellctl.cell.units import DAY_S, PIECES, UNIT_S, WEEK_S

YEAR_S = 365.25 * DAY_S
_SPELLINGS = {
    0.6: "cmin centiminute centiminutes",
    1.0: "sek sekunde sekunden seconde secondes seg segundos secondi seconden с сек 秒",
    60.0: "minuten minutos minuti mn dk мин 分 分钟",
    3600.0: "std stunde stunden heure heures hora horas ora ore uur godz hod ч час 小时",
    DAY_S: "tag tage jour jours dia dias giorno giorni dag dzien день 日",
    WEEK_S: "woche semaine semana settimana tydzien tyden vecka hafta неделю 周 週",
    YEAR_S / 12: "month months mo monat mois mes mese maand miesiac месяц 月",
    YEAR_S: "year years yr annum jahr an annee ano anno jaar rok год 年",
}
_PERIODS_S = UNIT_S | {name: seconds for seconds, names in _SPELLINGS.items() for name in names.split()}
_ALIASES = {
    "per hour": "hourly",
    "per day": "daily journaliere diaria giornaliera",
    "per week": "weekly hebdomadaire hebdo semanal settimanale tygodniowe",
    "per month": "monthly mensuelle mensuel mensual mensal mensile",
    "per year": "yearly annual annuelle annuel anual annua annuo",
    "bedarf per day": "tagesbedarf",
    "bedarf per week": "wochenbedarf",
    "bedarf per month": "monatsbedarf",
    "bedarf per year": "jahresbedarf jahresmenge arsbehov",
    "pieces per hour": "pph uph",
    "strokes per min": "spm",
    "per": "pro je par por",
    "%": "percent pct prozent",
}
_SHORTHANDS = {word: meaning for meaning, listed in _ALIASES.items() for word in listed.split()}
_PIECES = re.compile(
    rf"{PIECES}|qty|quantity|menge|anzahl|antal|cantidad|quantite|stuck|st|teile?|pce|piezas?|pzas?|uds?|pezz[io]|pz|pecas?|stuks?|szt|шт"
)
_CYCLES = re.compile(
    "(?:stroke|cycle|shot|hit|coup|golpe|ciclo)s?|hube?|zyklus|zyklen|schuss|colpi|takte?|cykel"
)
_CLOCKS = {"h:m:s": "h:mm:ss", "h:m": "h:mm", "m:s": "mm:ss"}
_THOUSANDS = ("k", "thousand", "thousands", "tsd", "tausend")


@dataclass(frozen=True)
class Measure:
    kind: Literal["time", "rate", "h:mm:ss", "h:mm", "mm:ss", "percent", "fraction", "pieces"]
    period_s: float = 1.0
    pieces: float = 1.0
    """How many pieces a time covers, or a rate counts as one."""
    counts: Literal["", "pieces", "cycles"] = field(default="", compare=False)
    """Which of the two it says that it is for."""


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text)))


def words(text: str) -> list[str]:
    """Lower-case words without accents, whatever stood between them."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]{2,}$)", " ", unaccented(narrowed(text)))
    spaced = re.sub(r"\([’']?000[’']?s?\)", " k ", spaced.lower()).replace("/", " per ")
    found = re.findall(r"\d[\d,.']*\d|[hms]+(?::[hms]+)+|[^\W_]+|[%#$€£¥]", spaced)
    return " ".join(_SHORTHANDS.get(word, word) for word in found).split()


@lru_cache(maxsize=5000)
def phrase(text: str) -> str:
    return " ".join(words(text[:200]))


@lru_cache(maxsize=1000)
def measure(text: str) -> Measure | None:
    """None if the text is not a unit."""
    if shift := re.fullmatch(r"(?:pcs)?/([1-9]\d?(?:\.\d\d?)?)h", text):
        return Measure("rate", 3600.0, 1 / float(shift[1]))
    said = ["1000" if it in _THOUSANDS else it for it in words(text) if it not in ("in", "en", "em")]
    if said in (["%"], ["fraction"]):
        return Measure("percent" if said == ["%"] else "fraction")
    if len(said) == 1 and (clock := _CLOCKS.get(re.sub(r"(.)\1+", r"\1", said[0]))):
        return Measure(clock)  # type: ignore[arg-type]
    # In one letter a word: T is a time, P pieces or cycles, N a number.
    shape = "".join(map(_letter, said))
    period_s = next((_PERIODS_S[word] for word in said if word in _PERIODS_S), 1.0)
    try:
        pieces = parse_number(re.sub(r"\D(?=\d{3})", "", said[shape.index("N")])) if "N" in shape else 1.0
    except ValueError:
        return None
    counts: Literal["", "pieces", "cycles"] = "pieces" if "P" in shape else ""
    counts = "cycles" if any(map(_CYCLES.fullmatch, said)) else counts
    if re.fullmatch("P*/TP*", shape) or (pieces == 1000 and re.fullmatch("NP?/T|/TNP?", shape)):
        return Measure("rate", period_s, pieces, counts)
    if re.fullmatch("T|T/NP?|T/P|/NP?T|/PT", shape):
        return Measure("time", period_s, pieces, counts) if pieces else None
    return Measure("pieces") if re.fullmatch("/?P+", shape) else None


def is_pieces_per_cycle(said: list[str]) -> bool:
    return (
        len(said) == 3
        and said[1] == "per"
        and bool(_PIECES.fullmatch(said[0]) and _CYCLES.fullmatch(said[2]))
    )


def _letter(word: str) -> str:
    if word in _PERIODS_S:
        return "T"
    if _PIECES.fullmatch(word) or _CYCLES.fullmatch(word):
        return "P"
    return "/" if word == "per" else "N" if re.fullmatch(NUMERAL, word) and word[0].isdigit() else "?"


def period_name(period_s: float) -> str:
    """As `--unit` takes it."""
    names = {DAY_S: "day", 0.001: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", WEEK_S: "week"}
    return names.get(period_s) or _SPELLINGS[period_s].split()[0]


def unit_name(unit: Measure) -> str:
    period = period_name(unit.period_s)
    if unit.kind == "rate":
        times = f"x {unit.pieces:g} " * (unit.pieces != 1)
        return f"{times}{'cycles' if unit.counts == 'cycles' else 'pcs'}/{period}"
    if unit.kind == "time":
        return period if unit.pieces == 1 else f"{period}/{unit.pieces:g}"
    return "%" if unit.kind == "percent" else unit.kind
