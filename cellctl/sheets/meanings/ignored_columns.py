"""Columns and remarks that are not read. One that could change a time or a demand is a question."""

import re
from collections.abc import Sequence

from cellctl.cell.names import printable
from cellctl.cell.units import WEEK_S
from cellctl.errors import InputError
from cellctl.sheets.choices import quoted
from cellctl.sheets.columns.measures import Measure, measure, period_name, phrase
from cellctl.sheets.columns.roles import MEASURED, ROLES, has_sign, topic_of
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import is_nothing, looks_numeric, rough_number
from cellctl.sheets.files.grid import Row, letters
from cellctl.sheets.meanings.selection import Line
from cellctl.sheets.meanings.step_order import is_mark

_NAMES = ("part", "step", "machine", "component", "assembly", "family")
_HARMLESS = ("money", "state", "version", "stock", "worked out", "people", "property", "code")
_ON_REQUEST = {"least run": "min_run", "lot": "min_run", "pack": "pack", "wait": "wait"}
"""Topics that are read only if a flag gives them this role."""
_OFFERS = {
    "cavities": ("cavities", "one cycle makes this many pieces"),
    "demand": ("demand", "it is the demand"),
    "efficiency": ("efficiency", "the times don't yet allow for it"),
    "teardown": ("teardown", "it comes on top of the setup"),
    "handling": ("handling", "it comes on top of the time"),
    "setup": ("setup", "it is the setup"),
}
_CODE = re.compile(r"0\d+|\d{7,}|\d{1,4}([./-])\d\d?\1\d{1,4}.*")
_RETIRED = re.compile(
    r"obsolete|inactive|inaktiv|inactif|inactivo|closed|deleted|cancell?ed|blocked|gesperrt|archived"
    r"|discontinued"
    "|superseded|expired|old|geloscht"
)
_SCALE_IN_WORDS = re.compile(
    r"\bper (?P<per>1[,.']?0[0,.']*)\b(?! ?(?:%|mm|kg|g)\b)"
    r"|(?:base (?:quantity|qty)|basismenge) (?P<base>[1-9]\d+)\b"
    r"|(?P<hundredths>industri\w* ?minut|centiminute|hundredths)"
    r"|\bin (?P<thousands>thousand|tausend|tsd|1[,.]?000)"
)
_SEVERAL = re.compile(r"10+ \w+|k|th|tsd|thousands?|dozens?|dz|pairs?|(?:box|carton|case|pack|pallet)e?s?")
_COUNT_IN_WORDS = re.compile(
    r"\b(?:[2-9]|\d\d+) ?(?:cav\w*|up|fach)\b|\b(?:per|for) (?:[2-9]|\d\d+) (?:pcs|pieces|parts|stk)\b"
)
_MOST_QUESTIONS = 12


def check_unread(table: Table, lines: Sequence[Line], remarks: Sequence[Row] = ()) -> None:
    """Asks about all of the columns at once, so that one more run will do."""
    header, questions = table.header, []
    # Runners-up, such as a work centre's number beside the machine, or Odoo's second duration.
    known = {
        it.index
        for role, found in header.candidates.items()
        for it in found
        if role in _NAMES or (it.sure and role in table.columns)
    }
    for at in table.unread:
        text, topic = header.text(at), topic_of(header.text(at))
        topic = "code" if at in known and topic != "version" else topic
        lacks_setup = "machine" in table.columns and "setup" not in table.columns
        if lacks_setup and has_sign("setup", text) and topic in ("", "lot", "scale", "least run"):
            topic = "setup"
        waved_through = at in header.declined or letters(at) in table.choices.ignored
        if not waved_through and (doubt := _doubt(table, lines, at, topic)):
            row, message = doubt
            remedy = f"If it changes nothing, give {header.ignoring(at)}."
            questions.append(printable(f"{table.sheet.place(row, at, text)}: {message} {remedy}"))
            continue
        if (
            not waved_through
            and "machine" in table.columns
            and not table.columns.keys() & {"batch", "cavities"}
        ):
            _warn_of_counts(table, lines, at)
        why = "ignored columns"
        if (role := _ON_REQUEST.get(topic)) and not waved_through and role not in table.columns:
            why += f" (for the {ROLES[role].meaning}, give --column {role}=HEADER)"
        table.notes.add(f"{table.sheet.source}: {why}", f'"{text}"' if text else f"{letters(at)} (no header)")
    if questions:
        raise InputError("\n".join(questions[:_MOST_QUESTIONS]))
    for row in [*table.titles, *remarks]:
        _check_remark(table, row)


def _warn_of_counts(table: Table, lines: Sequence[Line], at: int) -> None:
    """A description such as "4-cavity mould" causes no question, but it may show a slip."""
    for row, _, is_step in lines:
        if is_step and _COUNT_IN_WORDS.search(phrase(text := row.at(at).text)):
            place = table.sheet.place(row, at, table.header.text(at))
            remedy = 'If the time is for several pieces, give their number in a column "Base quantity".'
            table.notes.warnings.append(f'{place}: "{text[:100]}" is not read. {remedy}')
            return


def _doubt(table: Table, lines: Sequence[Line], at: int, topic: str) -> tuple[Row, str] | None:
    filled = [line for line in lines if not is_nothing(line.row.at(at))]
    lacks_quantity = table.columns.keys() & {"component", "assembly"} and "quantity" not in table.columns
    if lacks_quantity and "amount" in phrase(table.header.text(at)):
        topic = ""
    if "alternative" in table.columns and phrase(table.header.text(at)).startswith(("alt", "backup")):
        for row, *_ in filled:
            if looks_numeric(row.at(at)):
                return row, "this is not read. For a machine with figures of its own, repeat the step's row."
    if topic == "state":
        return _retired(table, filled, at)
    if topic == "version" or (phrase(table.header.text(at)) == "id" and table.header.erp):
        return _second_version(table, lines, at)
    if re.search(r"\b(?:rev|revision|issue)\b", phrase(table.header.text(at))) and "step" in table.columns:
        # A drawing's revision may differ from step to step, but then no step stands twice.
        steps = {(part, table.text(row, "step")) for row, part, is_step in lines if is_step}
        if len(steps) < len(
            {(part, table.text(row, "step"), row.at(at).text) for row, part, it in lines if it}
        ):
            return _second_version(table, lines, at)
    if topic in _HARMLESS or (topic in _ON_REQUEST and topic != "lot"):
        return None
    if doubt := _other_unit(table, filled, at):
        return doubt
    figures = [line.row for line in filled if _is_figure(table, line.row, at, topic)]
    if not figures or (not topic and _counts_rows(filled, at)):
        return None
    if topic == "lot":
        figures = [row for row in figures if _may_cover_lot(table, row, at)]
    if topic == "fixed":
        skip = table.row_flag("--skip", figures[0], at)
        return figures[
            0
        ], f"this time is for a whole order, not a piece. To leave such steps out, give {skip}."
    for row in figures:
        if offers := _offers(table, at, topic):
            return row, f'"{row.at(at).text}" is not read, and could change a time or a demand.{offers}'
    return None


def _is_figure(table: Table, row: Row, at: int, topic: str) -> bool:
    """Whether this is a number that would make a difference."""
    entry, header = row.at(at), table.header.text(at)
    number = rough_number(entry)
    if not number or _CODE.fullmatch(entry.text) or not (topic == "cavities" or looks_numeric(entry)):
        return False
    if topic == "efficiency":
        return number not in (1, 100)
    is_amount = topic in ("demand", "teardown", "handling", "setup") or re.search(
        r"time|zeit|vgw|[(\[%]", header.lower()
    )
    return number != 1 or bool(is_amount) or not re.fullmatch(r"1(?:[.,]0*)?", entry.text)


def _counts_rows(filled: Sequence[Line], at: int) -> bool:
    numbers = [rough_number(line.row.at(at)) for line in filled]
    return at == 0 and any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def _offers(table: Table, at: int, topic: str) -> str:
    header, has_steps = table.header, "machine" in table.columns
    role, case = _OFFERS.get(topic, ("batch", "the time is for this many pieces"))
    if "changeover" in table.columns:
        return f" If it is the changeover, give {header.flag('changeover', at)}."
    if not has_steps and role != "demand":
        if topic == "lot":
            return ""
        if header.called(at) != header.text(at):
            return " To have it read, give it a header of its own."
        linked = table.columns.keys() & {"component", "assembly"}
        role, case = ("demand", "it is the demand") if not linked else ("quantity", "it counts the component")
        if "quantity" in table.columns:
            role, case = "makes", "the quantities are for this many assemblies"
    elif role == "batch" and re.search(r"time|zeit|temps|tiempo|tempo|vgw", phrase(header.text(at))):
        role, case = _OFFERS["handling"]
    if role in table.columns:
        return f' If it replaces "{table.columns[role].header}", give {header.flag(role, at)}.'
    offer = f" If {case}, give {header.flag(role, at)}."
    if has_steps and topic == "lot":
        offer += f" If they also go in together, as into an oven, give {header.flag('load', at)}."
        offer += f" If it is the least run, give {header.flag('min_run', at)}."
    if has_steps and not topic and "demand" not in table.columns:
        offer += f" If it is the demand, give {header.flag('demand', at)}."
    return offer


def _may_cover_lot(table: Table, row: Row, at: int) -> bool:
    """Some systems give the time for a whole lot. One that is short, or says that it is a piece's, is not."""
    column = table.given(row, "time")
    if column is None or table.given(row, "batch") or table.given(row, "cavities"):
        return False
    number, unit = table.values.quantity(row, column, "time")
    said = phrase(column.header)
    if unit is None or unit.kind != "time" or unit.pieces != 1 or unit.counts == "pieces":
        return False
    if re.search(r"piece|unit|stuck|jednost|^t[ej]\b", said):
        return False
    seconds = number * unit.period_s
    if re.search(r"[cz][iy][ck]l|^ct\b|^c per t", said):
        return seconds >= 300
    return seconds >= 300 or seconds >= (rough_number(row.at(at)) or 0) / 2


def _other_unit(table: Table, filled: Sequence[Line], at: int) -> tuple[Row, str] | None:
    """A column of units, such as "Basis" with "h/100", that says something else than the header does."""
    if re.fullmatch(r"(?:vge|zei)\w+", said := phrase(table.header.text(at))):
        return None
    before = [role for role, it in table.columns.items() if role in MEASURED and it.index == at - 1]
    if not before and at - 1 in table.unread and re.search("unit|einheit|uom", said):
        return None
    role = next((it for it in (*before, "time", "rate", "demand") if it in table.columns), None)
    for row in (line.row for line in filled if role and table.given(line.row, role)):
        assert role is not None
        text, column = row.at(at).text[:60], table.columns[role]
        unit, usual = measure(text), measure(table.values.unit(row, column, role))
        if (
            unit
            and unit.kind in ("time", "rate")
            and unit != usual
            and len(text) > 1
            and (before or "/" in text)
        ):
            flag = table.header.flag(f"{role}_unit", at)
            return row, f'"{text}" is a unit. If it is that of "{column.header}", give {flag}.'
        covers = re.fullmatch(r"per 10+(?: \w+)?|per (?:lot|batch)", phrase(text))
        if covers and role == "time" and (usual is None or usual.pieces == 1):
            remedy = 'Put the number of pieces in a column "Base quantity".'
            return row, f'"{text}" may say what "{column.header}" covers. {remedy}'
        if role == "demand" and before and _SEVERAL.fullmatch(phrase(text)):
            return row, f'"{column.header}" may be counted in "{text}". Write it in pieces.'
    return None


def _retired(table: Table, filled: Sequence[Line], at: int) -> tuple[Row, str] | None:
    said = phrase(table.header.text(at))
    off: tuple[str, ...] = ()
    if re.search("loekz|losch|delet|obsolete|ina[ck]ti|blocked|archived|disabled|gesperrt", said):
        off = ("x", "1", "true", "yes", "y", "ja")
    elif not re.search("stat[eu]", said):
        off = ("0", "false", "no", "n", "nein", "non")
    for row, part, _ in filled:
        if (value := phrase(row.at(at).text)) in off or _RETIRED.fullmatch(value):
            flag = table.row_flag("--skip", row, at)
            return row, f"this row of {part} may no longer hold. To leave such rows out, give {flag}."
    return None


def _second_version(table: Table, lines: Sequence[Line], at: int) -> tuple[Row, str] | None:
    """Two routings or bills of one part would be read as one long one."""
    said, filled = phrase(table.header.text(at)), [it for it in lines if not is_nothing(it.row.at(at))]
    if "machine" not in table.columns and "component" not in table.columns:
        return None
    if table.choices.repeats.get("step") or re.search("machine|work|resource|oper|step|link", said):
        return None
    if said.startswith("alt") and _marks_steps(table, filled, at):
        return None
    by_part: dict[str, list[Row]] = {}
    # The base routing has a blank for its version.
    for row, part, _ in lines if re.search("version|variant|rev", said) else filled:
        by_part.setdefault(part, []).append(row)
    for part, rows in by_part.items():
        first, *later = texts = [row.at(at).text for row in rows]
        steps = [table.text(row, "step") for row in rows if table.given(row, "step")]
        is_said_once = not any(later) and len(set(steps)) == len(steps)
        if len(set(texts)) > 1 and not is_said_once:
            second = next(row for row in rows if row.at(at).text != first)
            flags = [_without_version(table, rows, at, text) for text in (second.at(at).text, first)]
            both = f'{part} has rows for both "{first}" and "{second.at(at).text}"'
            return second, f"{both}. To use the first, give {flags[0]}; to use the second, {flags[1]}."
    return None


def _without_version(table: Table, rows: list[Row], at: int, text: str) -> str:
    """Other parts have blanks too, so those go by their rows' numbers."""
    rows = [row for row in rows if row.at(at).text == text]
    if text:
        return table.row_flag("--skip", rows[0], at)
    if len(rows) > 1 and rows[-1].number - rows[0].number < len(rows):
        return f"--skip {rows[0].number}-{rows[-1].number}"
    return " ".join(f"--skip {row.number}" for row in rows)


def _marks_steps(table: Table, filled: Sequence[Line], at: int) -> bool:
    """Whether the column tells one step's machines apart, rather than whole routings with other steps."""
    if not all(is_step for *_, is_step in filled):
        return False
    if all(is_mark(text := row.at(at).text) and not text.isdigit() for row, *_ in filled):
        return True
    steps: dict[str, dict[str, set[str]]] = {}
    for row, part, _ in filled:
        steps.setdefault(part, {}).setdefault(row.at(at).text, set()).add(table.text(row, "step"))
    numbered = all(table.given(row, "step") for row, *_ in filled)
    return numbered and all(
        later <= first for first, *others in map(dict.values, steps.values()) for later in others
    )


def _check_remark(table: Table, row: Row) -> None:
    """A title or a footnote such as "Times per 100 pieces" changes every figure."""
    text = " ".join(row.at(at).text for at in row.filled[:20])
    found = _SCALE_IN_WORDS.search(phrase(text))
    role = "demand" if found and found["thousands"] else "time"
    if not found or role not in table.columns or role in table.choices.units or topic_of(text) == "money":
        return
    column = table.columns[role]
    unit = measure(column.unit) or Measure("time", WEEK_S if role == "demand" else 60.0)
    if unit.pieces != 1 or (role == "time" and "batch" in table.columns and not found["hundredths"]):
        return
    if column.unit_index is not None:
        table.notes.warnings.append(f'{table.sheet.place(row)}: "{text[:100]}" is not applied.')
        return
    period = period_name(unit.period_s)
    if role == "demand":
        scaled, plain = f"1000 pcs/{period}", f"/{period}"
    else:
        pieces = re.sub(r"\D", "", found["per"] or found["base"] or "")
        scaled, plain = f"{period}/{pieces} pcs" if pieces else f"{period}/100", period
    raise table.sheet.error(
        row,
        row.filled[0],
        f'"{text[:100]}" may hold for "{table.columns[role].header}". If so, give --unit'
        f" {quoted(f'{role}={scaled}')};"
        f" if not, --unit {role}={plain}.",
    )
