"""One machine with several operations, its real scan and journal, and everything that interrupts a shop."""

import math
from random import Random

from cellctl.cell.load import parse_cell
from cellctl.control.handshake import Ending
from cellctl.control.inputs import Now, Request
from cellctl.policy.budget import as_planned
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.status import status
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from simulators.physics.plant import Plant
from simulators.plc import SoftPlc
from simulators.scenario import no_scenario

FAULTS_END_S = 1500


def cell_text(seed, demand=1.0):
    """Three to five operations at about half load. C may come back to the machine, or come from a store."""
    random = Random(seed)
    policy = random.choice(["backoff", "backoff", "backoff", "supervised", "clear"])
    lines = ["format = 1", f'machines.M = {{ setup = "{random.randint(6, 14)} s", policy = "{policy}" }}']
    sized = seed % 3 == 2
    lines[1:1] = ['changeover_share = "25%"'] * (seed % 6 == 5)
    for name in "ABCD"[: random.randint(3, 4)]:
        steps = 2 if name == "C" and policy != "clear" and random.random() < 0.4 else 1
        route = ", ".join(f'{{ machine = "M", time = "{random.choice([1, 2])} s" }}' for _ in range(steps))
        rate = demand * random.choice([0.05, 0.06, 0.08] + [0.002] * (name == "B"))
        store = 'supply = "stock", ' * (name == "C" and random.random() < 0.5)
        store += random.choice(["", "", "pack = 3, ", "min_run = 7, "]) * sized * (rate > 0.01)
        lines.append(f'parts.{name} = {{ {store}demand = "{rate:.6f}/s", route = [{route}] }}')
    return "\n".join(lines)


class Shop:
    """Time goes by whole seconds. `on_record` is told each record as the journal has it."""

    def __init__(self, folder, seed, on_record):
        self.seed, self.random, self.on_record = seed, Random(seed), on_record
        self.cell = parse_cell(cell_text(seed))
        self.path = journal_path(folder, "M")
        self.plant = Plant(self.cell, no_scenario(), seed)
        self.agenda, self.station = self.plant.agenda, self.plant.stations["M"]
        self.site = site_text(self.cell, "mqtt", 1883)
        self.plc = SoftPlc(self.station, parse_site(self.site).file.machines["M"].recipes)
        self.mode = self.wanted_mode = "automatic"
        self.unknown, self.off_shift, self.off, self.link_s, self.read = set(), False, 0, 0.0, 0
        self.scanner = self.by_hand = self.new_cell = None
        self.requests = []
        self.start()
        faults = [self.refuse] * 3 + [self.hold, self.run_next, self.manual, self.operate, self.end_shift]
        faults += [self.blind, self.reload, self.bad_reload, self.restart_plc, self.crash, self.jam]
        for _ in range(self.random.randint(4, 14)):
            for_s = self.random.choice([5, 40, 200, 600])
            self.agenda.book(self.random.uniform(0, FAULTS_END_S - for_s), self.random.choice(faults), for_s)

    def config(self):
        site = parse_site(self.site.replace('mode = "automatic"', f'mode = "{self.mode}"'))
        return make_config(self.cell, site, "M", 1)

    def start(self):
        if self.scanner is not None:
            self.scanner.recorder.close()
        config = self.config()
        recorder = Recorder(self.path, "M", config.site.file.journal)
        recorder.journal._database.execute("PRAGMA synchronous = OFF")
        self.scanner = ShopScanner(self, config, recorder)

    def now(self):
        return Now(self.link_s, self.agenda.now_s, not self.off_shift)

    def run_until(self, end_s):
        while self.agenda.now_s < end_s:
            self.link_s += 1
            self.agenda.run_until(self.agenda.now_s + 1)
            self.plc.tick(self.agenda.now_s)
            if not self.off:
                self.scan()

    def scan(self):
        now_s, automatic = self.agenda.now_s, self.mode == "automatic"
        if self.mode != self.wanted_mode and (automatic or self.station.activity == "idle"):
            self.mode, self.by_hand = self.wanted_mode, None
            return self.start()
        scanner = self.scanner
        if self.new_cell and scanner.step.waiting == "inhibited":
            self.cell, self.new_cell = self.new_cell, None
            self.plant.follow_demand(self.plant.agenda.now_s, self.cell)
            scanner.take(self.config())
            scanner.set_alarms("cell_refused", {})
        scanner.between_runs = self.new_cell is not None
        self.plc.hear(now_s, 1, int(self.link_s) % 30_000 + 1)
        if not automatic:
            self.follow_instruction(now_s)
        while self.requests:
            scanner.ask(self.requests.pop(0))
        self.counts = {n: None if n in self.unknown else rack.level for n, rack in self.plant.racks.items()}
        command = scanner.scan(Snapshot(self.plc.status(now_s) if automatic else None, None, self.counts, {}))
        for row in scanner.recorder.journal.after(self.read, 1000):
            self.read = row[0]
            self.on_record(self, *row)
        if command is not None and automatic:
            self.plc.receive(now_s, command)
        return None

    def follow_instruction(self, now_s):
        station, told = self.station, status(self.scanner, "", 0, None)
        if told.held_by or self.off_shift:
            station.end_run(now_s, Ending.STOPPED)
        if (instruction := told.instruction) is None or station.activity != "idle" or station.in_run:
            return
        name = instruction.operation
        if self.by_hand == instruction.seq:
            made = station.made if instruction.action == "run" else None
            self.scanner.virtual_plc.confirm(self.scanner.step.state, instruction.seq, made)
        elif instruction.action == "changeover" or station.set_up_for != name:
            self.by_hand = instruction.seq if instruction.action == "changeover" else None
            station.set_up_for = None
            station.change_over(now_s, name)
        else:
            self.by_hand = instruction.seq
            starve_s = self.cell.operations[name].time_s if told.policy == "backoff" else 0.0
            station.run(now_s, instruction.quota or 30_000, starve_s)

    # Faults, each of which ends by itself.

    def until(self, at_s, undo):
        self.agenda.book(at_s, lambda *_: undo())

    def refuse(self, now_s, for_s):
        names = list(self.station.toolings)
        names = self.random.choice([names, [self.random.choice(names)]])
        self.station.refused.update(names)
        self.until(now_s + for_s, lambda: self.station.refused.subtract(names))

    def ask(self, action, operation=None):
        self.requests.append(Request("id", action, "Ann", operation))

    def hold(self, now_s, for_s):
        self.ask("hold")
        self.until(now_s + for_s, lambda: self.ask("resume"))

    def run_next(self, now_s, _):
        self.ask("run_next", self.random.choice(list(self.station.toolings)))

    def manual(self, now_s, for_s):
        name = self.random.choice(list(self.station.toolings))
        self.plc.switch(now_s, remote=False)
        self.until(now_s + for_s - 1, lambda: self.station.activity == "idle" and self.set_up(name))
        self.until(now_s + for_s, lambda: self.plc.switch(now_s + for_s, remote=True))

    def set_up(self, name):
        if self.mode == "automatic":
            self.plc.set_up_by_hand(self.agenda.now_s, name)

    def operate(self, now_s, for_s):
        self.wanted_mode = "operator"
        self.until(now_s + for_s, lambda: setattr(self, "wanted_mode", "automatic"))

    def end_shift(self, now_s, for_s):
        self.off_shift = True
        self.until(now_s + min(for_s, 40), lambda: setattr(self, "off_shift", False))

    def blind(self, now_s, for_s):
        name = self.random.choice(list(self.plant.racks))
        self.unknown.add(name)
        self.until(now_s + for_s, lambda: self.unknown.discard(name))

    def reload(self, now_s, _):
        self.new_cell = parse_cell(cell_text(self.seed, self.random.choice([0.7, 0.9, 1.05])))

    def bad_reload(self, now_s, for_s):
        if not self.off:
            self.scanner.set_alarms("cell_refused", {"": "it is overloaded"})
            self.agenda.book(now_s + for_s, self.crash, 0)

    def restart_plc(self, now_s, _):
        if self.mode == "automatic":
            self.plc.restart(now_s)

    def crash(self, now_s, for_s):
        self.off += 1
        self.until(now_s + for_s, self.come_back)

    def come_back(self):
        self.off -= 1
        self.start()

    def jam(self, now_s, for_s):
        self.station.halt(now_s)
        self.until(now_s + for_s, lambda: self.station.resume(now_s + for_s))


class ShopScanner(Scanner):
    """Its clock is the shop's from the first reading on."""

    def __init__(self, shop, config, recorder):
        self._shop = shop
        super().__init__(config, recorder, Pace())

    def __setattr__(self, name, value):
        if name == "clock":
            value.now = self._shop.now
        super().__setattr__(name, value)


def cycle_s(cell):
    machine = as_planned(cell.machines["M"])
    shortest_s = math.fsum(operation.setup_s for operation in machine.operations) / (1 - machine.load)
    return max([shortest_s, *(o.lot / o.rate_per_s for o in machine.operations if o.lot > 1)])
