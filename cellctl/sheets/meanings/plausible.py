"""Results that no plant has, each with the column and the unit that most likely caused it."""

import math
from collections.abc import Iterator
from statistics import median

from cellctl.cell.model import Cell, Machine
from cellctl.cell.units import DAY_S, WEEK_S, format_duration
from cellctl.sheets.columns.measures import YEAR_S, period_name
from cellctl.sheets.columns.values import Figure
from cellctl.sheets.meanings.draft import Draft
from cellctl.sheets.meanings.steps import seconds_a_piece

_FAR_OVERLOADED, _NEARLY_IDLE, _USUAL_LOAD = 2.0, 0.02, 0.5
_USUAL_TIME_S, _USUAL_PER_HOUR = 30.0, 60.0
_LONG_CHANGEOVER_S = 12 * 3600.0
_STANDS_OUT = 30
"""Times the median of its machine. Minutes for seconds give 60."""
_MOST_WARNINGS = 5


def warnings(cell: Cell | None, draft: Draft) -> list[str]:
    """Loads are looked at only with the `cell` that the draft gives."""
    loads = _odd_loads(cell, draft) if cell else []
    return [*(loads or list(_outliers(draft))[:_MOST_WARNINGS]), *_long_changeovers(draft)]


def _odd_loads(cell: Cell, draft: Draft) -> list[str]:
    busiest: dict[str, Machine] = {}
    for steady in (period.cell for period in cell.periods) if cell.periods else [cell]:
        for it in steady.working_machines:
            busiest[it.name] = max(busiest.get(it.name, it), it, key=lambda machine: machine.load)
    machines = sorted(busiest.values(), key=lambda machine: -machine.load)
    odd = [it for it in machines if it.load >= _FAR_OVERLOADED] or machines[:1] * (
        machines[0].load < _NEARLY_IDLE
    )
    return [_load_warning(machine, draft) for machine in odd[:_MOST_WARNINGS]]


def _load_warning(machine: Machine, draft: Draft) -> str:
    operation = max(machine.operations, key=lambda it: it.load)
    part = draft.parts[operation.part]
    step = next(it for it in part.steps[operation.step - 1].ways if it.machine == machine.name)
    for _ in draft.parts:
        if part.demand_figure:
            break
        part = next((it for it in draft.parts.values() if part.name in it.inputs), part)
    # A reading is the likelier, the more usual it leaves the load, the time and the demand.
    guesses = []
    for figure in filter(None, (step.figure, part.demand_figure)):
        readings = []
        for factor, unit in _other_units(figure):
            time_s = operation.time_s * (1 if figure.role == "demand" else factor)
            load = machine.load * factor
            oddness = 2 * _apart(load, _USUAL_LOAD) + 2 * (load > 1) + _apart(time_s, _USUAL_TIME_S)
            oddness += _apart(operation.load * factor / time_s * 3600, _USUAL_PER_HOUR) / 2
            if _apart(load, _USUAL_LOAD) < _apart(machine.load, _USUAL_LOAD):
                readings.append(
                    (oddness + ("/100" in unit), f"--unit {figure.role}={unit} would give {_percent(load)}")
                )
        oddness, remedy = min(readings, default=(math.inf, "check it and its unit"))
        guesses.append((oddness, f"{figure.place}, read as {figure.text}: {remedy}"))
    causes = ". Or else at ".join(text for _, text in sorted(guesses, key=lambda guess: guess[0]))
    return f"{machine.name} has a load of {_percent(machine.load)}. If that is wrong, look first at {causes}."


def _other_units(figure: Figure) -> Iterator[tuple[float, str]]:
    """Each with what it would do to the load."""
    if (unit := figure.unit) is None:
        return
    if unit.kind == "h:mm:ss":
        yield 1 / 60, "mm:ss"
    elif figure.role == "demand":
        for period_s in (3600.0, DAY_S, WEEK_S, YEAR_S / 12, YEAR_S):
            yield unit.period_s / period_s, f"/{period_name(period_s)}"
    elif unit.kind == "rate":
        for period_s in (1.0, 60.0, 3600.0):
            yield period_s / unit.period_s, f"/{period_name(period_s)}"
    else:
        for period_s in (1.0, 60.0, 3600.0):
            yield period_s / unit.period_s * unit.pieces, period_name(period_s)
        for pieces in (100, 1000):
            yield unit.pieces / pieces, f"{period_name(unit.period_s)}/{pieces}"


def _outliers(draft: Draft) -> Iterator[str]:
    for machine, work in draft.steps_by_machine().items():
        steps = [step for *_, step in work]
        usual_s = median(seconds_a_piece(step.speed) for step in steps)
        for step in steps if len(steps) > 2 else ():
            if _apart(seconds := seconds_a_piece(step.speed), usual_s) > math.log(_STANDS_OUT):
                yield (
                    f"{step.figure.place}: {step.figure.text} gives {format_duration(seconds)} a piece, and"
                    f" {machine}'s usual time is {format_duration(usual_s)}. Check it and its unit."
                )


def _long_changeovers(draft: Draft) -> Iterator[str]:
    setups = [step.setup for work in draft.steps_by_machine().values() for *_, step in work if step.setup]
    for times in (setups, [it for matrix in draft.changeovers.values() for it in matrix.values()]):
        longest = max(times, key=lambda time: time.seconds, default=None)
        if longest and longest.seconds >= _LONG_CHANGEOVER_S and (figure := longest.figure):
            remedy = "Check it and its unit."
            if figure.unit:
                unit = (
                    "mm:ss" if figure.unit.kind == "h:mm:ss" else "min" if figure.unit.period_s > 60 else "s"
                )
                factor = 1 / 60 if unit == "mm:ss" else (60 if unit == "min" else 1) / figure.unit.period_s
                remedy = (
                    f"--unit {figure.role}={unit} would give {format_duration(longest.seconds * factor)}."
                )
            length = format_duration(longest.seconds)
            yield f"{figure.place}: {figure.text} is a changeover of {length}. {remedy}"


def _apart(first: float, second: float) -> float:
    return abs(math.log(first / second))


def _percent(load: float) -> str:
    return f"{load:,.0%}" if load >= 0.1 else f"{100 * load:.2g}%"
