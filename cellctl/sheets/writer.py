"""A draft as the text of a cell file."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from cellctl.cell.names import printable
from cellctl.cell.numerals import is_ambiguous
from cellctl.cell.schema import CELL_FORMAT
from cellctl.cell.units import DAY_S, WEEK_S, Rate
from cellctl.sheets.choices import quoted
from cellctl.sheets.columns.values import Time
from cellctl.sheets.meanings.draft import Draft, PartDraft, Step
from cellctl.sheets.meanings.steps import seconds_a_piece

_UNITS = {0.001: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", DAY_S: "d", WEEK_S: "week"}
_CALENDAR = """
# Without a calendar the cell works round the clock, and demand per day or week is spread over all of it.
# [calendar]
# timezone = "Europe/Berlin"
# shifts = [
#   { days = "Mon-Fri", start = "06:00", end = "14:00" },
#   { days = "Mon-Fri", start = "14:00", end = "22:00" },
# ]"""


def cell_text(draft: Draft, command: Sequence[str]) -> str:
    lines = [
        "# Made by this command, which reads a later export the same way:",
        f"#   cellctl import {' '.join(printable(quoted(word), 10_000) for word in command)}",
        "# See whether it keeps up with `cellctl check`.",
        f"format = {CELL_FORMAT}",
        '# transport = "2 min"  # the longest a piece takes from one operation to the next',
        _CALENDAR,
        "",
        "# A machine's setup is its changeover time to any step that has none of its own.",
    ]
    setups = {}
    for machine, steps in draft.steps_by_machine().items():
        times = Counter(_time(step.setup) for *_, step in steps if step.setup)
        setups[machine] = times.most_common(1)[0][0]
        lines += [f"[machines.{_key(machine)}]", f"setup = {setups[machine]}"]
        if matrix := draft.changeovers.get(machine):
            lines.append("# changeover.FROM.TO takes precedence over any setup.")
            lines += [f"changeover.{_key(a)}.{_key(b)} = {_time(time)}" for (a, b), time in matrix.items()]
        lines.append("")
    for part in draft.parts.values():
        lines += _part_lines(part, draft, setups)
    return "\n".join(lines)


def _part_lines(part: PartDraft, draft: Draft, setups: dict[str, str]) -> list[str]:
    lines = [f"[parts.{_key(part.name)}]" + ("" if part.steps else "  # bought in: it has no steps")]
    if part.demand:
        lines += _demand_lines(part, part.demand)
    if part.family is not None:
        lines.append(f"family = {_quoted(part.family)}")
    if part.holding_cost is not None:
        lines.append(f"holding_cost = {part.holding_cost:.10g}")
    if part.steps and (part.pack or 1) > 1:
        lines.append(f"pack = {part.pack}")
    # On a part's first row alone, or on all, a least run is the part's.
    first, *later = [step.min_run for step in part.steps] or [None]
    least = part.min_run or (first if set(later) in ({first}, {None}, set()) else None)
    if part.steps and least:
        lines.append(f"min_run = {_least_run(least)}")
    if part.inputs:
        inputs = (f"{_key(name)} = {pieces:.10g}" for name, pieces in part.inputs.items())
        lines.append(f"from = {{ {', '.join(inputs)} }}")
    if part.steps:
        lines += ["route = [", *(_step_line(step, setups, least) for step in part.steps), "]"]
    if part.good_share < 1:
        name = f"{part.name[:180]} scrap"
        while name in draft.parts:
            name += "*"
        lines += [f"split = {{ {_key(name)} = {1 - part.good_share:.10g} }}", "", f"[parts.{_key(name)}]"]
    return [*lines, ""]


def _demand_lines(part: PartDraft, steady: Rate) -> list[str]:
    key, good_share = ("sold", 1.0) if part.is_spare else ("demand", part.good_share)

    def written(rate: Rate, before: str, after: str) -> str:
        remark = f"  # started, for {_rate(rate)[1:-1]} good" if good_share < 1 and rate.pieces else ""
        return f"{before}{_rate(Rate(rate.pieces / good_share, rate.period_s))}{after}{remark}"

    changes = [next(alike) for _, alike in groupby(part.by_date.items(), lambda dated: dated[1])]
    if len(changes) < 2:
        return [written(steady, f"{key} = ", "")]
    return [f"{key} = [", *(written(it, f"  {{ from = {day}, rate = ", " },") for day, it in changes), "]"]


def _step_line(step: Step, usual_setups: dict[str, str], least: int | Time | None) -> str:
    ways = {_quoted(way.machine): _way_keys(way, usual_setups[way.machine]) for way in step.ways}
    first, *others = ways.values()
    if any(it != first for it in others):
        listed = "".join(f"    {{ machine = {name}, {keys} }},\n" for name, keys in ways.items())
        keys = [f"either = [\n{listed}  ]"]
    else:
        keys = [f"machine = [{', '.join(ways)}]" if others else f"machine = {next(iter(ways))}", first]
    if step.load > 1:
        keys.append(f"batch = {step.load}")
    if step.wait:
        keys.append(f"wait = {_time(step.wait)}")
    if step.transport:
        keys.append(f"transport = {_time(step.transport)}")
    if step.capacity:
        keys.append(f"capacity = {step.capacity}")
    if step.min_run and step.min_run != least:
        keys.append(f"min_run = {_least_run(step.min_run)}")
    label = printable(" ".join(step.label.split()), 60)
    remark = f"  # {'step ' * label[0].isdigit()}{label}" if label else ""
    return f"  {{ {', '.join(keys)} }},{remark}"


def _way_keys(way: Step, usual_setup: str) -> str:
    speed = way.speed
    if way.load > 1:
        speed = Time(round(seconds_a_piece(speed) * way.load, 6), 1.0)
    keys = f"time = {_time(speed)}" if isinstance(speed, Time) else f"rate = {_rate(speed)}"
    return f"{keys}, setup = {_time(way.setup)}" if way.setup and _time(way.setup) != usual_setup else keys


def _least_run(least: int | Time) -> str:
    return _time(least) if isinstance(least, Time) else str(least)


def _number(value: float) -> str:
    text = f"{value:.10g}"
    # 1.125 could be taken for thousands; 1.1250 can't.
    return f"{text}0" if is_ambiguous(text) else text


def _time(time: Time) -> str:
    unit_s = time.unit_s if time.unit_s in _UNITS else DAY_S
    if unit_s == 1 and time.seconds >= 120 and time.seconds % 30 == 0:
        unit_s = 60.0
    return f'"{_number(time.seconds / unit_s)} {_UNITS[unit_s]}"'


def _rate(rate: Rate) -> str:
    return f'"{_number(rate.pieces)}/{_UNITS[rate.period_s]}"'


def _quoted(text: str) -> str:
    # A name has no control characters, and on all the rest JSON and TOML agree.
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
