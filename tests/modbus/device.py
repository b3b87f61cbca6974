"""A Modbus device written from the protocol's bytes, with whatever fault a test gives it."""

import asyncio
import struct
import time
from contextlib import suppress

from cellctl.control.handshake import Code, Command
from cellctl.links.tags import status_tags
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.links.bench import IDLE, cell_from, running
from tests.support.waiting import eventually, free_ports

MARK = [0x4345, 0x4C4C]
BEAT, DONE_SEQ, ENDING = 2, 8, 9
RUN = Command(7, Code.RUN, recipe=2, quota=300, starve_s=90.5, beat=12, boots=1)
A, B = "holding:30:int32", "holding:32:int32"


def shows(wiring, first, second):
    return eventually(lambda: wiring.snapshot().counts == {"A.1": first, "B.1": second})


class Device:
    """As it starts, it fits the site file that `cellctl site` prints for the press."""

    def __init__(self, folder):
        self.folder, self.cell, self.port = folder, cell_from(folder), free_ports(2)
        self.text = site_text(self.cell, "modbus", self.port)
        self.holding, self.input = {}, {}
        self.lay_out([*MARK, *map(int, status_tags(IDLE).values()), *[0] * 10, *MARK, 0, 10, 0, 11])
        self.requests, self.writes, self.connections = [], [], 0
        self.spoil = lambda request, reply: reply
        """Takes (unit, function, offset, count) and the honest reply. None is no reply."""
        self.header = lambda number, length, unit: (number, length, unit)
        self.functions = {3, 4, 6, 16}
        self.most_connections, self.open = 99, 0
        self.delay_s = 0.0
        self.deaf_s = self.gap_s = 0.0
        """It loses the requests that come so soon after a connection, and after a reply."""

    def lay_out(self, words, base=0):
        self.holding, self.beat_at = dict(enumerate([0] * base + words + [0] * 4)), base + BEAT

    async def __aenter__(self):
        self._tasks = {asyncio.create_task(self._beat())}
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def controller(self, on_change=lambda: None):
        return running(self.cell.machine("Press"), parse_site(self.text), on_change)

    def probe(self):
        (self.folder / "site.toml").write_text(self.text)
        return "probe", self.folder / "cell.toml", "--site", self.folder / "site.toml", "--listen", "0.5 s"

    async def _beat(self):
        while True:
            await asyncio.sleep(0.03)
            self.holding[self.beat_at] += 1

    async def _serve(self, reader, writer):
        self.connections, self.open = self.connections + 1, self.open + 1
        self._tasks.add(asyncio.current_task())
        hears_s = time.monotonic() + self.deaf_s
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            spare = self.open <= self.most_connections
            while spare:
                number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                data = await reader.readexactly(length - 1)
                if time.monotonic() < hears_s:
                    continue
                self.requests.append(request := (unit, *struct.unpack(">BHH", data[:5])))
                if (reply := self.spoil(request, self._answer(*request[1:], data))) is not None:
                    if self.delay_s:
                        await asyncio.sleep(self.delay_s)
                    hears_s = time.monotonic() + self.gap_s
                    writer.write(struct.pack(">H2xHB", *self.header(number, len(reply) + 1, unit)) + reply)
        self.open -= 1
        writer.close()

    def _answer(self, function, offset, count, data):
        if function not in self.functions:
            return bytes([function | 0x80, 1])
        count = 1 if function == 6 else count
        table, offsets = self.input if function == 4 else self.holding, range(offset, offset + count)
        if any(at not in table for at in offsets):
            return bytes([function | 0x80, 2])
        if function in (6, 16):
            self.writes.append((offset, count))
            table.update(zip(offsets, struct.unpack(f">{count}H", data[-2 * count :]), strict=True))
            return data[:5]
        return struct.pack(f">BB{count}H", function, 2 * count, *(table[at] for at in offsets))
