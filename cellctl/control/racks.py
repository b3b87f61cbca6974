"""How much room there is in the racks that this machine fills."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellctl.cell.model import Machine, Outlet
from cellctl.control.inputs import Inputs
from cellctl.policy.copyable import Copyable
from cellctl.policy.room import Room

_MOMENTS = 16
"""Pieces that are made within one part in this many of their time on the way are remembered together.

That keeps the state small, and a place promised for at most 6% too long.
"""


@dataclass(frozen=True, slots=True)
class Filling:
    count: int | None = None
    """The last that was known."""
    on_the_way: tuple[tuple[float, int], ...] = ()
    """What that count may not show: when pieces were seen to be made, and the places that they may take."""


@dataclass(slots=True)
class Racks(Copyable):
    fillings: dict[str, Filling] = field(default_factory=dict)
    trusting: bool = False
    """A rack that has never been counted is no limit. So it is after an upgrade from a release that did not
    read them, since the broker or a firewall may not let the count through yet."""

    def sent(self, outlets: tuple[Outlet, ...], pieces: int, inputs: Inputs, work_s: float) -> None:
        for outlet in outlets:
            name, places = outlet.rack.name, pieces * outlet.places // outlet.pack
            before = self.fillings.get(name) or Filling()
            earlier, moment_s = before.on_the_way, _lag_s(outlet, inputs) / _MOMENTS
            counted = inputs.counts.get(name) is not None and moment_s
            if earlier and (not counted or earlier[-1][0] // moment_s == work_s // moment_s):
                earlier, places = earlier[:-1], places + earlier[-1][1]
            self.fillings = self.fillings | {name: Filling(before.count, (*earlier, (work_s, places)))}

    def read(self, outlets: Mapping[str, Outlet], inputs: Inputs, work_s: float) -> None:
        """`outlets` has one for each rack. While a count is unknown, what is made adds to the last one."""
        for name, outlet in outlets.items():
            count, before = inputs.counts.get(name), self.fillings.get(name) or Filling()
            if count is None or (count == before.count and not before.on_the_way):
                continue
            # Whatever has come in was ours, unless others fill it too. A pack may hold older pieces.
            unsure = outlet.share is not None or outlet.pack > 1
            arrived = 0 if unsure or before.count is None else max(0, count - before.count)
            counted_s = work_s - _lag_s(outlet, inputs) + 1e-6
            on_the_way = []
            for made_s, places in before.on_the_way:
                if places > arrived and made_s > counted_s:
                    on_the_way.append((made_s, places - arrived))
                arrived = max(0, arrived - places)
            self.fillings = self.fillings | {name: Filling(count, tuple(on_the_way))}

    def rooms(self, machine: Machine, inputs: Inputs) -> dict[str, Room]:
        """By operation, where room is limited."""
        return {name: room for name, its in machine.outlets.items() if (room := self.room(its, inputs))}

    def room(self, outlets: tuple[Outlet, ...], inputs: Inputs) -> Room | None:
        """None is no limit. A rack is none if its count is not wired, or if it is too small to be kept to."""
        least = None
        for outlet in outlets:
            name = outlet.rack.name
            filling = self.fillings.get(name) or Filling()
            if name not in inputs.counts or not outlet.fits or (filling.count is None and self.trusting):
                continue
            free = 0 if filling.count is None else outlet.free(filling.count)
            if free is None:
                continue
            # However few the last pieces were, they may have filled a pack and sent it off.
            taken = sum(places for _, places in filling.on_the_way)
            taken += -taken % outlet.places if outlet.pack > 1 else 0
            pieces = max(0, free - taken) // outlet.places * outlet.pack
            may_clear = filling.on_the_way and free >= outlet.places and inputs.counts[name] is not None
            if least is None or pieces < least.pieces or not (pieces or may_clear):
                clearer_s = filling.on_the_way[0][0] + _lag_s(outlet, inputs) if may_clear else None
                most = (outlet.free(outlet.needed_below - 1) or 0) // outlet.places * outlet.pack
                is_full = not pieces and (outlet.certain or not may_clear)
                pace_s = _lag_s(outlet, inputs) / max(1, free // outlet.places * outlet.pack)
                least = Room(pieces, name, most, is_full, clearer_s, pace_s)
        return least

    def keep_only(self, outlets: Mapping[str, Outlet]) -> None:
        self.fillings = {name: filling for name, filling in self.fillings.items() if name in outlets}


def _lag_s(outlet: Outlet, inputs: Inputs) -> float:
    """A piece that was made longer ago than this is in the count."""
    return outlet.rack.transport_s + inputs.ages_s.get(outlet.rack.name, 0.0)
