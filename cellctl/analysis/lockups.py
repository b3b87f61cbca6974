"""The structures in which full racks could hold each other up for good. docs/theory.md has the argument."""

from collections.abc import Iterator

from cellctl.cell.document import problems_in
from cellctl.cell.graph import loops
from cellctl.cell.model import Cell, Outlet
from cellctl.cell.names import some
from cellctl.cell.outlets import routing_of
from cellctl.errors import KeyProblem


def too_small(outlet: Outlet) -> str:
    """Why a rack can't be kept from overfilling, if it does not fit."""
    rack = outlet.rack
    if (
        outlet.pack > 1
        or outlet.needed_below > rack.for_pieces(1)
        or (outlet.certain and outlet.least_capacity >= outlet.places + rack.per_piece)
    ):
        need = "it must hold a pack, batch or min_run of the step before it, and one of its own step"
    elif outlet.least_capacity == outlet.places:
        need = f"one piece before it yields {outlet.places}"
    elif outlet.certain:
        need = f"{outlet.places} come at a time, and {rack.for_pieces(1)} are taken at a time"
    else:
        need = "it needs a place for each machine that can fill it, and more if rework returns to it"
    return f"{rack.name} holds {rack.capacity}, but {need}"


def require_racks(cell: Cell) -> None:
    with problems_in(cell.source):
        for outlets in cell.outlets.values():
            for outlet in outlets:
                if not outlet.fits:
                    operation = cell.operations[outlet.rack.operation]
                    raise KeyProblem(
                        ("parts", operation.part, "route", operation.step - 1, "capacity"),
                        f"{too_small(outlet)}. Raise the capacity to at least {outlet.least_capacity}.",
                    )


def lockups(cell: Cell) -> list[str]:
    """Each as a sentence, with its remedy."""
    return [*_tangled_loops(cell), *_rejoined(cell), *_left_behind(cell)] if cell.outlets else []


def _tangled_loops(cell: Cell) -> Iterator[str]:
    """One reserved place keeps a loop moving only if it has one way in and one way round."""
    outlets = {name: cell.outlets.get(name, ()) for name in cell.operations}
    onward = {
        name: [o.name for it in its for o in cell.takers[it.rack.name]] for name, its in outlets.items()
    }
    for loop in loops(onward):
        members = set(loop)
        links = [(name, it) for name, its in outlets.items() for it in its if it.rack.operation in members]
        inner = [outlet for name, outlet in links if name in members]
        ways_in = {outlet.rack.name for name, outlet in links if name not in members}
        if (
            len(inner) > len(loop)
            or len(ways_in) > 1
            or any(outlet.places > 1 for outlet in inner)
            or any(cell.operations[name].lot > 1 or cell.operations[name].has_alternatives for name in loop)
        ):
            yield (
                f"The rework loop through {some(loop)} has more than one way in or round, or moves several"
                " pieces at a time, so its racks could all fill at once. Give one overflow space, and"
                " no capacity."
            )


def _rejoined(cell: Cell) -> Iterator[str]:
    """A full rack (+) waits for those after it, or for an empty one (-), which waits for its feeders."""
    routing = routing_of(cell.parts)
    racks = [name for name, buffer in cell.buffers.items() if not buffer.is_store]
    waits: dict[str, list[str]] = {f"{state}{name}": [] for name in racks for state in "+-"}
    for name, operation in cell.operations.items():
        inputs = [buffer.name for buffer in operation.buffers if not buffer.is_store]
        filled = [outlet.rack.name for outlet in cell.outlets.get(name, ())]
        for rack in inputs:
            waits[f"+{rack}"] += [f"+{it}" for it in filled] + [f"-{it}" for it in inputs if it != rack]
        for rack in routing.sent[name].keys() - routing.raw:
            waits[f"-{rack}"] += [f"+{it}" for it in filled if it != rack] + [f"-{it}" for it in inputs]
    for loop in loops(waits):
        full = [node[1:] for node in loop if node[0] == "+"]
        at_assemblies = [
            name for name in full if len(cell.operations[cell.buffers[name].operation].buffers) > 1
        ]
        if at_assemblies and len(full) < len(loop):
            yield (
                f"Pieces that part ways meet again at {some(at_assemblies)}. If scrap or chance lets one"
                " kind get ahead, its full rack stops the other too. Give these racks overflow space, and no"
                " capacity."
            )


def _left_behind(cell: Cell) -> Iterator[str]:
    """Components without their partners stay when an assembly runs out, and may fill a rack for good."""
    shared = {
        outlet.rack.name
        for outlets in cell.outlets.values()
        for outlet in outlets
        if not outlet.certain and len(cell.operations[outlet.rack.operation].buffers) > 1
    }
    periods = cell.periods if shared else ()
    ended = {name for it in periods for name in shared if not it.cell.buffers[name].rate_per_s}
    if racks := sorted(shared if cell.for_orders else ended):
        yield (
            f"Components that are left in {some(racks)} when demand there ends could stop what else is made"
            " of them. Give these racks overflow space, and no capacity."
        )
