"""The most that each buffer can hold."""

import math
from collections.abc import Collection, Iterable, Mapping

from cellctl.analysis.changeovers import last_pieces_wait_s
from cellctl.analysis.credit import Credits, Mapper, highest_credits
from cellctl.analysis.hours import out_of_step_s
from cellctl.analysis.periods import Period, Steady, over_periods, own_bounds
from cellctl.analysis.routes import machine_graph, parts_fed_by, reached_from
from cellctl.analysis.streams import Streams
from cellctl.cell.model import Buffer, Cell, Machine
from cellctl.policy.rates import rates_per_s, with_rates

_SMALL_CELL = 200
"""Up to this many operations there is time to follow each plan for longer."""


def buffer_bounds(cell: Cell, machine: str | None = None) -> Mapping[str, int]:
    """By buffer, for one machine or for all. A buffer for which nothing can be promised is left out."""
    if cell.for_orders:
        return {}
    if cell.periods:
        return over_periods([period_figures(period.cell, machine) for period in cell.periods])
    return own_bounds(period_figures(cell, machine, whole_way=False))


def steady_bounds(cell: Cell, machine: str | None = None) -> dict[str, int]:
    """Where its bounds allow for planned stops: those to which a cell of steady demand works its way back."""
    calm = cell.without_stops()
    return {} if calm is cell else dict(buffer_bounds(calm, machine))


def period_figures(cell: Cell, machine: str | None = None, whole_way: bool = True) -> Period:
    """For a cell of steady demand. Without `whole_way`, only the bounds are worked out."""
    unplanned = off_plan(cell)
    if machine in unplanned:
        return {}
    needed = cell.machines if machine is None else _upstream(cell, cell.machine(machine), whole_way)
    plans = plans_of(cell, (name for name in needed if name not in unplanned))
    streams = Streams(cell, credits_by_operation(cell, plans, unplanned))
    return figures_of(cell.buffers.values() if machine is None else cell.machine(machine).buffers, streams)


def figures_of(buffers: Iterable[Buffer], streams: Streams) -> Period:
    return {
        it.name: Steady(bound, streams.before.get(it.name, 0.0), it.rate_per_s)
        for it in buffers
        if (bound := whole(streams.levels[it.name])) is not None
    }


def whole(level: float) -> int | None:
    """Counts are whole, so a limit is rounded down, after allowing for the error of long sums of floats."""
    return math.floor(level * (1 + 1e-9) + 1e-3) if math.isfinite(level) else None


def off_plan(cell: Cell) -> dict[str, str]:
    """The machines that can't be counted on to keep to a plan, each with the machine that is the cause.

    One that is fed by such a machine catches up whenever pieces are left over, and so leaves its plan too.
    """
    causes = {
        machine.name: machine.name
        for machine in cell.working_machines
        if machine.overloaded or (machine.policy_name != "backoff" and len(rates_per_s(machine)) > 1)
    }
    if causes:
        came_from = dict(causes)
        edges = machine_graph(cell)
        for step in cell.takers.values():
            for operation in step if len(step) > 1 else ():
                edges[operation.machine] += [other.machine for other in step]
        for name in causes:
            reached_from(edges, name, came_from)
        for name, feeder in came_from.items():
            causes[name] = causes[feeder]
    return {name: cause for name, cause in causes.items() if name in cell.machines}


def plans_of(cell: Cell, machines: Iterable[str], mapper: Mapper = map) -> dict[str, Credits]:
    chosen = {name: it for name in machines if len((it := with_rates(cell.machines[name])).operations) > 1}
    effort = 3 if len(cell.operations) <= _SMALL_CELL else 1
    return dict(zip(chosen, highest_credits(list(chosen.values()), effort, mapper), strict=True))


def credits_by_operation(
    cell: Cell, plans: Mapping[str, Credits], unplanned: Collection[str]
) -> dict[str, float]:
    credits: dict[str, float] = {}
    for machine in cell.working_machines:
        if machine.name in unplanned:
            continue
        credits |= {operation.name: 0.0 for operation in machine.operations if not operation.rate_per_s}
        in_use = [operation for operation in machine.operations if operation.rate_per_s]
        if len(in_use) == 1:
            (operation,) = in_use
            least = operation.lot if operation.batch > 1 else 1
            credits[operation.name] = least + operation.rate_per_s * operation.setup_s
        elif machine.name in plans:
            credits |= plans[machine.name].highest
        if machine.calendar and machine.calendar.off:  # Runs are longer while a stop is made up.
            credits |= {o.name: 2 * credits[o.name] for o in in_use if o.name in credits}
        if wait_s := last_pieces_wait_s(machine) + out_of_step_s(cell, machine):
            credits |= {o.name: credits[o.name] + o.rate_per_s * wait_s for o in in_use if o.name in credits}
    return credits


def _upstream(cell: Cell, machine: Machine, always: bool) -> set[str]:
    """The machines whose plans the bounds of this one depend on.

    A planned operation hides the burst of all before it, so only an assembly looks further back.
    """
    feeders: dict[str, list[str]] = {name: [] for name in cell.parts}
    for part in cell.parts.values():
        for name in parts_fed_by(cell, part):
            feeders[name].append(part.name)
    needed = {it.machine for buffer in machine.buffers for it in cell.takers[buffer.name]}
    todo = [(o.part, o.step - 1, always or len(o.buffers) > 1) for o in machine.operations]
    seen, planned = set(todo), {it.name for it in cell.working_machines if len(rates_per_s(it)) > 1}
    for part_name, steps, whole_way in todo:
        for step in reversed(cell.parts[part_name].steps[:steps]):
            needed.update(operation.machine for operation in step)
            if not whole_way and all(o.machine in planned for o in step):
                break
        else:
            before = {(name, len(cell.parts[name].steps), True) for name in feeders[part_name]} - seen
            seen |= before
            todo += before
    return needed
