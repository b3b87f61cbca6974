"""`cellctl plant`, `cellctl run` and Mosquitto as separate processes."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack

from cellctl.cell.load import load_cell
from cellctl.errors import InputError
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.reader import read_journal
from cellctl.site.template import ports_needed, site_text
from tests.support.commands import CELLCTL
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_ports, wait_for

QUICK_CELL = """
format = 1
machines = { A.setup = "0.1 s", B.setup = "0.1 s" }

[parts.P]
demand = "10/s"
route = [
  { machine = "A", time = "20 ms" },
  { machine = "B", time = "25 ms" },
  { machine = "B", time = "20 ms" },
  { machine = "A", time = "25 ms" },
]
"""


class LiveCell(ExitStack):
    def __init__(self, folder, link="mqtt", cell=QUICK_CELL, speed=1):
        super().__init__()
        self.folder = folder
        self.cell_file, self.site_file = folder / "cell.toml", folder / "site.toml"
        self.cell_file.write_text(cell)
        self.cell = load_cell(self.cell_file)
        self.port = free_ports(ports_needed(self.cell, link))
        self.site_file.write_text(site_text(self.cell, link, self.port))
        self.broker = Mosquitto(folder, port=self.port + ports_needed(self.cell, link) - 1)
        self.controllers = {}
        self._environment = os.environ | {"CELLCTL_DEMO_PACE": str(speed)}
        self._trace, self._trace_lines = folder / "trace.jsonl", []
        self._trace.touch()
        self._trace_read = 0

    def _start(self, name, command, *arguments):
        with (self.folder / f"{name}.out").open("a") as out, (self.folder / f"{name}.log").open("a") as log:
            line = [*CELLCTL, command, self.cell_file, "--site", self.site_file, *arguments]
            process = subprocess.Popen(line, stdout=out, stderr=log, env=self._environment)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start(self):
        self.enter_context(self.broker)
        for machine in self.cell.machines:
            self.start_controller(machine)
        self.plant = self._start("plant", "plant", "--json", "--trace", self._trace)
        wait_for(self.times_up, 60)

    def start_controller(self, machine, state="state", *more):
        name = f"{state}-{list(self.cell.machines).index(machine)}"
        process = self._start(name, "run", "--machine", machine, "--state-dir", self.folder / state, *more)
        self.controllers.setdefault(machine, process)
        return process

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def times_up(self):
        assert self.plant.poll() is None, self.log("plant")
        return self.log("plant").count("PLCs are up")

    def carried_out(self, machine=None):
        """What the PLCs did, by their own account."""
        with self._trace.open("rb") as trace:
            trace.seek(self._trace_read)
            whole, _, _ = trace.read().rpartition(b"\n")
        self._trace_read += len(whole) + bool(whole)
        self._trace_lines += map(json.loads, whole.splitlines())
        return [line for line in self._trace_lines if machine in (None, line["machine"])]

    def wait_for_commands(self, count=4):
        before = {machine: len(self.carried_out(machine)) for machine in self.cell.machines}
        wait_for(lambda: all(len(self.carried_out(m)) >= had + count for m, had in before.items()), 60)

    def records(self, machine, kind=None, state="state"):
        try:
            with read_journal(journal_path(self.folder / state, machine)) as reader:
                return [record for record in reader.records() if kind in (None, record.kind)]
        except InputError:  # Not there yet.
            return []

    def finish(self):
        """Stop everything cleanly, and give the plant's summary."""
        for processes in (self.controllers.values(), [self.plant]):
            for process in processes:
                process.send_signal(signal.SIGTERM)
            assert [process.wait(30) for process in processes] == [0] * len(processes), self.log("plant")
        return json.loads((self.folder / "plant.out").read_text())
