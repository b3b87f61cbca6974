"""The finite racks that each operation fills, and how those that share one divide its places.

docs/theory.md has the argument that no rack is overfilled and no rework loop jams.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from cellctl.cell.graph import components
from cellctl.cell.model import Buffer, Operation, Outlet, Part

_SHARED_OUT = 3
"""The machines that share a rack may together have one place in this many promised at a time.

Smaller shares would let a backlog pack a rework loop so full that its runs get too short to keep up.
"""


class Delivery(NamedTuple):
    places: int
    """The most that one piece sends to the rack."""
    certain: bool
    """Every piece sends just so many."""


Deliveries = dict[str, Delivery]
"""By rack."""


@dataclass(frozen=True)
class Routing:
    """Where pieces go, whatever the racks hold."""

    sent: dict[str, Deliveries]
    """By operation."""
    raw: frozenset[str]
    """The racks that raw parts arrive in. Nothing can hold those back, so they overflow to the floor."""


def routing_of(parts: Mapping[str, Part]) -> Routing:
    entering = {name: {p.route[0].buffers[0].name: Delivery(1, True)} for name, p in parts.items() if p.route}
    routeless = {
        name: [other for other in (*part.split, *part.yields) if not parts[other].route]
        for name, part in parts.items()
        if not part.route
    }
    for (name,) in reversed(components(routeless)):
        entering[name] = _finishing(parts[name], entering)
    sent = {}
    for part in parts.values():
        for operation in part.route:
            following = part.steps[operation.step][0] if operation.step < len(part.steps) else None
            sent[operation.name] = (
                {following.buffers[0].name: Delivery(1, True)} if following else _finishing(part, entering)
            )
    raw = (rack for name, p in parts.items() if p.is_raw and not p.from_store for rack in entering[name])
    return Routing(sent, frozenset(raw))


def _finishing(part: Part, entering: Mapping[str, Deliveries]) -> Deliveries:
    ways = [entering[name] for name in part.split]
    if part.kept:
        ways += [{rack: Delivery(1, True)} for rack in part.assembled_in]
    if part.sold is not None:
        ways.append({})
    if part.kept and not part.assembled_in:
        apart: Deliveries = {}
        for name, pieces in part.yields.items():
            for rack, (places, certain) in entering[name].items():
                so_far = apart.get(rack, Delivery(0, True))
                apart[rack] = Delivery(so_far.places + pieces * places, so_far.certain and certain)
        ways.append(apart)
    if len(ways) == 1:
        return ways[0]
    most: dict[str, int] = {}
    for way in ways:
        for rack, delivery in way.items():
            most[rack] = max(most.get(rack, 0), delivery.places)
    return {rack: Delivery(places, False) for rack, places in most.items()}


class Feeder(NamedTuple):
    operation: Operation
    delivery: Delivery
    returns: bool
    """It closes a loop of finite racks at this one."""


class FedRack(NamedTuple):
    buffer: Buffer
    takers: Sequence[Operation]
    feeders: list[Feeder]


def outlets_of(parts: Mapping[str, Part]) -> dict[str, tuple[Outlet, ...]]:
    """By operation. One that fills no finite rack is left out."""
    outlets: dict[str, tuple[Outlet, ...]] = {}
    for rack in _fed_racks(parts):
        for name, outlet in _shared_out(*rack):
            outlets[name] = (*outlets.get(name, ()), outlet)
    return outlets


def capacities_for(parts: Mapping[str, Part], counts: Mapping[str, int]) -> dict[str, int]:
    """What each rack must hold for all its feeders to fill it to that count, with the places kept free."""
    capacities = dict(counts)
    for buffer, takers, feeders in _fed_racks(parts):
        while (name := buffer.name) in counts:
            outlets = _shared_out(replace(buffer, capacity=capacities[name]), takers, feeders)
            short = max((counts[name] - it.limit for _, it in outlets if it.limit is not None), default=0)
            if short <= 0:
                break
            capacities[name] += short
    return capacities


def _fed_racks(parts: Mapping[str, Part]) -> list[FedRack]:
    operations = {operation.name: operation for part in parts.values() for operation in part.route}
    leading = (b for o in operations.values() if o.leads for b in o.buffers)
    finite = {b.name: b for b in leading if b.capacity and not b.is_store}
    if not finite:
        return []
    routing = routing_of(parts)
    fills = {
        name: {
            rack: Delivery(places * operations[name].multiple, certain)
            for rack, (places, certain) in deliveries.items()
            if rack in finite and rack not in routing.raw
        }
        for name, deliveries in routing.sent.items()
    }
    takers = {b.name: step for part in parts.values() for step in part.steps for b in step[0].buffers}
    edges = {name: [it.name for rack in racks for it in takers[rack]] for name, racks in fills.items()}
    loop_of = {name: number for number, group in enumerate(components(edges)) for name in group}
    feeders: dict[str, list[Feeder]] = {}
    for name, racks in fills.items():
        for rack, delivery in racks.items():
            returns = loop_of[name] == loop_of[finite[rack].operation]
            feeders.setdefault(rack, []).append(Feeder(operations[name], delivery, returns))
    return [FedRack(finite[rack], takers[rack], its_feeders) for rack, its_feeders in feeders.items()]


def _shared_out(
    buffer: Buffer, takers: Sequence[Operation], feeders: list[Feeder]
) -> Iterator[tuple[str, Outlet]]:
    """Each machine may have a share of the places promised at a time, and leaves the others theirs."""
    assert buffer.capacity is not None
    least_shares: dict[str, int] = {}
    for operation, delivery, _ in feeders:
        least_shares[operation.machine] = max(least_shares.get(operation.machine, 0), delivery.places)
    # A rack with too few for a run may lack room for a whole yield, and then neither side can move.
    (first, *others) = (feeder.delivery for feeder in feeders)
    needed, each = max(buffer.for_pieces(taker.lot) for taker in takers), buffer.per_piece
    step = math.gcd(each, first.places) if first.certain and not others and isinstance(each, int) else 1
    least = (
        needed
        - step
        + max(
            feeder.delivery.places + _kept_free(feeder, feeders, least_shares, buffer) for feeder in feeders
        )
    )
    more = max(0, buffer.capacity - least) // (_SHARED_OUT * len(least_shares))
    shares = {machine: places + more for machine, places in least_shares.items()}
    for feeder in feeders:
        operation, (places, certain), _ = feeder
        yield (
            operation.name,
            Outlet(
                rack=buffer,
                emptied_by=max(takers, key=lambda it: it.machine == operation.machine).machine,
                places=places,
                certain=certain and not others,
                limit=None
                if _takes_it_back(feeder, buffer)
                else buffer.capacity - _kept_free(feeder, feeders, shares, buffer),
                share=shares[operation.machine] if len(shares) > 1 else None,
                least_capacity=max(least, places // operation.multiple * operation.lot if certain else 0),
                pack=operation.multiple,
                needed_below=needed,
                returns=feeder.returns,
            ),
        )


def _takes_it_back(feeder: Feeder, buffer: Buffer) -> bool:
    """A piece that returns to the rack that it came from has left its own place free."""
    return feeder.operation.buffers[0].name == buffer.name and feeder.delivery.places == 1


def _kept_free(feeder: Feeder, feeders: list[Feeder], shares: Mapping[str, int], buffer: Buffer) -> int:
    def of_others(machine: str) -> int:
        return sum(shares.values()) - shares[machine]

    kept = of_others(feeder.operation.machine)
    if feeder.returns:
        return kept
    # What enters a loop must also leave room for its returning piece, as that piece's machine will see it.
    loops = (other for other in feeders if other.returns and not _takes_it_back(other, buffer))
    return kept + max((of_others(it.operation.machine) + it.delivery.places for it in loops), default=0)
