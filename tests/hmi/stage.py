"""The HMI's server in a thread, on a bench that a test drives. A module's tests share it and one browser."""

import asyncio
import threading
import time
from contextlib import closing, contextmanager

from hmi.access.accounts import Accounts
from hmi.access.exposure import Exposure
from hmi.web.app import make_app
from hmi.web.context import Context
from hmi.web.listener import listen, make_server
from tests.hmi.rig import TOKEN
from tests.support.waiting import free_ports, wait_for


class Stage:
    """Between a test's steps the bench's time stands still, and the pages are told that it is still so."""

    def __init__(self, folder):
        self.exposure = Exposure(port=free_ports())
        self.link = f"{self.exposure.url}?token={TOKEN}"
        self.bench = self._server = None
        self._folder = folder

    def do(self, work, *arguments):
        """In the server's thread, to which the bench's files belong."""

        async def call():
            return work(*arguments)

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()

    def show(self, page, make_bench, screen="cell"):
        def take():
            self._put_away()
            self.bench = make_bench()
            self.bench.run()
            self._context.floor = self.bench.floor

        self.do(take)
        page.goto(self.link)
        page.evaluate("hash => { location.hash = hash }", f"#/{screen}")
        return self.bench

    def say(self, **says):
        self.bench.says |= says
        return self.run()

    def run(self, seconds=0.5):
        return self.do(self.bench.run, seconds)

    def requests(self):
        return [request for _, request in self.bench.sent if request.action != "backfill"]

    def _put_away(self):
        if self.bench is not None:
            self.bench.floor.close()

    async def _serve(self, line):
        self._loop = asyncio.get_running_loop()
        with closing(Accounts(self._folder, TOKEN)) as accounts:
            self._context = Context(None, accounts, self.exposure)
            self._server = make_server(make_app(self._context), self.exposure)
            serving = asyncio.create_task(self._server.serve([line]))
            while not (await asyncio.wait([serving], timeout=0.05))[0]:
                if self.bench is not None:
                    self.bench.floor.tick(self.bench.now_s, self.bench.now)
                    self.bench.floor.board.clock_s = time.monotonic()
            self._put_away()


@contextmanager
def staged(folder):
    stage = Stage(folder)
    with listen(stage.exposure) as line:
        thread = threading.Thread(target=lambda: asyncio.run(stage._serve(line)))
        thread.start()
        try:
            wait_for(lambda: stage._server and stage._server.started)
            yield stage
        finally:
            stage._context.closing = stage._server.should_exit = True
            thread.join()
