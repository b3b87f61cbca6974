"""A TCP relay on loopback that can go dead without telling either end, as a pulled cable does."""

import asyncio
from contextlib import suppress


class Cable:
    def __init__(self, to_port):
        self._to_port = to_port
        self._pulled = False
        self._era = 0
        self._tasks = set()
        self.connections = 0
        self.delay_s = 0.0
        """Before a new connection carries anything."""

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def pull(self):
        """Every connection made before `plug` stays open, and silent for good."""
        self._pulled = True
        self._era += 1

    def plug(self):
        self._pulled = False

    def _accept(self, reader, writer):
        self.connections += 1
        self._tasks.add(asyncio.create_task(self._relay(reader, writer, None if self._pulled else self._era)))

    async def _relay(self, near_reader, near, era):
        ends = [near]
        try:
            with suppress(OSError):
                await asyncio.sleep(self.delay_s)
                far_reader, far = await asyncio.open_connection("127.0.0.1", self._to_port)
                ends.append(far)
                await asyncio.gather(self._carry(near_reader, far, era), self._carry(far_reader, near, era))
        finally:
            for end in ends:
                end.close()

    async def _carry(self, reader, writer, era):
        with suppress(OSError):
            while data := await reader.read(65536):
                if era == self._era:
                    writer.write(data)
        if era != self._era:
            await asyncio.Event().wait()
        writer.close()
