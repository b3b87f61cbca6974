"""A scanner with a real journal, and a simulated PLC without a link between them."""

from cellctl.cell.load import parse_cell
from cellctl.control.inputs import Now
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from simulators.physics.plant import Plant
from simulators.plc import SoftPlc
from simulators.scenario import no_scenario

CELL = """
format = 1
machines.M.setup = "10 s"
parts."=A" = { demand = "0.2/s", route = [{ machine = "M", time = "2 s" }] }
parts.B = { demand = "0.1/s", route = [{ machine = "M", time = "3 s" }] }
"""


class Rig:
    def __init__(self, folder, cell=CELL, mode="automatic", site=""):
        self.cell = parse_cell(cell)
        folder.mkdir(exist_ok=True)
        self.path = journal_path(folder, "M")
        self.site = site_text(self.cell, "mqtt", 1883) + site
        self.plant = Plant(self.cell, no_scenario(), 0)
        self.plc = SoftPlc(self.plant.stations["M"], parse_site(self.site).file.machines["M"].recipes)
        self.plc.hear(0, 1, 1)
        self.sent = []
        self.working = True
        self.scanner = None
        self.start(mode)

    def start(self, mode="automatic"):
        if self.scanner is not None:
            self.scanner.recorder.close()
        site = parse_site(self.site.replace('mode = "automatic"', f'mode = "{mode}"'))
        recorder = Recorder(self.path, "M", site.file.journal)
        self.scanner = Scanner(make_config(self.cell, site, "M", 1), recorder, Pace())
        self.scanner.clock.now = lambda: Now(self.plant.agenda.now_s, self.plant.agenda.now_s, self.working)
        if recorder.journal is None or recorder.journal.checkpoint is None:
            self.scanner.step.state.ledger.clock_s = self.plant.agenda.now_s
        self.scanner.now = self.scanner.clock.now()
        self.scanner._saved_s = self.plant.agenda.now_s

    def run(self, seconds):
        agenda = self.plant.agenda
        for _ in range(seconds):
            agenda.run_until(agenda.now_s + 1)
            counts = {name: rack.level for name, rack in self.plant.racks.items()}
            automatic = self.scanner.mode == "automatic"
            command = self.scanner.scan(
                Snapshot(self.plc.status(agenda.now_s) if automatic else None, None, counts, {})
            )
            self.scanner.recorder.tidy(agenda.now_s)
            if command is not None and automatic:
                self.sent.append(command)
                self.plc.receive(agenda.now_s, command)
        return self

    def sql(self, statement, *values):
        with self.scanner.recorder.journal._database as database:
            return database.execute(statement, values).fetchall()

    def kinds(self):
        return [kind for (kind,) in self.sql("SELECT kind FROM records ORDER BY id")]
