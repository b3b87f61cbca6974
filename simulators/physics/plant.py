"""A whole cell: its racks, its machines, its raw arrivals, and what the scenario does to them.

Time here is working time. Shutdowns and the hours outside the calendar do not exist for it.
"""

import math
from collections import deque
from collections.abc import Callable
from random import Random

from cellctl.cell.calendar import Calendar
from cellctl.cell.graph import components
from cellctl.cell.model import Cell, Operation, Period
from cellctl.cell.outlets import routing_of
from simulators.physics.agenda import Agenda
from simulators.physics.crews import CrewAtWork, Window, always
from simulators.physics.lumps import Lumps, Source, Stream
from simulators.physics.racks import FULL_STORE, Rack, Stock
from simulators.physics.routing import Router
from simulators.physics.station import Station
from simulators.physics.supply import Supply
from simulators.physics.tooling import Tooling
from simulators.physics.tools import ToolRoom
from simulators.scenario import Breakdown, ScenarioFile, Stop


class Plant:
    """`working_s` turns the scenario's times, which are read off the wall clock, into the plant's.

    `window_of` says when a machine's or a crew's own hours are. Without it, all are always at work.
    """

    def __init__(
        self,
        cell: Cell,
        scenario: ScenarioFile,
        seed: int,
        working_s: Callable[[float], float] = float,
        lumps: bool = False,
        window_of: Callable[[Calendar], Window] | None = None,
    ) -> None:
        self.cell = cell
        self._working_s = working_s
        self._demanded = dict.fromkeys(cell.parts, 0.0)
        self._demand_since_s = 0.0
        self.agenda = agenda = Agenda()
        self.stock = Stock()
        self.lumps = Lumps(self.stock, lumps and not scenario.rejects)
        self._streams, self._ranks = _streams(cell)
        self._factor = 1.0
        self._dates = 0

        def stream(purpose: str) -> Random:
            # A stream for each purpose, so that two policies meet the same breakdowns and arrivals.
            return Random(f"{seed} {purpose}")

        transport = stream("transport").random
        self.racks = {
            name: Rack(buffer, agenda, transport, self._streams[buffer.part])
            for name, buffer in cell.buffers.items()
        }
        if any(buffer.capacity for buffer in cell.buffers.values()):
            for name in routing_of(cell.parts).raw:
                self.racks[name].overflows = True
        self.routers: dict[str, Router] = {}
        for name, part in cell.parts.items():
            random = stream(f"split {name}") if scenario.splits == "random" and part.split else None
            self.routers[name] = Router(part, self.stock, self.racks, self.routers.__getitem__, random)
            if cell.for_orders:
                self.routers[name].picks = deque()
            elif part.wait_after_s:
                self.routers[name].rest_with(agenda)
        self.supplies = {
            name: Supply(
                self.routers[name],
                agenda,
                stream(name) if scenario.arrivals == "poisson" else None,
                Source(self._streams[name], -1, self.routers[name].entry_places()),
            )
            for name, part in cell.parts.items()
            if part.is_raw
        }
        self.stations = {
            machine.name: Station(
                machine,
                {o.name: self._tooling(o, scenario) for o in machine.operations},
                agenda,
                self.stock,
                _variation(scenario.variation, stream(f"times {machine.name}")),
                self.lumps,
            )
            for machine in cell.working_machines
        }
        self.windows = {
            name: window_of(it.calendar) if window_of and it.calendar else always
            for name, it in cell.machines.items()
        }
        self.crews = {
            name: CrewAtWork(
                crew.size,
                window_of(crew.calendar) if window_of and crew.calendar else always,
                {self.stations[it]: self.windows[it] for it in crew.machines if it in self.stations},
                agenda,
            )
            for name, crew in cell.crews.items()
        }
        self.tools = ToolRoom(cell, self.stations)
        self._fill(scenario)
        for stop in scenario.stops:
            if stop.machine in self.stations:
                agenda.book(working_s(stop.at), self._stop, (stop, stop.at))
        for refusal in scenario.refusals:
            if refusal.machine in self.stations:
                refused, operations = self.stations[refusal.machine].refused, refusal.operations(cell)
                agenda.book(working_s(refusal.at), lambda _, it: it[0].update(it[1]), (refused, operations))
                until_s = working_s(refusal.at + refusal.lasts)
                agenda.book(until_s, lambda _, it: it[0].subtract(it[1]), (refused, operations))
        for index, breakdown in enumerate(scenario.breakdowns):
            if breakdown.machine in self.stations:
                self._book_breakdown(0.0, (breakdown, stream(f"breakdown {index}")))
        for change in scenario.demand_changes:
            agenda.book(working_s(change.at), self._scale_demand, change.factor)

    def demanded(self, now_s: float) -> dict[str, float]:
        """By part, the pieces that should have finished its route so far."""
        return {name: self.demanded_of(name, now_s) for name in self.cell.parts}

    def demanded_of(self, part: str, now_s: float) -> float:
        span_s = (now_s - self._demand_since_s) * self._factor
        return self._demanded[part] + self.cell.parts[part].rate_per_s * span_s

    def follow_demand(self, now_s: float, cell: Cell) -> None:
        """Take the rates of another version of the same cell."""
        self.lumps.end_all(now_s)
        self._demanded, self._demand_since_s, self.cell = self.demanded(now_s), now_s, cell
        for name, router in self.routers.items():
            router.follow_demand(cell.parts[name], self._demanded[name])
        self._scale_demand(now_s, self._factor)
        self._send_last_packs(now_s)

    def follow_dates(self, cell: Cell, wall_s: float, working_s: Callable[[float], float]) -> None:
        """Take the cell's rates at this Unix time, and book the later ones at `working_s` of their dates."""
        self._dates = booking = self._dates + 1
        self.follow_demand(self.agenda.now_s, cell.at(wall_s))

        def change(now_s: float, period: Period) -> None:
            if booking == self._dates:
                self.follow_demand(now_s, period.cell)

        for period in cell.periods[cell.period_at(wall_s) + 1 :]:
            self.agenda.book(working_s(period.from_s), change, period)

    def _send_last_packs(self, now_s: float) -> None:
        """A container that was begun before its part ran out goes on as it is, or else waits outside."""
        for station in self.stations.values():
            for tooling in station.toolings.values():
                bound_for: list[Rack] = []
                for _ in range(tooling.pack_up(0)):
                    if tooling.next_rack is None:
                        tooling.router.finish(now_s, bound_for)
                    else:
                        bound_for.append(tooling.next_rack)
                for rack in bound_for:
                    if not rack.send(now_s):
                        rack.wait_outside(now_s)

    def _scale_demand(self, now_s: float, factor: float) -> None:
        self._demanded, self._demand_since_s, self._factor = self.demanded(now_s), now_s, factor
        for name, supply in self.supplies.items():
            supply.set_rate(now_s, self.cell.parts[name].raw_per_s * factor)

    def _tooling(self, operation: Operation, scenario: ScenarioFile) -> Tooling:
        reject_share = scenario.rejects.get(operation.machine, 0.0)
        part = self.cell.parts[operation.part]
        following = part.steps[operation.step : operation.step + 1]
        next_rack = self.racks[following[0][0].buffers[0].name] if following else None
        outlets = {next_rack: 1} if next_rack else self.routers[part.name].exit_places()
        tooling = Tooling(
            operation,
            operation.time_s * operation.batch * scenario.time_factor.get(operation.machine, 1.0),
            tuple((self.racks[buffer.name], 0) for buffer in operation.buffers),
            None,
            next_rack,
            self.routers[part.name],
            Source(self._streams[part.name], self._ranks[part.name] + operation.step, outlets),
            len(part.steps[operation.step - 1]),
            reject_share=reject_share,
            moves_singly=operation.multiple == 1 and not reject_share,
            is_even=operation.batch == 1 and all(isinstance(b.per_piece, int) for b in operation.buffers),
        )
        tooling.prepare(1)
        (rack, pieces), *others = tooling.inputs
        if tooling.is_even and pieces == 1 and not (others or rack.capacity or rack.buffer.is_store):
            tooling.plain_input = rack
        return tooling

    def _fill(self, scenario: ScenarioFile) -> None:
        for name, rack in self.racks.items():
            buffer = rack.buffer
            rack.level = rack.peak = scenario.initial_stock.get(name, 0)
            if not buffer.is_store:
                self.stock.add(0.0, rack.level, rack.level * buffer.holding_cost)
            elif name not in scenario.initial_stock:
                least = max(buffer.for_pieces(taker.lot) for taker in self.cell.takers[name])
                rack.level, rack.refilled = buffer.capacity or max(FULL_STORE, least), True

    def _halt(self, now_s: float, machine: str, for_s: float) -> None:
        station = self.stations[machine]
        station.halt(now_s)
        self.agenda.book(now_s + for_s, lambda at_s, _: station.resume(at_s))

    def _stop(self, now_s: float, occasion: tuple[Stop, float]) -> None:
        stop, at_s = occasion
        if (lasts_s := self._working_s(at_s + stop.lasts) - now_s) > 0:
            self._halt(now_s, stop.machine, lasts_s)
        if stop.every is not None:
            at_s += stop.every
            self.agenda.book(self._working_s(at_s), self._stop, (stop, at_s))

    def _book_breakdown(self, now_s: float, source: tuple[Breakdown, Random]) -> None:
        breakdown, random = source
        self.agenda.book(now_s + random.expovariate(1 / breakdown.mtbf), self._break_down, source)

    def _break_down(self, now_s: float, source: tuple[Breakdown, Random]) -> None:
        breakdown, random = source
        repair_s = random.expovariate(1 / breakdown.mttr)
        self._halt(now_s, breakdown.machine, repair_s)
        self._book_breakdown(now_s + repair_s, source)


def _streams(cell: Cell) -> tuple[dict[str, Stream], dict[str, int]]:
    """By part: its stream, and the steps before its route if all parts stood in the order of the flow."""
    feeds = {
        name: [*part.split, *part.yields, *(cell.takers[rack][0].part for rack in part.assembled_in)]
        for name, part in cell.parts.items()
    }
    ranks, steps = {}, 0
    for name in (name for group in components(feeds) for name in group):
        ranks[name], steps = steps, steps + len(cell.parts[name].steps)
    meets = {name: list(fed) for name, fed in feeds.items()}
    for name, fed in feeds.items():
        for other in fed:
            meets[other].append(name)
    streams: dict[str, Stream] = {}
    for group in components(meets):
        streams |= dict.fromkeys(group, Stream())
    return streams, ranks


def _variation(coefficient: float, random: Random) -> Callable[[int], float] | None:
    """Log-normal factors with mean 1, for the mean time of so many pieces."""
    if not coefficient:
        return None

    def factor(pieces: int) -> float:
        variance = math.log1p(coefficient**2 / pieces)
        return random.lognormvariate(-variance / 2, math.sqrt(variance))

    return factor
