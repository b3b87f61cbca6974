"""The simulated plant, kept in step with the clock."""

import asyncio
import json
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import TextIO, cast

from cellctl.cell.book import Book
from cellctl.cell.calendar import Calendar
from cellctl.cell.model import Cell
from cellctl.control.handshake import LARGEST_NUMBER, Code, Command
from cellctl.errors import InputError
from cellctl.links.tags import check_value, status_tags
from cellctl.runtime.clock import Pace
from cellctl.site.file import Site
from cellctl.site.scrap import SCRAP
from simulators.live.dispatch_room import DispatchRoom
from simulators.physics.crews import Window
from simulators.physics.plant import Plant
from simulators.physics.station import Station
from simulators.plc import BEAT_S, SoftPlc
from simulators.scenario import ScenarioFile
from simulators.simulation.figures import Figures, Summary
from simulators.simulation.timeline import Timeline

_PUBLISH_S = BEAT_S / 2
_SHORTEST_SLEEP_S = 0.001
_LONGEST_STRIDE_S = 1.0
"""A plant that can't keep up falls behind the clock, rather than leaving its PLCs deaf."""


class LivePlc:
    """One simulated PLC as its protocol server sees it; see `simulators.servers.plc_tags`."""

    def __init__(self, logic: SoftPlc, plant: "LivePlant") -> None:
        self.logic = logic
        self.machine = logic.station.machine
        self.news = asyncio.Event()
        self._plant = plant
        self._racks = [plant.plant.racks[buffer.name] for buffer in self.machine.buffers]
        self._published: object = None
        logic.on_change = lambda now_s: self.news.set()

    def read(self) -> tuple[dict[str, int], dict[str, int]]:
        status = self.logic.status(self._plant.plant.agenda.now_s)
        levels = {rack.buffer.name: rack.level for rack in self._racks}
        return status_tags(status), levels | {SCRAP: self.logic.station.scrap}

    def publish_if_changed(self) -> None:
        if (values := self.read()) != self._published:
            self._published = values
            self.news.set()

    async def changed(self) -> None:
        await self.news.wait()
        self.news.clear()

    def command(self, tags: Mapping[str, int]) -> None:
        logic = self.logic
        command = Command(
            seq=tags["CmdSeq"],
            code=cast(Code, tags["CmdCode"]),  # The PLC refuses a code that is none.
            recipe=tags["CmdRecipe"],
            quota=tags["CmdQuota"],
            starve_s=tags["CmdStarveMs"] / 1000,
            beat=tags["CmdBeat"],
            boots=logic.boots,
        )
        if not 0 <= command.seq <= LARGEST_NUMBER:
            return self.breach(f"{command.seq} is no sequence number")
        intact = tags["CmdCheck"] == check_value(tags, logic.boots, logic.owner)
        logic.receive(self._plant.advance(), command, intact)
        return self._plant.reschedule()

    def heartbeat(self, tags: Mapping[str, int]) -> None:
        self.logic.hear(self._plant.plant.agenda.now_s, tags["CtlId"], tags["CtlBeat"])

    def breach(self, what: str) -> None:
        self.logic.breach(what)


class LivePlant:
    def __init__(
        self,
        cell: Cell,
        site: Site,
        scenario: ScenarioFile,
        pace: Pace,
        duration_s: float | None,
        seed: int,
        book: Book | None = None,
    ) -> None:
        site.check(cell)
        self.cell, self.site, self.pace = cell, site, pace
        self._timeline = Timeline(cell, scenario, pace.wall_s())
        self.plant = Plant(
            cell.at(self._timeline.wall_s),
            scenario,
            seed,
            lambda elapsed_s: self._timeline.working_s(elapsed_s),
            window_of=self._window_of,
        )
        self._with_hours = [it for it in self.plant.stations.values() if it.machine.calendar]
        self.duration_s = math.inf if duration_s is None else duration_s
        self.elapsed_s = 0.0
        self._scenario = scenario
        self._book = book
        self._dispatch: DispatchRoom | None = None
        self._end_s = math.inf
        self._read_s: float | None = None
        self._figures = Figures(self.plant, 0.0, None)
        self._stirred = asyncio.Event()
        # A plant started anew is a PLC that has restarted, and must not show the count that it had before.
        boots = int(time.time() * 2) % LARGEST_NUMBER + 1
        self.plcs: dict[str, LivePlc] = {}
        for name, station in self.plant.stations.items():
            wired = site.machine(station.machine)
            numbered = {operation: number for number, operation in enumerate(station.toolings, 1)}
            recipes = wired.recipes if wired.mode == "automatic" else numbered
            self.plcs[name] = LivePlc(SoftPlc(station, recipes, scenario.command_latency, boots), self)
        for at_s, _ in self._timeline.shutdowns:
            for station in self.plant.stations.values():
                # The plant's time stands at `at_s` for the whole shutdown.
                self.plant.agenda.book(at_s, lambda now_s, station: station.halt(now_s), station)
                self.plant.agenda.book(at_s + 1e-6, lambda now_s, station: station.resume(now_s), station)

    def _window_of(self, own: Calendar) -> Window:
        """By the present timeline, since `start` begins a new one."""
        of = lru_cache(maxsize=1)(lambda timeline: timeline.window_of(own))
        return lambda now_s: of(self._timeline)(now_s)

    def _keep_hours(self, now_s: float, station: Station) -> None:
        is_on, until_s = self.plant.windows[station.machine.name](now_s)
        station.keep_hours(now_s, is_on)
        if until_s < math.inf:
            self.plant.agenda.book(until_s, self._keep_hours, station)

    def trace_to(self, file: TextIO) -> None:
        """Write a JSON line for each command that a PLC carries out."""
        for name, plc in self.plcs.items():

            def write(command: Command, name: str = name) -> None:
                line = {"at": time.time(), "machine": name, "boots": command.boots, "seq": command.seq}
                fields = {"code": Code(command.code).name, "recipe": command.recipe, "quota": command.quota}
                print(json.dumps(line | fields), file=file, flush=True)

            plc.logic.on_start = write

    def start(self) -> None:
        """Until now the PLCs have been alive, but time has stood still."""
        self._read_s = time.monotonic()
        self._timeline = Timeline(self.cell, self._scenario, self.pace.wall_s())
        self._follow_dates()
        for station in self._with_hours:
            self._keep_hours(0.0, station)
        for crew in self.plant.crews.values():
            crew.look(0.0)
        if self.cell.for_orders:
            self._dispatch = DispatchRoom(self.plant, self._book or Book(()), self._timeline, self.duration_s)
            self._figures.on_mark = self._dispatch.shipping.note_stock
        if math.isfinite(self.duration_s):
            self._end_s = self._timeline.working_s(self.duration_s)
        self.reschedule()

    def advance(self) -> float:
        """Bring the plant up to the present, and give its time."""
        if self._read_s is not None:
            stride_s = min(time.monotonic() - self._read_s, _LONGEST_STRIDE_S)
            self._read_s += stride_s
            self.elapsed_s += stride_s * self.pace.speed
            self.plant.agenda.run_until(min(self._timeline.plant_s(self.elapsed_s), self._end_s))
            now_s = self.plant.agenda.now_s
            for station in self._with_hours:  # Its last piece or changeover may have ended after its shift.
                station.keep_hours(now_s, self.plant.windows[station.machine.name](now_s)[0])
        return self.plant.agenda.now_s

    def reschedule(self) -> None:
        self._stirred.set()

    async def run(self) -> None:
        """Until the duration is over."""
        passes, pass_s = 0, time.monotonic()
        while (now_s := self.advance()) < self._end_s or self.elapsed_s < self.duration_s:
            if time.monotonic() >= pass_s:
                passes, pass_s = passes + 1, max(pass_s, time.monotonic() - _PUBLISH_S) + _PUBLISH_S
                for plc in self.plcs.values():
                    if passes % 2:
                        plc.logic.tick(now_s)
                    plc.publish_if_changed()
            sleep_s = pass_s - time.monotonic()
            if self._read_s is not None:
                sleep_s = min(sleep_s, (self.plant.agenda.next_s() - now_s) / self.pace.speed)
            self._stirred.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(max(sleep_s, _SHORTEST_SLEEP_S)):
                    await self._stirred.wait()

    def follow_demand(self, cell: Cell) -> None:
        if _layout(cell) != _layout(self.cell):
            raise InputError(
                f"{cell.source}: a running plant takes new demands only. Restart it for new parts, routes"
                " or hours."
            )
        self.advance()
        self.cell = cell
        self._follow_dates()
        self.reschedule()

    def _follow_dates(self) -> None:
        timeline = self._timeline
        self.plant.follow_dates(self.cell, timeline.wall_s + self.elapsed_s, timeline.working_by_s)

    def restart_plcs(self) -> None:
        for plc in self.plcs.values():
            plc.logic.restart(self.advance())

    def summary(self) -> Summary:
        logics = {name: plc.logic for name, plc in self.plcs.items()}
        tools = self.plant.tools
        summary = self._figures.summary(sum(logic.violations for logic in logics.values()) + tools.violations)
        if self._dispatch is not None:
            self._dispatch.end_at(self.elapsed_s)
            self._dispatch.add_to(summary, 0.0)
        breaches = [f"{name}: {what}" for name, logic in logics.items() for what in logic.breaches]
        breaches += tools.breaches
        return summary | ({"breaches": breaches} if breaches else {})


def _layout(cell: Cell) -> object:
    routes = [(name, operation.machine, operation.batch) for name, operation in cell.operations.items()]
    parts = [(name, part.inputs, part.split, part.yields) for name, part in cell.parts.items()]
    return routes, parts, [machine.calendar for machine in cell.working_machines], cell.crews
