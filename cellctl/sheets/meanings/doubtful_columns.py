"""Columns whose header alone does not say whether they are to be read. Their entries do."""

import re
from collections import defaultdict
from collections.abc import Sequence

from cellctl.sheets.choices import Choices
from cellctl.sheets.columns.header import Column, Header
from cellctl.sheets.columns.measures import measure, phrase
from cellctl.sheets.columns.values import is_nothing, looks_numeric, rough_number
from cellctl.sheets.files.grid import Row, Sheet
from cellctl.sheets.meanings.step_order import is_mark, machines_in

_BATCH = re.compile(r"(?:batch|charge)(?: size| qty| quantity)?(?: pcs| pieces)?|chargengro\w+")
_SHORTEST_LOAD_S = 300

Found = dict[str, list[Column]]


def sift(sheet: Sheet, header: Header, found: Found, choices: Choices) -> Found:
    rows = [row for row in sheet.rows if row.number > header.row.number]
    found = dict(found)

    def texts(column: Column) -> list[str]:
        entries = (row.at(column.index) for row in rows)
        return [it.text for it in entries if not is_nothing(it) and it.text != column.header]

    def fits(role: str, column: Column) -> bool:
        if role == "alternative":
            names = [name for text in texts(column) if not is_mark(text) for name in machines_in(text)]
            known = {text.casefold() for it in found.get("machine", ()) for text in texts(it)}
            return bool(names) and (
                " " in phrase(column.header) or any(it.casefold() in known for it in names)
            )
        # Beside a component, a pack may be that part's or its assembly's.
        in_a_bill = "component" in found and "machine" not in found
        has_figures = any(
            it.text == "=" or (looks_numeric(it) and rough_number(it))
            for it in (r.at(column.index) for r in rows)
        )
        return has_figures and not in_a_bill and not (column.unit and measure(column.unit) is None)

    for role in found.keys() & {"alternative", "min_run", "pack", "load", "wait", "wait_after"}:
        found[role] = [it for it in found[role] if it.sure or fits(role, it)]
    found = {role: columns for role, columns in found.items() if columns}
    if "date" in found:
        if "demand" not in found and "quantity" in found and not found.keys() & {"component", "assembly"}:
            found["demand"] = found["quantity"]
        if (
            header.dated
            or "demand" not in found
            or "demand" in choices.repeats
            or not _has_dates(rows, found)
        ):
            del found["date"]
    if not found.keys() & {"load", "batch", "cavities"} and (loads := _loads(rows, header, found, choices)):
        found["load"] = loads
    return found


def _by_part(rows: Sequence[Row], found: Found) -> list[list[Row]]:
    parts, above = defaultdict(list), ""
    for row in rows if "part" in found else ():
        above = row.at(_first(found, "part")).text.casefold() or above
        parts[above].append(row)
    return list(parts.values())


def _first(found: Found, role: str) -> int:
    return min(found[role], key=lambda column: column.rank).index


def _has_dates(rows: Sequence[Row], found: Found) -> bool:
    """With one date for each part or step, that is more likely when the row was last changed."""
    if found["date"][0].sure:
        return True
    beside = [_first(found, role) for role in ("step", "machine", "component", "assembly") if role in found]
    for of_part in _by_part(rows, found):
        dates: dict[tuple[str, ...], str] = {}
        for row in of_part:
            text = row.at(_first(found, "date")).text
            wanted = text and row.at(_first(found, "demand")).text
            if wanted and dates.setdefault(tuple(row.at(at).text for at in beside), text) != text:
                return True
    return False


def _loads(rows: Sequence[Row], header: Header, found: Found, choices: Choices) -> list[Column]:
    """A batch size is an oven's, and no lot size, if it stands only beside some steps, all of them long."""
    if not {"time", "machine"} <= found.keys() or "load" in choices.columns:
        return []
    time = min(found["time"], key=lambda column: column.rank)
    unit = measure(choices.units.get("time") or time.unit)
    if unit is None or unit.kind != "time" or unit.pieces != 1 or unit.counts == "pieces":
        return []
    taken = {column.index for columns in found.values() for column in columns} | header.declined
    parts = _by_part([row for row in rows if row.at(_first(found, "machine")).text], found)
    for at in header.row.filled:
        if at not in taken and _BATCH.fullmatch(phrase(text := header.text(at))):
            loads = {r.number: r for part in parts for r in part if (rough_number(r.at(at)) or 0) > 1}
            # A lot size stands on its part's first row, or on all.
            only_later = any(
                part[0].number not in loads and any(row.number in loads for row in part) for part in parts
            )
            times_s = [(rough_number(row.at(time.index)) or 0) * unit.period_s for row in loads.values()]
            if only_later and min(times_s) >= _SHORTEST_LOAD_S:
                return [Column(at, text)]
    return []
