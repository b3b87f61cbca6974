"""Finding the header row, and what each column holds."""

import re
from dataclasses import dataclass, replace

from cellctl.cell.names import some, tidy
from cellctl.cell.sheets.grid import Choices, Notes, Row, Sheet, letters
from cellctl.cell.sheets.measures import measure, words
from cellctl.errors import InputError

_ID = "|{0} number|{0} no|{0} nr|{0} num|{0} #|{0} id|{0} code"


def _named(*nouns: str) -> str:
    """Numbers and codes come before names, which are often descriptions."""
    return "|".join([*(noun + _ID.format(noun) for noun in nouns), *(f"{noun} name" for noun in nouns)])


ROUTING_HEADERS = {
    "part": _named("part", "item", "product", "article", "sku")
    + f"|pn|p per n|parts|teil|teilenummer|artikel|artikelnummer|{_named('material')}",
    "step": _named("step", "operation", "op", "oper", "sequence", "seq")
    + "|op seq|operation seq|operation sequence|routing step|activity|vorgang|arbeitsgang|schritt",
    "machine": _named("machine", "work centre", "work center", "workcentre", "workcenter", "resource")
    + f"|{_named('workstation', 'work station', 'station', 'equipment')}|wc|work ctr|maschine|arbeitsplatz",
    "time": "cycle time|cycletime|cycle|ct|c per t|run time|runtime|run|time|processing time|process time"
    "|machine time|operation time|op time|piece time|unit time|standard time|std time|duration"
    "|zykluszeit|stückzeit|bearbeitungszeit",
    "rate": "rate|run rate|production rate|speed|output|throughput",
    "setup": "setup|set up|setup time|set up time|changeover|change over|changeover time|change over time"
    "|c per o|rüstzeit",
    "demand": "demand|demand rate|customer demand|requirement|required|volume|forecast|orders|bedarf",
    "batch": "base quantity|base qty|pieces per cycle|parts per cycle|pcs per cycle|cavities",
    "scrap": "scrap|scrap rate|scrap factor|reject|rejects|reject rate|ausschuss",
    "yield": "yield|yield rate|first pass yield",
    "component": _named("component", "child", "child part", "child item")
    + "|components|made from|made of|from|inputs|input|consumes|bom|assembled from",
    "assembly": _named("assembly", "parent", "parent part", "parent item") + "|used in|goes into|where used",
    "quantity": "qty per|quantity per|qty per assembly|quantity per assembly|qty per parent|component qty"
    "|component quantity|usage|qty|quantity",
    "family": "family|part family|product family|setup family|setup group|changeover family",
    "holding_cost": "holding cost|carrying cost",
    "capacity": "buffer|buffer capacity|buffer size|rack capacity|rack size",
    "transport": "transport|transport time|move time|transfer time",
}
CHANGEOVER_HEADERS = {
    "machine": ROUTING_HEADERS["machine"],
    "from": "from|from part|from item|from product|from operation|previous|von",
    "to": "to|to part|to item|to product|to operation|next|nach",
    "changeover": f"{ROUTING_HEADERS['setup']}|time|duration",
}
MEASURED = ("time", "rate", "setup", "demand", "scrap", "yield", "transport", "changeover")
"""The roles whose columns have a unit."""
_SEARCHED_ROWS = 100


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str = ""
    unit_index: int | None = None
    """The column that gives this one's unit, row by row."""
    rank: int = 0


@dataclass(frozen=True)
class Header:
    row: Row
    candidates: dict[str, list[Column]]


class Vocabulary:
    def __init__(self, headers: dict[str, str], choices: Choices) -> None:
        self._chosen = {role: header for role, header in choices.columns.items() if role in headers}
        self._roles = {
            header: (role, rank)
            for role, listed in headers.items()
            for rank, header in enumerate(listed.split("|"))
        }
        self._speed = "time" if "time" in headers else "changeover"

    def find_header(self, sheet: Sheet) -> Header | None:
        """Of the first rows, the one that names most roles. Titles may stand above it."""
        headers = [Header(row, self._candidates(row)) for row in sheet.rows[:_SEARCHED_ROWS]]
        best = max(headers, key=lambda header: len(header.candidates), default=None)
        return best if best and len(best.candidates) >= 2 else None

    def _candidates(self, row: Row) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        texts = {index: " ".join(row.at(index).text[:100].split()) for index in row.filled[:500]}
        for role, wanted in self._chosen.items():
            named = [index for index, text in texts.items() if text.casefold() == tidy(wanted).casefold()]
            for index in named or [index for index in texts if letters(index) == wanted]:
                found.setdefault(role, []).append(Column(index, texts[index], unit_in(texts[index])))
        taken = {column.index for columns in found.values() for column in columns}
        for index, text in texts.items():
            if index not in taken and (meaning := self._meaning(text)) and meaning[0] not in self._chosen:
                found.setdefault(meaning[0], []).append(Column(index, text, meaning[2], rank=meaning[1]))
        return found

    def _meaning(self, header: str) -> tuple[str, int, str] | None:
        """Its role, how usual a name it is, and its unit."""
        phrase = words(header)
        if len(phrase) > 12 or phrase == ["per", "hour", "rate"]:
            return None
        for length in range(len(phrase), 0, -1):
            for start in range(len(phrase) - length + 1):
                known = self._roles.get(" ".join(phrase[start : start + length]))
                unit = " ".join(phrase[:start] + phrase[start + length :])
                if known and (not unit or (known[0] in MEASURED and measure(unit))):
                    return *known, unit
        bare = measure(header)
        if bare and bare.kind == "time" and (bare.period_s <= 3600 or "per" in phrase):
            return self._speed, 99, header
        if bare and bare.kind == "rate" and self._speed == "time":
            return "rate" if bare.period_s <= 3600 else "demand", 99, header
        outside, _, inside = header.replace("[", "(").partition("(")
        known = self._roles.get(" ".join(words(outside)))
        is_money = re.search(r"[$€£¥]|eur|usd|gbp", inside.lower())
        if known and (known[0] == "holding_cost" or not is_money):
            return *known, inside.rstrip(")]")
        return None


def unit_in(text: str) -> str:
    """The unit that a header or a title ends with or has in brackets, if any."""
    phrase = words(text)
    endings = [" ".join(phrase[start:]) for start in range(max(0, len(phrase) - 6), len(phrase))]
    return next((it for it in [*re.findall(r"[(\[]([^)\]]*)", text), *endings] if measure(it)), "")


def settle(sheet: Sheet, header: Header, choices: Choices, roles: dict[str, str]) -> dict[str, Column]:
    """One column for each role that the sheet has."""
    for role, wanted in choices.columns.items():
        if wanted and role in roles and role not in header.candidates:
            known = some([f'"{header.row.at(index).text}"' for index in header.row.filled], most=30)
            raise sheet.error(
                header.row, None, f'--column {role}: no column is "{wanted}". There are {known}.'
            )
    columns = {}
    for role, candidates in header.candidates.items():
        first, *others = sorted(candidates, key=lambda column: column.rank)
        if others and (role in MEASURED or others[0].rank == first.rank):
            raise sheet.error(
                header.row,
                others[0].index,
                f'both "{first.header}" and "{others[0].header}" could be the {role}.'
                f" Choose with --column {role}={letters(first.index)}.",
            )
        columns[role] = first
    return _with_unit_columns(header.row, columns)


def _with_unit_columns(row: Row, columns: dict[str, Column]) -> dict[str, Column]:
    """A column such as "Setup unit" serves its own; a plain "Unit" serves the columns just before it."""
    open_roles = {it.index: role for role, it in columns.items() if role in MEASURED and not it.unit}
    for index in row.filled:
        *subject, last = words(row.at(index).text) or [""]
        if last not in ("unit", "units", "uom", "einheit") or any(
            it.index == index for it in columns.values()
        ):
            continue
        before = index - 1
        served = [
            role for role in open_roles.values() if subject and subject[0] in words(columns[role].header)
        ]
        if subject in ([], ["time"]) and before in open_roles:
            served = []
            while before in open_roles:
                served.append(open_roles[before])
                before -= 1
        for role in served[: 1 if before == index - 1 else None]:
            columns[role] = replace(columns[role], unit_index=index)
            del open_roles[columns[role].index]
    return columns


def note_ignored(sheet: Sheet, header: Row, columns: dict[str, Column], notes: Notes) -> None:
    used = {index for column in columns.values() for index in (column.index, column.unit_index)}
    filled = {index for row in sheet.rows if row.number >= header.number for index in row.filled}
    for index in sorted(filled - used):
        text = " ".join(header.at(index).text.split())
        notes.add(
            f"{sheet.source}: ignored columns", f'"{text}"' if text else f"{letters(index)} (no header)"
        )


def missing_column(sheet: Sheet, header: Header, role: str, example: str) -> InputError:
    known = some([f'"{header.row.at(index).text}"' for index in header.row.filled], most=30)
    return sheet.error(
        header.row,
        None,
        f'no column is known as the {role}, among {known}. Call it "{example}",'
        f" or give --column {role}=HEADER.",
    )
