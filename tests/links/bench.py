"""A controller's wiring and a stand-in PLC, joined by a real link."""

import asyncio
from contextlib import asynccontextmanager

from cellctl.cell.load import load_cell
from cellctl.control.handshake import PlcStatus, following
from cellctl.links.tags import status_tags
from cellctl.site.wiring import Wiring

IDLE = PlcStatus(1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4, False, True, False, False)
PRESS = """
format = 1
[machines]
Press = { setup = "10 s" }
[parts.A]
demand = "1/min"
route = [{ machine = "Press", time = "10 s" }]
[parts.B]
demand = "1/min"
route = [{ machine = "Press", time = "10 s" }]
"""


def cell_from(folder, text=PRESS):
    path = folder / "cell.toml"
    path.write_text(text, encoding="utf-8")
    return load_cell(path)


class BenchPlc:
    """A `PlcTags` that shows what it is told to and notes what it is sent."""

    def __init__(self, machine):
        self.machine = machine
        self.tags = status_tags(IDLE)
        self.counts = {buffer.name: 10 + number for number, buffer in enumerate(machine.buffers)}
        self.beating = True
        self.commands, self.heartbeats, self.breaches = [], [], []

    def read(self):
        return dict(self.tags), dict(self.counts)

    async def changed(self):
        await asyncio.sleep(0.04)
        if self.beating:
            self.tags["PlcBeat"] = following(self.tags["PlcBeat"])

    def command(self, tags):
        self.commands.append(dict(tags))

    def heartbeat(self, tags):
        self.heartbeats.append(dict(tags))

    def breach(self, what):
        self.breaches.append(what)


@asynccontextmanager
async def running(machine, site, on_change=lambda: None):
    wiring = Wiring(machine, site, on_change)
    task = asyncio.create_task(wiring.run())
    try:
        yield wiring
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
