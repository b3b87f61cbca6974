"""Days, weeks and months as sheets write them."""

import re
from collections.abc import Collection
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from cellctl.cell.names import narrowed
from cellctl.sheets.choices import Choices
from cellctl.sheets.columns.measures import phrase, unaccented

Span = Literal["day", "week", "month"]

_MONTHS = (
    "january januar janvier janner enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart",
    "april avril abril aprile",
    "may mai mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_MONTH = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_WEEK = r"(?:week|wk|cw|kw|w|woche|semaine|semana|sem)\.? ?"
_YEAR, _SHORT_YEAR = r"(?P<year>20\d\d)", r"(?P<year>(?:20)?\d\d)"
_AROUND = re.compile(
    r"^(?:demand|forecast|qty|quantity|orders|bedarf|menge)\b[ :_-]*|[ _](?:demand|forecast|qty)$| ?[(\[].*"
    r"|\b(?:w/?[ce]|week (?:of|starting|commencing|beginning|ending)|from|mon(?:day)?)\b[ ,.:]*"
    r"|^(?:(?:tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so)\b[ ,.]*|^'"
    r"|(?<=\d)(?:st|nd|rd|th)\b"
    r"|[ t]\d\d?:\d\d(?::\d\d)?(?: [ap]m)?$"
)
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_SHORT_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_SHORT_YEAR}",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"(?:(?P<day>\d\d?)\.?[ /-]?)?{_MONTH}[ ',/-]*{_SHORT_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? {_YEAR}",
        rf"{_YEAR}[ /_-]?{_WEEK}(?P<week>\d\d?)",
        rf"{_WEEK}{_YEAR}[-/. ]?(?P<week>\d\d?)",
        rf"{_WEEK}(?P<week>\d\d?)(?:[-/., ]+{_SHORT_YEAR})?",
    )
]
_ENDS = re.compile(r"\b(?:w/?e|week ending)\b", re.IGNORECASE)


class When(NamedTuple):
    start: date
    span: Span

    @property
    def last_day(self) -> date:
        if self.span == "month":
            return (self.start + timedelta(31)).replace(day=1) - timedelta(1)
        return self.start + timedelta(6 if self.span == "week" else 0)


class BadDate(ValueError):
    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f'"{text}" {problem}')
        self.text = text


def _fields(text: str) -> dict[str, str] | None:
    plain = _AROUND.sub("", unaccented(narrowed(text[:100])).lower()).strip()
    match = next(filter(None, (form.fullmatch(plain) for form in _FORMS)), None)
    return match and {name: it for name, it in match.groupdict().items() if it}


def is_date(text: str) -> bool:
    return _fields(text) is not None


def in_full(text: str, header: str, year: str) -> str:
    """An entry of a column of dates, with what its header and a column of years add to it."""
    if re.fullmatch(r"[4-6]\d{4}(?:[.,]\d+)?", text):  # A date cell that has lost its format.
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return str(datetime(1899, 12, 30) + timedelta(seconds=seconds)).removesuffix(" 00:00:00")
    said = phrase(header)
    if said == "week ending":
        text = f"{said} {text}"
    elif re.search("week|woche|semaine|semana|^[ck]w|^wk", said):
        text = f"week {text}" if re.fullmatch(r"\d\d?|20\d\d\W?\d\d?|\d\d?\W20\d\d", text) else text
    return f"{text}/{year}" if year and re.fullmatch(r"(?:week |w)?\d\d?", text, re.IGNORECASE) else text


def read_dates(texts: Collection[str], choices: Choices) -> dict[str, When]:
    """Each in the light of the others. They are in the sheet's order."""
    fields = {}
    for text in texts:
        if (found := _fields(text)) is None:
            raise BadDate(text, "is not a date. Write one such as 2027-01-04, 2027-W01 or Jan 2027.")
        fields[text] = found
    read = _weeks_without_year(
        {text: int(it["week"]) for text, it in fields.items() if "year" not in it}, choices
    )
    fields = {text: it for text, it in fields.items() if text not in read}
    readings, problems = [], []
    for order in [choices.date_order] if choices.date_order else ["dmy", "mdy"]:
        try:
            readings.append({text: _when(text, it, order) for text, it in fields.items()})
        except BadDate as problem:
            problems.append(problem)
    if not readings:
        raise problems[0]
    if readings[0] != readings[-1]:
        doubtful = next(text for text in fields if readings[0][text] != readings[1][text])
        readings = [it for it in readings if len(it) > 2 and _are_weekly(it.values())]
        if len(readings) != 1:
            raise BadDate(doubtful, "can be read in two ways. Give --date-order dmy or --date-order mdy.")
    return read | readings[0]


def _are_weekly(dates: Collection[When]) -> bool:
    return all((later.start - earlier.start).days == 7 for earlier, later in pairwise(sorted(dates)))


def _weeks_without_year(numbers: dict[str, int], choices: Choices) -> dict[str, When]:
    if not numbers:
        return {}
    if (start := choices.first_week) is None:
        raise BadDate(
            next(iter(numbers)),
            "has no year. Say on which day the first week begins, as in --first-week 2027-01-04.",
        )
    first = min(numbers.values())
    # Weeks 51, 52, 1 and 2 run over the new year, and so does a whole year that begins with week 40.
    late = [it for it in numbers.values() if it > 26]
    if late and first == 1 and max(late) in (52, 53):
        gaps = [later for earlier, later in pairwise(sorted(set(numbers.values()))) if later - earlier > 1]
        first = gaps[-1] if gaps else next(iter(numbers.values()))
    in_year = max(numbers.values())
    return {
        text: When(start + timedelta(weeks=(n - first) % max(in_year, 52)), "week")
        for text, n in numbers.items()
    }


def _when(text: str, fields: dict[str, str], order: str) -> When:
    numbers = {name: int(it) for name, it in fields.items() if name != "name"}
    year = 2000 + numbers["year"] % 100
    if "name" in fields:
        numbers["month"] = _MONTH_NUMBERS[fields["name"]]
    if "first" in fields:
        first, second = ("day", "month") if order == "dmy" else ("month", "day")
        numbers |= {first: numbers["first"], second: numbers["second"]}
    try:
        if "week" in numbers:
            return When(date.fromisocalendar(year, numbers["week"], 1), "week")
        day = date(year, numbers["month"], numbers.get("day", 1))
    except ValueError:
        raise BadDate(text, "is not in the calendar. Write a date such as 2027-01-04 or 2027-W01.") from None
    if _ENDS.search(text):
        return When(day - timedelta(days=6), "week")
    return When(day, "day" if "day" in numbers else "month")
