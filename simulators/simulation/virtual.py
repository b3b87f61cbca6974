"""The real controllers on the simulated plant, in virtual time."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from heapq import heappush
from itertools import chain, islice

from cellctl.analysis.bounds import buffer_bounds, period_figures, steady_bounds
from cellctl.analysis.loads import require_capacity
from cellctl.analysis.periods import controller_bounds
from cellctl.cell.book import Book
from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell, Machine
from cellctl.control.core import Controller
from cellctl.control.demand_change import take_up_demand
from cellctl.control.events import Event
from cellctl.control.handshake import RUN, STOP, Command, following
from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.state import State, Step, first_state
from cellctl.policy.needs import Needs
from simulators.physics.crews import Window, always
from simulators.physics.plant import Plant
from simulators.physics.station import Station
from simulators.plc import SoftPlc
from simulators.scenario import ScenarioFile, no_scenario
from simulators.simulation.figures import Figures, Summary
from simulators.simulation.fluid import is_the_papers_model
from simulators.simulation.model import Reading
from simulators.simulation.planning import Planning
from simulators.simulation.room_waits import RoomWaits
from simulators.simulation.schedule import Row, Schedule
from simulators.simulation.timeline import Timeline

Bounds = tuple[Mapping[str, int], Mapping[str, int]]
"""A controller's `bounds` and `steady_bounds`."""
Listener = Callable[[float, str, Event], None]
"""Told the plant's time, the machine and each event of its controller."""


class VirtualLink:
    """Joins one controller to its PLC by a link that is instant and never fails."""

    def __init__(self, simulation: "Simulation", station: Station, bounds: Bounds) -> None:
        machine = station.machine
        self._recipes = recipes = {name: number for number, name in enumerate(machine.by_name, 1)}
        self.controller = self._controller(machine, bounds)
        self.state = first_state(0.0)
        self.plc = SoftPlc(station, recipes, simulation.scenario.command_latency)
        self.plc.hear(0.0, self.controller.settings.controller_id, 1)
        self.plc.on_change = station.on_last_pieces = self.wake
        self._simulation = simulation
        self._agenda = simulation.plant.agenda
        self._racks = [simulation.plant.racks[buffer.name] for buffer in machine.buffers]
        self._filled = [simulation.plant.racks[name] for name in machine.fills]
        self._counted = [(rack.buffer.name, rack) for rack in dict.fromkeys([*self._racks, *self._filled])]
        self._inputs, self._now = Inputs(None, {}), Now(0.0, 0.0)
        """Filled in anew for each step, which keeps neither."""
        scenario = simulation.scenario
        self._told = Counter[str]() if scenario.rejects.get(machine.name) else None
        """The rejected pieces that the controller knows of."""
        self._punctual = not (scenario.variation or scenario.time_factor or scenario.command_latency)
        self._draws_on_stores = any(operation.from_store for operation in machine.operations)
        self._woken = self._watching = False
        self._watcher = f"\0{machine.name}"
        """Its name at the racks, where its machine may be waiting too."""
        self._wake_from: Mapping[str, int] = {}
        self._alarm_s = math.inf
        cell, timeline = simulation.cell, simulation.timeline
        clock = cell.clock_of(machine) if machine.calendar else None
        self._own_time = clock and OwnTime(cell.calendar, clock, timeline.wall_s)
        self._windows = [
            simulation.plant.windows[machine.name],
            station.crew.window if station.crew else always,
        ]
        """The machine's hours, and its crew's."""
        self._keeps_hours = self._windows != [always, always]
        for window in self._windows if self._keeps_hours else ():
            self._at_change_of_shift(0.0, window)
        self.wake(0.0)

    def _at_change_of_shift(self, now_s: float, window: Window) -> None:
        if now_s:
            self.scan(now_s)
        if (next_s := window(now_s)[1]) < math.inf:
            self._agenda.book(next_s, self._at_change_of_shift, window)

    def _work_s(self, now_s: float) -> float:
        cell_s = now_s + self._simulation.work_lead_s
        return self._own_time.own_s(cell_s) if self._own_time else cell_s

    def _controller(self, machine: Machine, bounds: Bounds) -> Controller:
        own, steady = ({b.name: it[b.name] for b in machine.buffers if b.name in it} for it in bounds)
        return Controller(
            machine,
            Settings(
                self._recipes,
                bounds=own,
                steady_bounds=steady,
                answer_s=math.inf,
                setter_queue_s=machine.setters.queue_s if machine.setters else 0.0,
            ),
        )

    def follow_demand(self, now_s: float, cell: Cell, bounds: Bounds) -> None:
        before = self.controller.machine
        self.controller = controller = self._controller(cell.machines[before.name], bounds)
        work_s = self._work_s(now_s)
        self.state = controller.adopt(take_up_demand(self.state, before, controller.machine, work_s))
        self.wake(now_s)

    def follow_needs(self, now_s: float, needs: Needs) -> None:
        needs = needs.on_clock(self._own_time.own_s) if self._own_time else needs
        if needs != self.controller.settings.needs:
            self.controller = Controller(
                self.controller.machine, replace(self.controller.settings, needs=needs)
            )
            self.state = self.controller.adopt(self.state)
            self.wake(now_s)

    def wake(self, now_s: float) -> None:
        if not self._woken:
            self._woken = True
            heappush(self._agenda.heap, (now_s, next(self._agenda.order), self.scan, None))

    def _wake_if_enough(self, now_s: float) -> None:
        racks = self._simulation.plant.racks
        for name, count in self._wake_from.items():
            if racks[name].level >= count:
                self.wake(now_s)

    def _ring(self, now_s: float, due: Now) -> None:
        if now_s == self._alarm_s:
            self._alarm_s = math.inf
            self.scan(now_s, due)

    def scan(self, now_s: float, due: Now | None = None) -> None:
        simulation, plc, station = self._simulation, self.plc, self.plc.station
        self._woken = False
        if simulation.plant.lumps.streams:
            simulation.plant.lumps.catch_up(now_s)
        # The link is instant, so no change at the machine excuses a command that has to be refused.
        plc.beat = following(plc.beat)
        if self._draws_on_stores:
            simulation.figures.owed.note(now_s, station.set_up_for)
        if self._watching:
            self._unwatch()
        inputs, now = self._inputs, self._now
        now.link_s, now.work_s = now_s + simulation.link_lead_s, now_s + simulation.work_lead_s
        now.working = simulation.working
        if self._keeps_hours:
            is_on, setters_on = (window(now_s)[0] for window in self._windows)
            now.work_s, now.working = self._work_s(now_s), now.working and is_on
            now.setters_off = station.crew is not None and not (is_on and setters_on)
            station.keep_hours(now_s, is_on)
        if due is not None:  # Rounding must not wake a controller a moment before the time that it asked for.
            now.link_s, now.work_s = max(now.link_s, due.link_s), max(now.work_s, due.work_s)
        inputs.plc, counts, inputs.dips = plc.status(now_s), inputs.counts, {}
        for name, rack in self._counted:
            counts[name] = rack.level
        for rack, _ in station.toolings[station.set_up_for].inputs if station.set_up_for else ():
            if (low := rack.dip()) is not None:
                inputs.dips[rack.buffer.name] = low
        inputs.rejected = None
        if self._told is not None and not station.in_run:
            rejected = Counter({name: int(it.rejected) for name, it in station.toolings.items()})
            inputs.rejected, self._told = rejected - self._told, rejected
            if inputs.rejected and simulation.planning is not None:
                simulation.planning.note_rejects(now_s)
        job = self.state.job
        step = self.controller.advance(self.state, inputs, now, simulation.listener is not None)
        if simulation.planning is not None and job is not None and job.begun and job is not self.state.job:
            simulation.planning.note_job_ended(now_s)
        if simulation.listener is not None:
            for event in step.events:
                simulation.listener(now_s, station.machine.name, event)
        if simulation.room_waits is not None:
            stopped = step.waiting == "refused" or station.activity == "down"
            simulation.room_waits.note(
                station.machine.name, next(iter(step.full_racks), None), stopped, now_s
            )
        if step.command is not None:
            if self._filled and step.command.code == RUN:
                station.last_pieces = self._last_pieces(step.command.quota, inputs)
            self._send(now_s, step.command)
        if step.wake_from:
            self._wake_from = step.wake_from
            self._watch(now_s, self._wake_if_enough, step.wake_from)
        if step.waiting in ("pieces", "refused", "room"):
            if step.wake_from is None:
                self._watch(now_s, self.wake, None)
            for rack in self._filled if step.wake_from is None or step.waiting == "room" else ():
                if self.wake not in rack.waiting_for_room:
                    rack.waiting_for_room.append(self.wake)
                    rack.want_room(now_s)
        if step.wake_link_s is not None or step.wake_work_s is not None:
            self._set_alarm(now_s, step)

    def _set_alarm(self, now_s: float, step: Step) -> None:
        simulation = self._simulation
        by_link_s = math.inf if step.wake_link_s is None else step.wake_link_s - simulation.link_lead_s
        by_work_s = math.inf if step.wake_work_s is None else step.wake_work_s
        if self._own_time and by_work_s < math.inf:
            by_work_s = self._own_time.cell_s(by_work_s) + 1e-3  # Dates round, and must not wake it early.
        by_work_s -= simulation.work_lead_s
        if (at_s := max(now_s, min(by_link_s, by_work_s))) < self._alarm_s:
            self._alarm_s = at_s
            link_first = by_link_s < by_work_s
            asked = Now(step.wake_link_s or 0.0, 0.0) if link_first else Now(0.0, step.wake_work_s or 0.0)
            self._agenda.book(at_s, self._ring, asked)

    def _last_pieces(self, quota: int, inputs: Inputs) -> int:
        """Live, a controller sees each piece made. That changes what it does only where a run uses up its
        room, and then only for the pieces that may still be on the way at its end."""
        job, machine = self.state.job, self.controller.machine
        outlets = machine.outlets.get(job.operation, ()) if job else ()
        if job is None or (room := self.state.racks.room(outlets, inputs)) is None or room.pieces > quota:
            return 0
        transport_s = max(outlet.rack.transport_s for outlet in outlets)
        return math.ceil(1.3 * transport_s / machine.by_name[job.operation].time_s) + 1 if transport_s else 0

    def _send(self, now_s: float, command: Command) -> None:
        """The controller's steps take most of the time, so one is saved for each command: its acceptance is
        seen together with its end, as over a real link. All that an acceptance starts is the allowance for
        being overdue. So it is seen at once if the machine may be slow, or after two pieces until empty."""
        job, plc = self.state.job, self.plc
        if command.code is STOP or not (
            self._punctual or (command.code is RUN and job and job.quota is None)
        ):
            plc.receive(now_s, command)
            return
        self._woken = True
        plc.receive(now_s, command)
        self._woken = False
        if not plc.is_busy:
            self.wake(now_s)
        elif job is not None and not self._punctual:
            two_pieces_s = 2 * plc.station.toolings[job.operation].time_s
            self._agenda.book(now_s + two_pieces_s, self._see_acceptance, command.seq)

    def _see_acceptance(self, now_s: float, seq: int) -> None:
        if (work := self.state.exchange.work) is not None and work.command.seq == seq and not work.accepted:
            self.wake(now_s)

    def _watch(self, now_s: float, wake: Callable[[float], None], counts: Mapping[str, int] | None) -> None:
        """For these counts, or else for any piece."""
        self._watching = True
        for rack in self._racks:
            rack.on_piece[self._watcher] = wake
            if self._simulation.plant.lumps.allowed and (counts is None or rack.buffer.name in counts):
                rack.want(now_s, self._watcher, 0 if counts is None else counts[rack.buffer.name])

    def _unwatch(self) -> None:
        self._watching = False
        for rack in self._racks:
            rack.on_piece.pop(self._watcher, None)
            rack.wanted.pop(self._watcher, None)


class Simulation:
    """`duration_s` and `warmup_s` are calendar time. The plant's own time runs from 0 to `end_s`."""

    def __init__(
        self,
        cell: Cell,
        duration_s: float,
        warmup_s: float = 0.0,
        scenario: ScenarioFile | None = None,
        seed: int = 0,
        listener: Listener | None = None,
        bounds: Mapping[str, int] | None = None,
        lumps: bool = False,
        book: Book | None = None,
    ) -> None:
        self.scenario = scenario or no_scenario()
        self.listener = listener
        self.timeline = Timeline(cell, self.scenario)
        self.start_s, self.end_s = self.timeline.measured_s(duration_s, warmup_s)
        self.cell = cell = self.timeline.reached(cell, duration_s)
        require_capacity(cell)
        lumps = lumps and not is_the_papers_model(cell, self.scenario)
        self.plant = Plant(
            cell.at(self.timeline.wall_s),
            self.scenario,
            seed,
            self.timeline.working_s,
            lumps,
            self.timeline.window_of,
        )
        self._schedules: list[Schedule] = []
        self.figures = Figures(self.plant, self.start_s, self.end_s)
        self.room_waits = RoomWaits(self.plant, self.start_s) if cell.outlets else None
        self.working = True
        self.link_lead_s = self.work_lead_s = 0.0
        """How far the controllers' two clocks are ahead of the plant's."""
        self.bounds = buffer_bounds(cell) if bounds is None else bounds
        self._book_break(0.0)  # Before the first scans, in case the simulation begins outside working time.
        self._figures_in = cache(lambda period: period_figures(cell.periods[period].cell))
        limits = (
            self._bounds_in(0) if cell.periods else (self.bounds, steady_bounds(cell) if self.bounds else {})
        )
        self.links = {
            name: VirtualLink(self, station, limits) for name, station in self.plant.stations.items()
        }
        self.planning = None
        if cell.for_orders:
            self.planning = Planning(
                self.plant, book or Book(()), self.timeline, duration_s, self._look, self._tell
            )
            self.figures.on_mark = self.planning.shipping.note_stock
        for period in range(1, len(cell.periods)):
            at_s = self.timeline.working_by_s(cell.periods[period].from_s)
            self.plant.agenda.book(at_s, self._change_demand, period)
        for at_s, lasts_s in self.timeline.shutdowns:
            self.plant.agenda.book(at_s, self._shut_down, lasts_s)

    def run_until(self, plant_s: float) -> None:
        self.plant.agenda.run_until(min(plant_s, self.end_s))

    def run(self) -> Summary:
        self.run_until(self.end_s)
        summary = self.figures.summary(
            sum(link.plc.violations for link in self.links.values()) + self.plant.tools.violations
        )
        if summary["violations"]:
            breaches = (f"{name}: {what}" for name, link in self.links.items() for what in link.plc.breaches)
            summary["breaches"] = list(islice(chain(self.plant.tools.breaches, breaches), 10))
        if self.room_waits is not None:
            self.room_waits.add_to(summary, self.end_s)
        for name, bound in self.bounds.items():
            if not self.cell.buffers[name].is_store:
                summary["buffers"][name]["bound"] = bound
        if self.planning is not None:
            self.planning.add_to(summary, self.start_s)
        return summary | {"lumps": bool(self.plant.lumps.streams)}

    def keep_schedule(self) -> None:
        self._schedules = [Schedule(station) for station in self.plant.stations.values()]

    def schedule(self) -> list[Row]:
        now_s = self.plant.agenda.now_s
        self.plant.lumps.catch_up(now_s)
        return [row for schedule in self._schedules for row in schedule.rows(now_s)]

    def reading(self) -> Reading:
        return self.figures.reading()

    def _look(self, now_s: float) -> dict[str, State]:
        self._scan_all(now_s)
        return {name: link.state for name, link in self.links.items()}

    def _tell(self, now_s: float, needs: Mapping[str, Needs]) -> None:
        for name, link in self.links.items():
            link.follow_needs(now_s, needs[name])

    def _bounds_in(self, period: int) -> Bounds:
        before = self._figures_in(period - 1) if period else None
        bounds, steady = controller_bounds(before, self._figures_in(period))
        return bounds, steady_bounds(self.cell.periods[period].cell) or steady

    def _change_demand(self, now_s: float, period: int) -> None:
        cell, bounds = (
            self.cell.periods[period].cell,
            self._bounds_in(period),
        )
        self.plant.follow_demand(now_s, cell)
        for link in self.links.values():
            link.follow_demand(now_s, cell, bounds)

    def _shut_down(self, now_s: float, lasts_s: float) -> None:
        for station in self.plant.stations.values():
            station.halt(now_s)
        self._scan_all(now_s)
        self.link_lead_s += lasts_s
        self.work_lead_s += lasts_s
        for station in self.plant.stations.values():
            station.resume(now_s)

    def _book_break(self, after_s: float) -> None:
        end_s, start_s = self.timeline.next_break(after_s)
        if math.isfinite(start_s):
            self.plant.agenda.book(self.timeline.working_s(end_s), self._take_break, (end_s, start_s))

    def _take_break(self, now_s: float, elapsed_s: tuple[float, float]) -> None:
        end_s, start_s = elapsed_s
        self.working = False
        self._scan_all(now_s)
        self.working = True
        self.link_lead_s += start_s - end_s
        self._scan_all(now_s)
        self._book_break(start_s)

    def _scan_all(self, now_s: float) -> None:
        for link in self.links.values():
            link.scan(now_s)
