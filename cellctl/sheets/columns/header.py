"""Finding the header row, and what each column holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from cellctl.cell.names import narrowed, some
from cellctl.errors import InputError
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.dates import is_date
from cellctl.sheets.columns.erps import Erp, erp_of
from cellctl.sheets.columns.measures import is_pieces_per_cycle, measure, phrase, words
from cellctl.sheets.columns.roles import MEASURED, UNIT_ROLES, Role, is_word, roles_of
from cellctl.sheets.files.grid import Row, Sheet, letters, same_text

_SEARCHED_ROWS = 100
_OTHER = 1000
"""From this rank on, a header counts only where the sheet has no usual one."""
_UNIT_HEADER = re.compile(
    r"(.*?) ?\b(?:units?|uom|einheit|unite|unidad|unita|me|un)(?: of meas\w*)?(?: code)?"
)
_PER_BATCH = (
    r"(?i)(?:/|[ _](?:per|pro|je|par|por)[ _]) ?(?:batch|lot|run|order|job|los|charge|auftrag|lote)\b"
)
_SAP_UNITS = {"ztnor": "zeitn"} | {f"vgw0{n}": f"vge0{n}" for n in range(1, 7)}


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str = ""
    unit_index: int | None = None
    """The column that gives this one's unit, row by row."""
    rank: int = 0
    sure: bool = False
    """A flag gave it its role, or the system that wrote the sheet did."""

    of_line: bool = False
    """Its header says that it belongs to a record's lines, as "Order Lines/Quantity" does."""

    @property
    def is_usual(self) -> bool:
        return self.rank < _OTHER


@dataclass(frozen=True)
class Header:
    row: Row
    roles: Mapping[str, Role]
    candidates: dict[str, list[Column]]
    erp: Erp | None = None
    declined: frozenset[int] = frozenset()
    """Columns that a flag has set aside."""
    dated: tuple[int, ...] = ()
    """Those with a week or a date for a header, which hold the demand."""
    lines: frozenset[int] = frozenset()
    """Those of a record's lines, if the others stand on its first row only."""

    def text(self, index: int) -> str:
        return " ".join(self.row.at(index).text[:100].split())

    def called(self, index: int) -> str:
        """How a flag names the column: by its header, if that is its alone."""
        text = self.text(index)
        return text if sum(same_text(self.text(at), text) for at in self.row.filled) == 1 else letters(index)

    def flag(self, role: str, index: int) -> str:
        return f"--column {quoted(f'{role}={self.called(index)}')}"

    def ignoring(self, index: int) -> str:
        return f"--ignore {quoted(self.called(index))}"


@cache
def _known(kind: str) -> dict[str, tuple[str, int]]:
    """By header, its role and its rank. Databases leave the spaces out, so each is there in that form too."""
    known = {
        phrase(header): (name, rank)
        for first, tier in ((_OTHER, "other"), (0, "usual"))
        for name, role in roles_of(kind).items()
        for rank, header in enumerate(getattr(role, tier), first)
    }
    return {header.replace(" ", ""): it for header, it in known.items() if len(header) > 5} | known


def _field(header: str) -> tuple[str, bool]:
    """Without the table that an export names with it, and whether that is the table of an order's lines."""
    header = narrowed(header)
    before = re.fullmatch(r"(?P<table>.+?)[/.:](?P<field>.+)", header)
    after = re.fullmatch(r"(?P<field>.+)\((?P<table>.+)\)", header)
    for match in filter(None, (before, after)):
        if (of_line := is_word("lines", match["table"])) or is_word("record", match["table"]):
            return match["field"], of_line
    return header, False


class Vocabulary:
    def __init__(self, kind: str, choices: Choices, *, by_letter: bool = True) -> None:
        """Without `by_letter`, `--column` holds only where it names one of this sheet's headers."""
        self._kind, self._roles = kind, _known(kind)
        self._chosen = {
            role: it for role, it in choices.columns.items() if UNIT_ROLES.get(role, role) in roles_of(kind)
        }
        self._ignored, self._by_letter = choices.ignored, by_letter
        self._has_tools = choices.for_orders
        self._speed = {"routings": "time", "changeovers": "changeover"}.get(kind)

    def find_header(self, sheet: Sheet) -> Header | None:
        """Of the first rows, the one that names most roles. Titles may stand above it."""
        headers = [self._as_header(row) for row in sheet.rows[:_SEARCHED_ROWS]]
        best = max(
            headers,
            key=lambda it: sum(bool(first.header) for first, *_ in it.candidates.values()),
            default=None,
        )
        return best if best and len(best.candidates) >= 2 else None

    def _as_header(self, row: Row) -> Header:
        texts = {index: " ".join(row.at(index).text[:100].split()) for index in row.filled[:500]}
        roles = roles_of(self._kind)
        erp = erp_of(texts.values()) if self._speed == "time" else None
        found = {role: columns for role in self._chosen if (columns := self._flagged(role, row, texts))}
        settled = {*found, *(role for role, it in self._chosen.items() if self._by_letter and not it[-1])}
        if "batch" in settled and not erp:
            settled.add("cavities")
        taken = {column.index for columns in found.values() for column in columns}
        declined = {at for at, text in texts.items() if any(same_text(text, it) for it in self._ignored)}
        declined |= {at for at, text in texts.items() if erp and erp.role(text) == ""}
        dated = [at for at, text in texts.items() if "demand" in roles and is_date(text)]
        if "demand" in settled:
            declined.update(dated)
        dated = [at for at in dated if at not in declined and at not in taken]
        dated *= len(dated) > 1 or self._kind == "orders"
        if dated:
            found["demand"] = [dated_column(dated[0], texts[dated[0]])]
        for index, text in texts.items():
            for role, column in self._meanings(index, text, erp) if index not in dated else ():
                # How many a bill makes is no less so for what else the column is said to be.
                if role == "makes" and role not in settled and column.sure:
                    found.setdefault(role, []).append(column)
                elif role in settled and index not in taken:
                    declined.add(index)
                elif index not in taken and index not in declined:
                    found.setdefault(role, []).append(column)
        if erp:
            lines = {at for at, text in texts.items() if erp.lines and re.fullmatch(erp.lines, phrase(text))}
        else:
            lines = {at for at, text in texts.items() if not self._speed and _field(text)[1]}
        return Header(row, roles, found, erp, frozenset(declined - taken), tuple(dated), frozenset(lines))

    def _flagged(self, role: str, row: Row, texts: dict[int, str]) -> list[Column]:
        for wanted in reversed(self._chosen[role]):
            named = [index for index, text in texts.items() if same_text(text, wanted)]
            if not named and self._by_letter and re.fullmatch("[A-Z]{1,2}", wanted):
                named = [
                    at for at in range(max(len(row.entries), row.filled[-1] + 3)) if letters(at) == wanted
                ]
            if named:
                headers = {at: texts.get(at, "") for at in named}
                return [Column(at, text, self._unit(text), sure=True) for at, text in headers.items()]
        return []

    def _unit(self, header: str) -> str:
        """Of a column that a flag names."""
        if not self._speed:
            return next(iter(re.findall(r"[(\[]([^)\]]*)", _field(header)[0])), "")
        unit = unit_in(header) or (self._meaning(header) or ("", 0, ""))[2]
        return "" if _is_standard(unit, header) else unit

    def _meanings(self, index: int, text: str, erp: Erp | None) -> list[tuple[str, Column]]:
        if erp and (roles := erp.role(text)) is not None:
            rank = -1 if re.search("manu[ae]l", phrase(text)) else -2
            return [(role, Column(index, text, rank=rank, sure=True)) for role in roles.split()]
        field, of_line = (text, False) if self._speed else _field(text)
        if (meaning := self._meaning(field)) is None or (meaning[0] == "tool" and not self._has_tools):
            return []
        role, rank, unit = meaning
        return [
            (role, Column(index, text, "" if _is_standard(unit, text) else unit, rank=rank, of_line=of_line))
        ]

    def _meaning(self, header: str) -> tuple[str, int, str] | None:
        """Its role, how usual a name it is, and its unit."""
        # A changeover is for a whole batch in any case.
        plain = re.sub(_PER_BATCH, "", header)
        if plain != header and (it := self._meaning(plain)) and it[0] in ("setup", "changeover"):
            return it
        said = words(header)
        if not said or len(said) > 12 or said == ["per", "hour", "rate"]:
            return None
        for length in range(len(said), 0, -1):
            for start in range(len(said) - length + 1):
                known = self._roles.get(" ".join(said[start : start + length]))
                unit = " ".join(said[:start] + said[start + length :])
                if known and (not unit or (known[0] in MEASURED and _is_unit(unit))):
                    return *known, unit
        if known := self._roles.get("".join(said)):
            return *known, ""
        if is_pieces_per_cycle(said) and self._speed == "time":
            return "cavities", _OTHER, ""
        bare = None if said == ["std"] else measure(header)
        if bare and bare.kind == "time" and self._speed and (bare.period_s <= 3600 or "per" in said):
            return self._speed, _OTHER * 2, header
        if bare and bare.kind == "rate" and self._speed == "time":
            return "rate" if bare.period_s <= 3600 else "demand", _OTHER * 2, header
        outside, _, inside = header.replace("[", "(").replace("（", "(").partition("(")
        known = self._roles.get(phrase(outside)) if outside.strip() else None
        is_other = re.search(r"[$€£¥]|eur|usd|gbp|m[3³]", inside.lower())
        if known and (known[0] == "holding_cost" or not is_other):
            return *known, inside.rstrip(")]）")
        return None


def dated_column(index: int, header: str) -> Column:
    bracketed = re.search(r"[(\[](.*)[)\]]", header)
    return Column(index, header, bracketed[1] if bracketed and measure(bracketed[1]) else "")


def _is_unit(text: str) -> bool:
    """ "Time per cycle" is a time without a unit, and "Setup cycles" is no setup."""
    return bool(measure(text)) and not re.fullmatch(r"(?:cycle|stroke|shot|hit)s?", text)


def _is_standard(unit: str, header: str) -> bool:
    """ "Std" is hours in German, and "standard" in English."""
    return phrase(unit) == "std" and not re.search("zeit|rust|dauer", phrase(header))


def unit_in(text: str) -> str:
    """The unit that a header or a title ends with or has in brackets, if any."""
    said = words(text)
    endings = [" ".join(said[start:]) for start in range(max(0, len(said) - 6), len(said))]
    return next((it for it in [*re.findall(r"[(\[]([^)\]]*)", text), *endings] if measure(it)), "")


def settle(sheet: Sheet, header: Header, *, by_letter: bool = True) -> dict[str, Column]:
    """One column for each role that the sheet has."""
    columns = {}
    for role, candidates in header.candidates.items():
        first, *others = sorted(candidates, key=lambda column: column.rank)
        rivals = [
            it
            for it in others
            if it.rank == first.rank
            or (role in MEASURED and first.rank >= 0 and it.is_usual == first.is_usual)
        ]
        if role == "demand" and header.dated and others:
            steady = next(it for it in candidates if it.index not in header.dated)
            raise sheet.error(
                header.row,
                steady.index,
                f'the demand is in "{steady.header}" and in columns by date. For those, give'
                f" {header.ignoring(steady.index)}; for this one, {header.flag(role, steady.index)}.",
            )
        if rivals:
            both = (first.index, rivals[0].index)
            flags = [f"--column {role}={letters(at)}" if by_letter else header.flag(role, at) for at in both]
            doubt = f'both "{first.header}" and "{rivals[0].header}" could be the {role}'
            raise sheet.error(header.row, both[1], f"{doubt}. Choose with {' or '.join(flags)}.")
        columns[role] = first
    for flagged, role in UNIT_ROLES.items():
        if (beside := columns.pop(flagged, None)) and role in columns:
            columns[role] = replace(columns[role], unit_index=beside.index)
    _add_unit_columns(header, columns)
    for role, unit in header.erp.units.items() if header.erp else ():
        if role in columns and not measure(columns[role].unit):
            columns[role] = replace(columns[role], unit=unit)
    return columns


def _add_unit_columns(header: Header, columns: dict[str, Column]) -> None:
    """A column such as "Setup unit" serves its own; a plain "Unit" serves the columns just before it."""
    taken = {*header.declined, *(at for it in columns.values() for at in (it.index, it.unit_index))}
    open_roles = {
        it.index: role
        for role, it in columns.items()
        if role in MEASURED and not it.unit and it.unit_index is None
    }
    for index in (at for at in header.row.filled if at not in taken):
        text = phrase(header.text(index))
        headers = {role: phrase(columns[role].header) for role in open_roles.values()}
        served = [role for role, it in headers.items() if _SAP_UNITS.get(it) == text]
        if match := _UNIT_HEADER.fullmatch(text.replace("zeiteinheit", "time unit")):
            subject = match[1].split()
            served = [role for role, it in headers.items() if it == match[1]]
            served = (served or [role for role, it in headers.items() if set(subject[:1]) & {*it.split()}])[
                :1
            ]
            if subject in ([], ["time"]) and (before := index - 1) in open_roles:
                served = []
                while before in open_roles:
                    served.append(open_roles[before])
                    before -= 1
        for role in served:
            columns[role] = replace(columns[role], unit_index=index)
            del open_roles[columns[role].index]


def missing_column(sheet: Sheet, header: Header, role: str, example: str) -> InputError:
    known = some([f'"{header.text(index)}"' for index in header.row.filled], most=30)
    return sheet.error(
        header.row,
        None,
        f'no column is known as the {role}, among {known}. Call it "{example}",'
        f" or give --column {role}=HEADER.",
    )
