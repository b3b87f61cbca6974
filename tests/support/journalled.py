"""A cell's real controllers and journals on the simulated plant, by a clock that the test moves."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from cellctl.cli.main import build_app
from cellctl.control.events import Started, Stopped
from cellctl.orders.kept_books import book_text
from cellctl.policy.needs import Needs
from cellctl.runtime import clock
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.site.file import parse_site
from cellctl.site.scrap import ScrapReading
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from hmi.orders.store import Store
from simulators.physics.plant import Plant
from simulators.plc import SoftPlc
from simulators.scenario import parse_scenario

SPEED = 100
_REAL_START_S = 1_800_000_000.0
_LONGEST_STRIDE_S = 200


class JournalledCell:
    """`scrap` gives, by machine, a function for its counter's value."""

    def __init__(self, monkeypatch, folder, cell, scenario="", start="2027-01-04T06:00:00+01:00", mode=None):
        self.folder, self.cell = folder, parse_cell(cell)
        folder.mkdir(exist_ok=True)
        self.start_s, self.elapsed_s = datetime.fromisoformat(start).timestamp(), 0.0
        fake = SimpleNamespace(
            time=lambda: _REAL_START_S + self.elapsed_s / SPEED, monotonic=lambda: self.elapsed_s / SPEED
        )
        monkeypatch.setattr(clock, "time", fake)
        self._site = parse_site(site_text(self.cell, "mqtt", 1883).replace("automatic", mode or "automatic"))
        self.plant = Plant(self.cell, parse_scenario(f"format = 1\n{scenario}", self.cell), 0)
        self.plcs, self.scanners, self.scrap = {}, {}, {}
        for name, station in self.plant.stations.items():
            self.plcs[name] = SoftPlc(station, self._site.file.machines[name].recipes)
            self.plcs[name].hear(0, 1, 1)
            self.start(name)

    def start(self, name):
        recorder = Recorder(journal_path(self.folder, name), name, self._site.file.journal)
        recorder.journal._database.execute("PRAGMA synchronous = OFF")
        pace = Pace(SPEED, _REAL_START_S, self.start_s)
        self.scanners[name] = scanner = Scanner(make_config(self.cell, self._site, name, 1), recorder, pace)
        scanner.record(Started("test", scanner.mode, SPEED))

    def need(self, name, pieces):
        """In a cell for orders, before it runs: so many of each operation, at once."""
        needs = Needs({operation: ((0.0, count),) for operation, count in pieces.items()})
        needs = replace(needs, with_safety_stock=needs.orders)
        scanner = self.scanners[name]
        scanner.config = scanner.config.with_needs(needs)
        scanner.step.state = scanner.config.controller.adopt(scanner.step.state)

    def kill(self, name):
        self.scanners.pop(name).recorder.close()

    def stop(self):
        for name, scanner in list(self.scanners.items()):
            scanner.close_time_sheet()
            scanner.record(Stopped())
            scanner.save()
            self.kill(name)
        return self

    def run(self, seconds):
        """As on a live plant, the machines' time stands still outside working hours."""
        agenda, calendar, end_s = self.plant.agenda, self.cell.calendar, self.elapsed_s + seconds
        while self._scan() or self.elapsed_s < end_s:
            at_s = self.start_s + self.elapsed_s
            stride_s = min(_LONGEST_STRIDE_S, end_s - self.elapsed_s)
            working = calendar is None or calendar.is_working(at_s)
            if calendar is not None:
                stride_s = min(stride_s, calendar.next_change_s(at_s) - at_s + 1e-3)
            if working:
                stride_s = min(stride_s, max(agenda.next_s() - agenda.now_s, 0) + 1e-3)
                agenda.run_until(agenda.now_s + stride_s)
            self.elapsed_s += stride_s
        return self

    def _scan(self):
        now_s = self.plant.agenda.now_s
        for name, scanner in self.scanners.items():
            for _ in range(3):
                machine, counter = scanner.config.controller.machine, self.scrap.get(name)
                counts = {
                    it: self.plant.racks[it].level
                    for it in (*(b.name for b in machine.buffers), *machine.fills)
                }
                value = counter and counter()
                scrap = None if value is None else ScrapReading("Scrap", value)
                command = scanner.scan(Snapshot(self.plcs[name].status(now_s), None, counts, {}, scrap=scrap))
                if command is None or scanner.mode != "automatic":
                    break
                self.plcs[name].receive(now_s, command)
                self.plant.agenda.run_until(now_s)

    def seconds(self, name):
        """In the states that a PLC can show."""
        spent = self.plant.stations[name].seconds(self.plant.agenda.now_s)
        return {
            state: spent[state] for state in ("idle", "changeover", "running", "starved", "blocked", "down")
        }

    def made(self, name):
        station = self.plant.stations[name]
        return sum(tooling.taken for tooling in station.toolings.values()) - station.pieces_in_hand


def printed(capsys, *arguments):
    """A command's output and its findings, from within this process."""
    arguments = [str(it) for it in arguments]
    capsys.readouterr()
    build_app(arguments)(arguments, standalone_mode=False)
    return capsys.readouterr()


def report_of(capsys, folder, *arguments):
    return json.loads(printed(capsys, "report", folder, "--json", *arguments).out)


def accept_book(folder, as_of, orders, stock=None):
    """As the HMI's planner keeps one. Each order is its number, part, due time and quantity."""
    at_s = datetime.fromisoformat(as_of).timestamp()
    lines = (Order(number, part, datetime.fromisoformat(due), pieces) for number, part, due, pieces in orders)
    with closing(Store(folder)) as store:
        store.add("accepted", "erp", at_s, at_s, content=book_text(Book(tuple(lines), stock or {})))


def cell_with_orders(monkeypatch, folder):
    """It makes a piece a minute from 06:00, and 600 in all."""
    cell = """format = 1
        machines.M.setup = "0 s"
        parts.A.route = [{ machine = "M", time = "1 min" }]
        [calendar]
        timezone = "Europe/Berlin"
        shifts = [
          { name = "Early", days = "Mon-Fri", start = "06:00", end = "12:00" },
          { name = "Late", days = "Mon-Fri", start = "12:00", end = "18:00" },
        ]"""
    works = JournalledCell(monkeypatch, folder, cell)
    works.need("M", {"A.1": 600})
    return works
