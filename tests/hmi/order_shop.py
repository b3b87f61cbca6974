"""A cell for orders in virtual time: real scanners with journals, the HMI's planner, and a model ERP."""

import json
import tomllib
from collections import Counter
from unittest.mock import patch

from cellctl.cell.hours import OwnTime
from cellctl.cell.load import parse_cell
from cellctl.control.inputs import Now
from cellctl.runtime.clock import Clock, Mark, Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.journal.replay import replay
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.messages import NeedsMessage, Record, Records
from cellctl.runtime.telemetry.status import status
from cellctl.site.file import parse_site
from cellctl.site.routes import counts_of, stock_part
from cellctl.site.scrap import ScrapReading
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from hmi.live.floor import Floor
from hmi.orders.planning import Planning
from hmi.orders.reading import read_upload
from hmi.orders.reckoning import plan
from hmi.store.history import History
from simulators.physics.plant import Plant
from simulators.plc import SoftPlc
from simulators.scenario import ScenarioFile
from tests.support.books import START_S, upload

HOUR, DAY = 3600, 86_400


class Shop:
    """The planner hears the controllers, and they hear it, once in `every_s`. The cell has no calendar."""

    def __init__(self, folder, cell, scenario="", site="", every_s=300, mode="automatic", built=None):
        """The machines can be `built` for a later cell file, which has the same racks and recipe numbers."""
        self.folder, self._every_s, self._wiring = folder, every_s, (mode, site)
        self.events = ScenarioFile.model_validate(tomllib.loads(f"format = 1\n{scenario}"))
        self.take_files(built or cell)
        self.plant = Plant(self.cell, self.events, 0, window_of=lambda it: OwnTime(None, it, START_S).window)
        self.built = self.site
        self.take_files(cell)
        self.taken = Counter()
        """Finished pieces that have been shipped, less those that were there at the start."""
        self.cut = set()
        """Machines whose messages are lost, both ways."""
        self.sent, self.planning, self.uncounted = [], None, False
        self.machines = {name: _Machine(self, name) for name in self.plant.stations}
        self.start_planner()

    def take_files(self, cell):
        """Nothing that runs is told of them."""
        self.cell, (mode, more) = parse_cell(cell), self._wiring
        self.site = parse_site(site_text(self.cell, "mqtt", 1883).replace('"automatic"', f'"{mode}"') + more)

    @property
    def now(self):
        return START_S + self.plant.agenda.now_s

    def finished(self, part):
        return self.plant.routers[part].left

    def on_hand(self, part):
        return self.finished(part) - self.taken[part]

    def start_planner(self):
        history = History(self.folder, 90 * DAY, 500)
        history.now = lambda: self.now
        self.floor = Floor(self.cell, self.site.file, history, lambda *_: None, self.now)
        self.floor.statuses.broker(None, self.now)
        self.planning = Planning(self.floor, self.site.file, self.folder, self._send, Pace(), self.now)
        self.planning.store.database.execute("PRAGMA synchronous = OFF")

    def kill_planner(self):
        self.planning.store.close()
        self.floor.history.close()
        self.planning = None

    def _send(self, machine, message):
        self.sent.append((machine, NeedsMessage.model_validate_json(message.model_dump_json())))

    def send_book(self, orders, stock=(), as_of_s=None, **more):
        planning, body = self.planning, json.dumps(upload(orders, stock, as_of_s or self.now, **more))
        read = read_upload(body.encode(), self.cell.text, list(self.site.file.stock), planning.desk.present)
        return planning.desk.take(read, "erp", self.now, planning.finished)

    def run(self, seconds):
        agenda = self.plant.agenda
        for _ in range(round(seconds / self._every_s)):
            agenda.run_until(agenda.now_s + self._every_s)
            for machine in self.machines.values():
                machine.scan(agenda.now_s)
            self.talk()
        return self

    def talk(self):
        if (planning := self.planning) is None:
            return
        heard = {name: it for name, it in self.machines.items() if it.scanner and name not in self.cut}
        for machine in heard.values():
            machine.report()
        self.floor.statuses.age(self.now)
        planning.tick(self.now, self.now)
        if planning.wants_plan(self.now, self.now):
            planning.take_plan(plan(planning.begin_plan(self.now)))
            planning.tick(self.now, self.now)
        sent, self.sent = self.sent, []
        for name, message in sent:
            if name in heard:
                heard[name].scanner.lists.offer(message)
                heard[name].scan(self.plant.agenda.now_s)

    def alarms(self):
        return {(key.machine, key.alarm) for key in self.floor.planners_alarms}

    def finish(self):
        """Nothing was violated, and every journal replays."""
        assert self.planning.problems == {}
        assert list(self.plant.tools.breaches) == []
        for name, machine in self.machines.items():
            assert list(machine.plc.breaches) == []
            machine.kill()
            with read_journal(machine.path) as journal:
                assert replay(journal).difference is None, name
        self.kill_planner()


class _Clock(Clock):
    """It tells a machine when it is off, but its working time runs on."""

    def __init__(self, at_s, window):
        self._window = window
        self.at_s, self.pace, self.calendar, self.wall, self.problem = at_s, Pace(), None, self, None

    def now_s(self):
        return START_S + self.at_s

    def now(self):
        return Now(self.at_s, self.at_s, self._window(self.at_s)[0])

    def mark(self, now):
        return Mark(now.work_s, self.now_s(), "", now.link_s)


class _Machine:
    def __init__(self, shop, name):
        self._shop, self._name, self._agenda = shop, name, shop.plant.agenda
        self.path = journal_path(shop.folder, name)
        self.plc = SoftPlc(shop.plant.stations[name], shop.built.file.machines[name].recipes)
        self.plc.on_change = lambda now_s: self._agenda.book(now_s, self.scan)
        self._beat, self._wake_s, self._read = 0, 0.0, ("", 0)
        self.start()

    def start(self):
        shop = self._shop
        recorder = Recorder(self.path, self._name, shop.site.file.journal)
        recorder.journal._database.execute("PRAGMA synchronous = OFF")
        clock = _Clock(self._agenda.now_s, shop.plant.windows[self._name])
        with patch("cellctl.runtime.scanner.Clock", lambda *_: clock):
            self.scanner = Scanner(make_config(shop.cell, shop.site, self._name, 1), recorder, Pace())
        self._counted = counts_of(shop.cell.machines[self._name], shop.site)
        self.scanner.save()
        self.scan(self._agenda.now_s)

    def kill(self):
        """The PLC goes on with its run, which is harder on the reckoning than a stop."""
        if self.scanner is not None:
            self.scanner.recorder.close()
        self.scanner = None

    def _count(self, name):
        if part := stock_part(name):
            return None if self._shop.uncounted else self._shop.on_hand(part)
        return self._shop.plant.racks[name].level

    def scan(self, now_s, _=None):
        if self.scanner is None:
            return
        self.scanner.clock.at_s = now_s
        self._beat = self._beat % 30_000 + 1
        self.plc.hear(now_s, 1, self._beat)
        counts, automatic = (
            {name: self._count(name) for name in self._counted},
            self.scanner.mode == "automatic",
        )
        unknown = {name: "no signal" for name, count in counts.items() if count is None}
        scrap = ScrapReading("scrap", self._shop.plant.stations[self._name].scrap)
        scrap = scrap if self._name in self._shop.events.rejects else None
        command = self.scanner.scan(
            Snapshot(self.plc.status(now_s) if automatic else None, None, counts, unknown, scrap=scrap)
        )
        self.scanner.recorder._unlogged.clear()
        if command and automatic:
            self.plc.receive(now_s, command)
        if (
            (wake_s := self.scanner.step.wake_work_s)
            and now_s < wake_s
            and not now_s < self._wake_s <= wake_s
        ):
            self._wake_s = wake_s
            self._agenda.book(wake_s, self.scan)

    def report(self):
        shop, journal = self._shop, self.scanner.recorder.journal
        after = self._read[1] if self._read[0] == journal.id else 0
        shop.floor.take_status(status(self.scanner, "session", self._beat, None), shop.now, shop.now)
        records = [
            Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
            for number, at, kind, version, detail in journal.after(after, 10_000)
        ]
        if records:
            batch = Records(machine=self._name, journal=journal.id, after=after, records=records)
            shop.floor.take_records(batch, shop.now, shop.now)
            self._read = (journal.id, records[-1].id)
