"""A bench whose statuses and records come from real controllers on the simulated plant, in virtual time."""

import json
import tomllib
from collections import defaultdict

from cellctl.control.inputs import Now, Request
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.messages import Record, Records
from cellctl.runtime.telemetry.outlook import Outlook
from cellctl.runtime.telemetry.status import status
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from simulators.physics.plant import Plant
from simulators.plc import SoftPlc
from simulators.scenario import ScenarioFile
from tests.hmi.rig import Bench


class Works(Bench):
    """The HMI hears every controller once in `every_s`. Pieces take their planned times."""

    def __init__(self, folder, cell, scenario="", every_s=60, start=None):
        super().__init__(folder, cell)
        self.now = start or self.now
        self.plant = Plant(
            self.cell, ScenarioFile.model_validate(tomllib.loads(f"format = 1\n{scenario}")), 0
        )
        self.changeovers = defaultdict(list)
        """By machine, the operation and the time of each that was commanded."""
        self.working = True
        self._every_s = every_s
        site = parse_site(site_text(self.cell, "mqtt", 1883))
        self.controllers = {name: _Controller(self, folder, site, name) for name in self.plant.stations}

    def run(self, seconds=0.5):
        agenda, calendar = self.plant.agenda, self.cell.calendar
        end = self.now + seconds
        while self.now < end:
            step_s = min(self._every_s, end - self.now)
            self.working = calendar is None or calendar.is_working(self.now)
            self._step_began = (self.now, agenda.now_s)
            agenda.run_until(
                agenda.now_s + (calendar.working_s(self.now, self.now + step_s) if calendar else step_s)
            )
            self.now_s, self.now = self.now_s + step_s, self.now + step_s
            self._step_began = (self.now, agenda.now_s)
            for controller in self.controllers.values():
                controller.scan(agenda.now_s)
                controller.report()
            self.floor.tick(self.now_s, self.now)
        return self.picture()

    def wall_at(self, work_s):
        return self._step_began[0] + work_s - self._step_began[1]

    def deliver(self):
        """Give the controllers what the HMI has sent."""
        for machine, it in self.sent:
            if it.action != "backfill":
                self.controllers[machine].scanner.ask(Request(it.id, it.action, it.by, it.operation, it.owed))
        self.sent.clear()


class _Controller:
    def __init__(self, works, folder, site, name):
        self._works, self._name, self._agenda = works, name, works.plant.agenda
        recorder = Recorder(journal_path(folder, name), name, site.file.journal)
        recorder.journal._database.execute("PRAGMA synchronous = OFF")
        self.scanner = Scanner(make_config(works.cell, site, name, 1), recorder, Pace())
        self.scanner.clock.now = lambda: Now(self._now_s, self._now_s, works.working)
        self._plc = SoftPlc(works.plant.stations[name], site.file.machines[name].recipes)
        self._plc.on_change = lambda now_s: self._agenda.book(now_s, self.scan)
        self._operations = {number: it for it, number in site.file.machines[name].recipes.items()}
        self._outlook, self._beat, self._read, self._wake_s = Outlook(), 0, 0, 0.0
        self._now_s, self._unsent = 0.0, []
        self._agenda.book(0.0, self.scan)

    def scan(self, now_s, _=None):
        self._now_s, self._beat = now_s, self._beat % 30_000 + 1
        self._plc.hear(now_s, 1, self._beat)
        machine, racks = self._works.cell.machines[self._name], self._works.plant.racks
        counts = {name: racks[name].level for name in (*(b.name for b in machine.buffers), *machine.fills)}
        if command := self.scanner.scan(Snapshot(self._plc.status(now_s), None, counts, {})):
            if command.code.name == "SETUP":
                began = (self._operations[command.recipe], self._works.wall_at(now_s))
                self._works.changeovers[self._name].append(began)
            self._plc.receive(now_s, command)
        at, journal = self._works.wall_at(now_s), self.scanner.recorder.journal
        self._unsent += [
            Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
            for number, _, kind, version, detail in journal.after(self._read + len(self._unsent), 1000)
        ]
        step = self.scanner.step
        wake_s = {"plan": step.wake_work_s, "pieces": now_s + 5, "room": now_s + 5}.get(step.waiting)
        if wake_s is not None and not now_s < self._wake_s <= wake_s:
            self._wake_s = wake_s
            self._agenda.book(wake_s, self.scan)

    def report(self):
        works, journal, records = self._works, self.scanner.recorder.journal, self._unsent
        told = status(self.scanner, "session", self._beat, None, self._outlook)
        if records:
            batch = Records(machine=self._name, journal=journal.id, after=self._read, records=records)
            works.floor.take_records(batch, works.now_s, works.now)
            self._read, self._unsent = records[-1].id, []
        works.floor.take_status(told.model_copy(update={"at": works.now}), works.now_s, works.now)
