"""The simplest PLCs that a simulated server can serve."""

import asyncio

from cellctl.cell.load import load_cell
from cellctl.links.tags import STATUS_TAGS
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.support.commands import CELLS
from tests.support.waiting import free_ports


class Echo:
    """A PLC that acknowledges whatever it is told."""

    def __init__(self, machine, count=0):
        self.machine = machine
        self.tags = dict.fromkeys(STATUS_TAGS, 0)
        self.counts = {buffer.name: count for buffer in machine.buffers}
        self.commands, self.beats, self.breaches = [], [], []
        self.news = asyncio.Event()
        self.heartbeat, self.breach = self.beats.append, self.breaches.append

    def read(self):
        self.tags["PlcBeat"] += 1
        return dict(self.tags), dict(self.counts)

    async def changed(self):
        timer = asyncio.get_running_loop().call_later(0.1, self.news.set)
        await self.news.wait()
        timer.cancel()
        self.news.clear()

    def command(self, tags):
        self.commands.append(tags)
        self.tags["AckSeq"] = tags["CmdSeq"]
        self.news.set()


def plant(cell_name="loop", edit=str, link="opcua"):
    cell = load_cell(CELLS / f"{cell_name}.toml")
    port = free_ports(10)
    site = parse_site(edit(site_text(cell, link, port)))
    return [Echo(machine, 100_000 + n) for n, machine in enumerate(cell.working_machines)], site, port
