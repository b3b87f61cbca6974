"""Whether a cell's policies are sure to keep every buffer bounded, and why not."""

import math
from collections.abc import Mapping

from cellctl.analysis.hours import crew_loads, out_of_step_s
from cellctl.analysis.loads import overload_message
from cellctl.analysis.routes import loop_through, machine_graph
from cellctl.cell.graph import loops
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.policy.rates import rates_per_s


def a_loop(cell: Cell) -> tuple[str, ...] | None:
    """Machines that pieces go round, the first again at the end. None if pieces only move forward."""
    edges = machine_graph(cell)
    groups = loops(edges)
    return loop_through(edges, max(groups, key=len)[0]) if groups else None


def objections(
    cell: Cell, bounds: Mapping[str, int], needed: Mapping[str, int], when: str = ""
) -> tuple[str, ...]:
    """Each reason why nothing is guaranteed, with its remedy. `needed` has the capacity for each bound."""
    overloads = [when + overload_message(machine) for machine in cell.working_machines if machine.overloaded]
    return (
        *overloads,
        *(when + it.message for it in crew_loads(cell) if it.overloaded),
        *_shared_setters(cell),
        *_planned_stops(cell),
        *_clearing_on_loops(cell),
        *_small_racks(cell, bounds, needed),
        *_tight_reserves(cell, bounds),
    )


def _shared_setters(cell: Cell) -> list[str]:
    return [
        f"{some(names)} may have to wait for {crew.name}, so no bound holds for them or after them."
        " Find the stock with cellctl simulate, and the racks with cellctl size."
        for crew in cell.crews.values()
        if (
            names := [
                it
                for it in crew.machines
                if (m := cell.machines[it]).waits_for_setters and len(rates_per_s(m)) > 1
            ]
        )
    ]


def _planned_stops(cell: Cell) -> list[str]:
    return [
        f"{machine.name} has a share of the work, and a stop without a start or an end. Its work waits"
        " meanwhile, unless another machine takes it up. Give it a share of 0 for that time."
        if math.isinf(out_of_step_s(cell, machine))
        else f"{machine.name} has planned stops. Any bounds allow for what flows meanwhile, but while one is"
        " made up they are only estimates. Try it with cellctl simulate, and remove stops that are past."
        for machine in cell.working_machines
        if machine.calendar and machine.calendar.off and rates_per_s(machine)
    ]


def _clearing_on_loops(cell: Cell) -> list[str]:
    edges = machine_graph(cell)
    clearing = {m.name for m in cell.working_machines if m.policy == "clear" and len(rates_per_s(m)) > 1}
    return [
        f'{some(names)} {"uses" if len(names) == 1 else "use"} the policy "clear" on a loop'
        f" ({' -> '.join(loop_through(edges, names[0]))}), where buffers can grow without limit."
        ' Write policy = "backoff" or "supervised".'
        for group in loops(edges)
        if (names := [name for name in group if name in clearing])
    ]


def _small_racks(cell: Cell, bounds: Mapping[str, int], needed: Mapping[str, int]) -> list[str]:
    small, unknown = [], []
    for name, buffer in cell.buffers.items():
        if buffer.capacity is not None and not buffer.is_store:
            if (bound := bounds.get(name)) is None:
                unknown.append(name)
            elif (needs := needed[name]) > buffer.capacity:
                kept = f", with {needs - bound:,} kept free for other pieces" if needs > bound else ""
                small.append(f"{name} (holds {buffer.capacity:,}, needs {needs:,}{kept})")
    risk = "A full rack cuts runs short, so the cell may fall behind."
    reasons = []
    if small:
        reasons.append(
            f"Too small for the bound: {some(small)}. {risk} Raise the capacity, or shorten changeovers."
        )
    if unknown and not any(machine.overloaded for machine in cell.working_machines):
        reasons.append(
            f"There is no bound to set against the capacity of {some(unknown)}. {risk}"
            ' Write policy = "backoff" for every machine upstream, or use'
            " cellctl size."
        )
    return reasons


def _tight_reserves(cell: Cell, bounds: Mapping[str, int]) -> list[str]:
    """After a split, every piece on the way needs a place in each rack that it may be bound for."""
    tight = {}
    for name, outlets in cell.outlets.items():
        for outlet in outlets:
            rack, bound = outlet.rack, bounds.get(outlet.rack.name)
            if not outlet.certain and bound is not None and bound <= (rack.capacity or 0):
                needed = outlet.places * (
                    1 + math.floor(rack.transport_s / cell.operations[name].time_s / outlet.pack)
                )
                if (free := outlet.free(bound // 2)) is not None and free < needed:
                    tight[rack.name] = (
                        f"{rack.name} ({name} needs {needed:,} free, and usually has {max(0, free):,})"
                    )
    if not tight:
        return []
    return [
        f"Too few places for what may be on the way to {some(list(tight.values()))}. That slows the"
        " machine before it. Find the capacity with cellctl size, or shorten the transport."
    ]
