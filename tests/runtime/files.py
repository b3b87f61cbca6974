"""Small cell files, and a controller that starts and reloads from files on the disk."""

import asyncio
import json
from contextlib import suppress
from dataclasses import replace

from cellctl.cell.load import load_cell
from cellctl.cli.site import site as site_command
from cellctl.control.events import Started
from cellctl.control.inputs import Now
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import Files, make_config
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.journal.sentences import sentence
from cellctl.runtime.loop import ScanLoop
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.start import starting_files
from cellctl.site.file import load_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from tests.control.bench import READY
from tests.support.waiting import eventually


def cell(*parts, machines=("M",)):
    return "\n".join(["format = 1", *(f'machines.{name}.setup = "1 s"' for name in machines), *parts, ""])


def part(name, *steps, store=False, demand='"360/h"'):
    route = ", ".join(f'{{ machine = {json.dumps(machine)}, time = "{s} s" }}' for machine, s in steps)
    supply = ', supply = "stock"' * store
    return f'parts."{name}" = {{ demand = {demand}, route = [{route}]{supply} }}'


class Desk:
    """The controller of M. Its PLC takes every command, and finishes none."""

    def __init__(self, folder, text):
        self.files = Files(folder / "cell.toml", folder / "site.toml", "M")
        self.state = folder / "state"
        self.state.mkdir()
        self.journal = self.state / "M.journal"
        self.scanner = self.loop = None
        self.time_s, self.plc, self.counts, self.sent = 0.0, READY, {}, []
        self.edit(text, reprint=True)

    def edit(self, text, reprint=False):
        self.files.cell.write_text(text)
        if reprint:
            self.files.site.write_text(site_text(load_cell(self.files.cell), "mqtt", 1883))

    def edit_site(self, old, new):
        text = self.files.site.read_text()
        assert old in text
        self.files.site.write_text(text.replace(old, new, 1))

    def confirm(self, value):
        self.edit_site("[machines.M]\n", f'[machines.M]\nconfirm = "{value}"\n')

    def update(self, capsys, with_state=True):
        capsys.readouterr()
        site_command(
            self.files.cell, update=self.files.site, **({"state_dir": self.state} if with_state else {})
        )
        self.files.site.write_text(capsys.readouterr().out)
        return load_site(self.files.site).file.machines["M"]

    def stop(self):
        if self.scanner is not None:
            self.scanner.save()
            self.scanner.recorder.close()
            self.scanner = None

    async def start(self, fall_back=False):
        self.stop()
        start = await asyncio.to_thread(starting_files, self.files, self.journal, fall_back)
        cell, site = start.accepted.cell, start.accepted.site
        recorder = Recorder(self.journal, "M", site.file.journal)
        self.scanner = Scanner(make_config(cell, site, "M", 1), recorder, Pace())
        self.scanner.clock.now = lambda: Now(self.time_s, self.time_s)
        self.loop = ScanLoop(self.files, self.scanner, start.accepted)
        self.scanner.record(Started("0", "automatic", 1.0))
        start.take_effect(self.scanner)
        return await self.run(0)

    async def reload(self):
        self.loop._wanted.clear()
        self.loop.reload()
        reloads = asyncio.create_task(self.loop._reloads())
        await eventually(self.loop._wanted.is_set)
        reloads.cancel()
        with suppress(asyncio.CancelledError):
            await reloads
        return await self.run(0)

    async def run(self, seconds):
        self.time_s += seconds
        for _ in range(3):
            counts = {it.name: 0 for it in self.scanner.config.controller.machine.buffers if not it.is_store}
            if command := self.scanner.scan(Snapshot(self.plc, None, counts | self.counts, {})):
                self.sent.append(command)
                self.plc = replace(self.plc, ack_seq=command.seq, answer=1, active_seq=command.seq)
            await self.loop._take_next()
        self.scanner.save()
        return self

    @property
    def recipes(self):
        return self.scanner.config.controller.settings.recipes

    @property
    def owed(self):
        return {name: round(pieces) for name, pieces in self.scanner.step.state.ledger.owed.items()}

    def alarm(self, kind):
        return self.scanner.alarms().get((kind, ""))

    def said(self, kind):
        with read_journal(self.journal) as reader:
            return [sentence(it.kind, it.detail) for it in reader.records("kind = ?", [kind])]
