"""The running HMI: the broker, the floor and the HTTP server in one event loop."""

import asyncio
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import structlog

from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.errors import CellctlError, InputError
from cellctl.runtime.claim import sole_use
from cellctl.runtime.clock import Pace
from cellctl.site.file import Site
from hmi.access.accounts import Accounts
from hmi.access.exposure import Exposure
from hmi.live.broker import BrokerLink
from hmi.live.floor import Floor
from hmi.orders.planning import Planning
from hmi.orders.service import OrdersService
from hmi.store.history import History
from hmi.timing import TICK_S
from hmi.web.app import make_app
from hmi.web.context import Context
from hmi.web.listener import listen, make_server

log = structlog.get_logger()

_TELL_FAILURE_AGAIN_S = 60.0
_THREAD_TURN_S = 0.0002


def run_hmi(cell_file: Path, site: Site, exposure: Exposure, folder: Path, token: str | None) -> None:
    cell, settings = load_cell(cell_file), site.file
    if settings.broker is None:
        raise InputError(
            f"{site.source}, broker: missing, and the HMI hears the controllers through it."
            ' Add [broker] with url = "mqtt://127.0.0.1:1883".'
        )
    link = BrokerLink(settings.broker, settings.prefix, site.folder)
    if cell.for_orders:
        site.check_stock(cell)
    with ExitStack() as stack:
        taken = f"Another HMI is running on {folder}. Give this one its own --state-dir."
        stack.enter_context(sole_use(folder / "hmi.server.lock", taken))
        accounts = stack.enter_context(closing(Accounts(folder, token)))
        if not exposure.local and not accounts.roles():
            raise InputError(
                f"Other computers can reach this HMI, so it needs accounts, and {folder} has none."
                f" Add one: cellctl accounts add NAME --role operator --state-dir {folder}"
            )
        line = stack.enter_context(listen(exposure))
        history = History(folder, settings.journal.keep, settings.journal.max_megabytes)
        floor = stack.enter_context(closing(Floor(cell, settings, history, link.send, time.monotonic())))
        planning = Planning(floor, settings, folder, link.send, Pace.from_environment(), time.monotonic())
        orders = OrdersService(stack.enter_context(closing(planning)))
        # The loop gives way to a busy thread at every read of a socket, for 5 ms unless told otherwise.
        sys.setswitchinterval(_THREAD_TURN_S)
        print(f"The operator's screens are at {exposure.url}", file=sys.stderr, flush=True)
        asyncio.run(_serve(Context(floor, accounts, exposure, orders), link, line, cell_file))


async def _serve(context: Context, link: BrokerLink, line: socket.socket, cell_file: Path) -> None:
    floor, loop = context.floor, asyncio.get_running_loop()
    server, reload_wanted = make_server(make_app(context), context.exposure), asyncio.Event()

    def stop() -> None:
        context.closing = server.should_exit = True

    loop.add_signal_handler(signal.SIGINT, stop)
    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_signal_handler(signal.SIGHUP, reload_wanted.set)
    _find_shortfall_bounds(floor, floor.cell)
    async with asyncio.TaskGroup() as group:
        jobs = (_keep_current(floor), link.run(floor), _reload(floor, cell_file, reload_wanted))
        tasks = [group.create_task(job) for job in jobs]
        if context.orders is not None:
            tasks.append(group.create_task(context.orders.run()))
        await server.serve([line])
        for task in tasks:
            task.cancel()


async def _keep_current(floor: Floor) -> None:
    told_s = -_TELL_FAILURE_AGAIN_S
    while True:
        try:
            floor.tick(time.monotonic(), floor.history.now())
        except Exception:  # If it lasts, the board stands still and every page shows that it is stale.
            if time.monotonic() - told_s >= _TELL_FAILURE_AGAIN_S:
                told_s = time.monotonic()
                log.exception("tick_failed")
        await asyncio.sleep(TICK_S)


async def _reload(floor: Floor, cell_file: Path, wanted: asyncio.Event) -> None:
    while await wanted.wait():
        wanted.clear()
        try:
            cell = await asyncio.to_thread(load_cell, cell_file)
        except CellctlError as error:
            floor.cell_problem = str(error)[:1000]
            log.error("cell_refused", problem=str(error))
        else:
            floor.take_cell(cell)
            _find_shortfall_bounds(floor, cell)
            log.info("cell_loaded", version=cell.version)


def _find_shortfall_bounds(floor: Floor, cell: Cell) -> None:
    """This takes seconds for a large cell. Neither the screens nor a stop waits for it."""
    loop = asyncio.get_running_loop()

    def find() -> None:
        from cellctl.analysis.assessment import assess

        parts = assess(cell).parts
        bounds = {name: part.shortfall_bound for name, part in parts.items()}
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(floor.take_shortfall_bounds, cell, bounds)

    threading.Thread(target=find, daemon=True).start()
