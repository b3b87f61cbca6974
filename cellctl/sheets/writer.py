"""A draft as a cell file."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import tomlkit
from tomlkit.items import Array, Table

from cellctl.cell.capacities import inline
from cellctl.cell.names import printable
from cellctl.cell.numerals import is_ambiguous
from cellctl.cell.schema import CELL_FORMAT
from cellctl.cell.units import DAY_S, WEEK_S, Rate
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.values import Time
from cellctl.sheets.meanings.draft import Draft, PartDraft, Step
from cellctl.sheets.meanings.steps import seconds_a_piece

Keys = dict[str, Any]

_UNITS = {0.001: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", DAY_S: "d", WEEK_S: "week"}
_ADVICE = """\
# transport = "2 min"  # the longest a piece takes from one operation to the next

# Without a calendar the cell works round the clock, and demand per day or week is spread over all of it.
# [calendar]
# timezone = "Europe/Berlin"
# shifts = [
#   { days = "Mon-Fri", start = "06:00", end = "14:00" },
#   { days = "Mon-Fri", start = "14:00", end = "22:00" },
# ]

# A machine's setup is its changeover time to any step that has none of its own."""


def cell_document(draft: Draft, choices: Choices) -> Any:
    file: Any = tomlkit.document()
    command = " ".join(printable(quoted(word), 10_000) for word in choices.command)
    file.add(tomlkit.comment("Made by this command, which reads a later export the same way:"))
    file.add(tomlkit.comment(f"  cellctl import {command}"))
    file.add(
        tomlkit.comment(
            f"See whether it keeps up with `cellctl {'orders' if choices.for_orders else 'check'}`."
        )
    )
    file["format"] = CELL_FORMAT
    if choices.for_orders:
        file["orders"] = True
    for line in _ADVICE.splitlines():
        file.add(tomlkit.comment(line[2:]) if line else tomlkit.nl())
    machines, parts, setups = tomlkit.table(True), tomlkit.table(True), {}
    for machine, steps in draft.steps_by_machine().items():
        setups[machine] = Counter(_time(step.setup) for *_, step in steps if step.setup).most_common(1)[0][0]
        machines[machine] = _machine(setups[machine], draft.changeovers.get(machine, {}))
    for part in draft.parts.values():
        parts[part.name] = table = _part(part, setups)
        if part.good_share < 1:
            table["split"] = item({scrap_name(part, draft): _plain(1 - part.good_share)})
            parts[scrap_name(part, draft)] = tomlkit.table()
    file.update(machines=machines, parts=parts)
    return file


def scrap_name(part: PartDraft, draft: Draft) -> str:
    name = f"{part.name[:180]} scrap"
    while name in draft.parts:
        name += "*"
    return name


def item(value: Any) -> Any:
    """A table stands on one line, and a list of tables has a line for each."""
    if isinstance(value, dict):
        return inline({key: item(it) for key, it in value.items()})
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return _lines([(it, "") for it in value], depth=2)
    return tomlkit.item(value)


def way_keys(ways: Mapping[str, Keys], usual_setups: Mapping[str, Any]) -> Keys:
    """A step's machines, each with its speed and setup, in the shortest form."""
    ways = {
        machine: {key: it for key, it in way.items() if (key, it) != ("setup", usual_setups.get(machine))}
        for machine, way in ways.items()
    }
    first, *others = ways.values()
    if "share" in first or any(it != first for it in others):
        return {"either": [{"machine": machine} | way for machine, way in ways.items()]}
    return {"machine": list(ways) if others else next(iter(ways))} | first


def _lines(rows: list[tuple[Keys, str]], depth: int = 1) -> Array:
    array = tomlkit.array()
    for keys, remark in rows:
        array.add_line(item(keys), indent="  " * depth, comment=remark or None)
    array.add_line(indent="  " * (depth - 1))
    return array


def _machine(setup: str, matrix: Mapping[tuple[str, str], Time]) -> Table:
    table, rows = tomlkit.table().add("setup", setup), defaultdict[str, Keys](dict)
    for (before, after), time in matrix.items():
        rows[before][after] = _time(time)
    if rows:
        table["changeover"] = changeovers = tomlkit.table()
        changeovers.add(tomlkit.comment("FROM = { TO = time } takes precedence over any setup."))
        changeovers.update({before: item(row) for before, row in rows.items()})
    return table


def _part(part: PartDraft, setups: Mapping[str, str]) -> Table:
    table = tomlkit.table() if part.steps else tomlkit.table().comment("bought in: it has no steps")
    assert isinstance(table, Table)
    if part.demand:
        table["sold" if part.is_spare else "demand"] = _demand(part, part.demand)
    # On a part's first row alone, or on all, a least run is the part's.
    first, *later = [step.min_run for step in part.steps] or [None]
    least = part.min_run or (first if set(later) in ({first}, {None}, set()) else None)
    keys: Keys = {"family": part.family, "holding_cost": part.holding_cost}
    if part.steps:
        keys |= {"pack": part.pack if part.pack != 1 else None, "min_run": least}
        keys |= {"tool": part.tool, "wait_after": part.wait_after}
    keys["from"] = {name: _plain(pieces) for name, pieces in part.inputs.items()} or None
    table.update({key: item(_plain(it)) for key, it in keys.items() if it is not None})
    if part.steps:
        table["route"] = _lines([(_step(step, setups, least), _label(step)) for step in part.steps])
    return table


def _demand(part: PartDraft, steady: Rate) -> Any:
    good_share = 1.0 if part.is_spare else part.good_share

    def started(rate: Rate) -> tuple[str, str]:
        remark = f"started, for {_rate(rate)} good" if good_share < 1 and rate.pieces else ""
        return _rate(Rate(rate.pieces / good_share, rate.period_s)), remark

    changes = [next(alike) for _, alike in groupby(part.by_date.items(), lambda dated: dated[1])]
    if len(changes) > 1:
        return _lines([({"from": day, "rate": started(it)[0]}, started(it)[1]) for day, it in changes])
    text, remark = started(steady)
    return tomlkit.item(text).comment(remark) if remark else text


def _step(step: Step, setups: Mapping[str, str], least: int | Time | None) -> Keys:
    own = {
        "batch": step.load if step.load > 1 else None,
        "wait": step.wait,
        "transport": step.transport,
        "capacity": step.capacity,
        "min_run": step.min_run if step.min_run != least else None,
        "tool": step.tool,
    }
    ways = way_keys({way.machine: _way(way) for way in step.ways}, setups)
    return ways | {key: _plain(it) for key, it in own.items() if it}


def _way(way: Step) -> Keys:
    speed = Time(round(seconds_a_piece(way.speed) * way.load, 6), 1.0) if way.load > 1 else way.speed
    keys = {"time": _time(speed)} if isinstance(speed, Time) else {"rate": _rate(speed)}
    return keys | ({"setup": _time(way.setup)} if way.setup else {})


def _label(step: Step) -> str:
    label = printable(" ".join(step.label.split()), 60)
    return "step " * label[:1].isdigit() + label


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return int(short) if (short := float(f"{value:.10g}")).is_integer() else short
    return _time(value) if isinstance(value, Time) else value


def _number(value: float) -> str:
    text = f"{value:.10g}"
    # 1.125 could be taken for thousands; 1.1250 can't.
    return f"{text}0" if is_ambiguous(text) else text


def _time(time: Time) -> str:
    unit_s = time.unit_s if time.unit_s in _UNITS else DAY_S
    if unit_s == 1 and time.seconds >= 120 and time.seconds % 30 == 0:
        unit_s = 60.0
    return f"{_number(time.seconds / unit_s)} {_UNITS[unit_s]}"


def _rate(rate: Rate) -> str:
    return f"{_number(rate.pieces)}/{_UNITS[rate.period_s]}"
