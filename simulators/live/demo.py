"""The whole system on one computer: the plant and the broker here, each controller and the HMI apart."""

import asyncio
import secrets
import signal
import sys
import time
from base64 import b64encode
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

import tomlkit

from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.cli.book_options import NO_BOOK, BookOptions
from cellctl.cli.options import console
from cellctl.errors import CellctlError, InputError
from cellctl.links.kinds import KINDS, LinkName
from cellctl.orders.sending import HmiClient, upload_of
from cellctl.runtime.accepted import SUFFIX as ACCEPTED_SUFFIX
from cellctl.runtime.clock import PACE_VARIABLE, Pace
from cellctl.runtime.journal.format import journal_path
from cellctl.site.file import Site, load_site
from cellctl.site.template import ports_needed, site_text
from simulators.live.children import Child, end_children
from simulators.live.plant import LivePlant
from simulators.live.ports import free_ports, is_listening
from simulators.live.serving import end_task, on_the_network
from simulators.live.table import live_table, progress_line
from simulators.scenario import ScenarioFile
from simulators.simulation.timeline import start_wall_s

_MARK = "# Written by `cellctl demo`, anew on each start.\n"
_START_S_EACH = 20.0
_LINE_EVERY_S = 10.0
_POLL_S = 0.25
_MOST_IDLE_S = 30.0
"""Of the cell's time, which the controllers count while the plant still stands."""
_USUAL_START_S = 2.0
_MOST_LOST_S = 1800.0
_NO_STOCK = {"name": "no stock", "content": b64encode(b"Part,On hand\n").decode()}


def write_site(
    cell: Cell, link: LinkName, modes: Mapping[str, str], folder: Path, rejecting: Collection[str] = ()
) -> Site:
    """Those machines get a scrap counter, as do the ones whose pieces are split."""
    path = folder / "site.toml"
    document = tomlkit.parse(_MARK + site_text(cell, link, free_ports(ports_needed(cell, link))))
    for machine, mode in modes.items():
        document["machines"][machine]["mode"] = mode
    split = {o.machine for it in cell.parts.values() if 0 < it.kept < 1 and it.steps for o in it.steps[-1]}
    for it in (it for it in cell.working_machines if it.name in split or it.name in rejecting):
        document["machines"][it.name]["scrap"] = KINDS[link].sample_count(len(it.buffers) + 1)
    try:
        ours = path.exists() and path.read_bytes().startswith(_MARK.encode())
        if not ours and (path.exists() or any(folder.glob("*.journal"))):
            raise InputError(
                f"--state-dir: {folder} holds a real cell's files. Give the demo its own folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(tomlkit.dumps(document), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"--state-dir: {folder}: {error.strerror}. Name a folder that can be written."
        ) from None
    return load_site(path)


def demo_pace(cell: Cell, scenario: ScenarioFile, speed: float) -> Pace:
    """A cell with a calendar starts at the beginning of a shift, so that there is something to watch."""
    if cell.calendar is None and not (cell.periods or cell.for_orders):
        return Pace(speed)
    wall_s = start_wall_s(cell, scenario)
    # Orders have dates, so a fast clock must not run through the first days while the programs start.
    starting_s = _USUAL_START_S * (4 + len(cell.working_machines))
    return Pace(
        speed,
        time.time() + max(0.0, starting_s - _MOST_LOST_S / speed) * cell.for_orders,
        cell.calendar.next_change_s(wall_s)
        if cell.calendar and not cell.calendar.is_working(wall_s)
        else wall_s,
    )


def cell_for_children(cell: Cell, path: Path, folder: Path) -> Path:
    """Where only `--orders` makes it a cell for orders, they need a copy that says so."""
    with suppress(InputError):  # It may lack demands that a cell for rates needs.
        if not cell.for_orders or load_cell(path).for_orders:
            return path
    copy = folder / "cell-for-orders.toml"
    copy.write_text(f"orders = true\n{cell.text}", encoding="utf-8")
    return copy


class Demo:
    def __init__(
        self, live: LivePlant, cell_file: Path, hmi_port: int | None, book: BookOptions = NO_BOOK
    ) -> None:
        """The HMI's server is the planner, so a cell for orders has one even without screens."""
        self._live = live
        self._cell_file = cell_file
        self._book = book
        self._shown_port = hmi_port
        self._hmi_port = hmi_port or (free_ports() if live.cell.for_orders else None)
        self._token = secrets.token_urlsafe(24)
        self._children: list[Child] = []

    async def run(self) -> None:
        running = asyncio.create_task(self._live.run())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        try:
            _say(f"Starting {len(self._live.plcs)} controllers and their simulated PLCs ...")
            self._start_children()
            async with on_the_network(self._live, with_broker=True):
                try:
                    await self._hand_over(running)
                    await self._show(running)
                finally:
                    await asyncio.to_thread(end_children, self._children)
        finally:
            end_children(self._children)
            await end_task(running)

    def _start_children(self) -> None:
        site = self._live.site
        files = [self._cell_file.absolute(), "--site", site.source, "--state-dir", site.folder]
        pace = {PACE_VARIABLE: self._live.pace.text()}
        for note in site.folder.glob(f"*{ACCEPTED_SUFFIX}"):  # These PLCs have no earlier demo's recipes.
            note.unlink()
        for book in site.folder.glob("hmi.orders.db*"):  # Nor has this plant its orders or its pieces.
            book.unlink()
        for name, plc in self._live.plcs.items():
            plc.logic.remote = False
            log = journal_path(site.folder, name).with_suffix(".log")
            self._children.append(
                Child(f"The controller of {name}", ["run", *files, f"--machine={name}"], log, pace)
            )
        if self._hmi_port is not None:
            arguments = ["hmi", *files, "--port", self._hmi_port]
            token = {"CELLCTL_HMI_TOKEN": self._token}
            self._children.append(Child("The HMI", arguments, site.folder / "hmi.server.log", token | pace))

    async def _pause(self, running: "asyncio.Task[None]", seconds: float) -> bool:
        """False once the demo is over."""
        await asyncio.wait([running], timeout=seconds)
        for child in [] if running.done() else self._children:
            child.keep_running()
        return not running.done()

    async def _hand_over(self, running: "asyncio.Task[None]") -> None:
        """Time starts when every controller is there, as it does in a simulation."""
        live = self._live
        commanded = {
            n: plc for n, plc in live.plcs.items() if live.site.machine(plc.machine).mode == "automatic"
        }
        deadline_s = time.monotonic() + _START_S_EACH * (2 + len(self._children))
        while missing := [name for name, plc in commanded.items() if not plc.logic.owner]:
            if time.monotonic() > deadline_s:
                raise CellctlError(
                    f"No controller reached {', '.join(missing)}. Try with --state-dir, for logs."
                )
            if not await self._pause(running, 0.05):
                return
        if live.cell.for_orders and not await self._send_book(running, deadline_s):
            return
        for plc in live.plcs.values():
            plc.logic.switch(0.0, remote=True)
        # A controller that polls sees this late. Pieces that came meanwhile would change its first job.
        deadline_s = time.monotonic() + min(_POLL_S, _MOST_IDLE_S / live.pace.speed)
        while time.monotonic() < deadline_s and not all(plc.logic.is_busy for plc in commanded.values()):
            if not await self._pause(running, 0.002):
                return
        live.start()
        _say("Under way. Ctrl-C stops it.")

    async def _send_book(self, running: "asyncio.Task[None]", deadline_s: float) -> bool:
        """As a nightly job would. It then waits for the cell's clock to reach the start."""
        book, pace, port = self._book, self._live.pace, self._hmi_port or 0
        while not is_listening(port) and time.monotonic() < deadline_s:
            if not await self._pause(running, 0.1):
                return False
        upload = upload_of(book.orders, book.stock, book.answers, self._start_text())
        upload.setdefault("stock", _NO_STOCK)
        client = HmiClient(f"http://127.0.0.1:{port}")
        await asyncio.to_thread(client.follow_link, self._token)
        await asyncio.to_thread(client.send, upload)
        return await self._pause(running, max(0.0, pace.real_origin_s - time.time()))

    def _start_text(self) -> str:
        return datetime.fromtimestamp(self._live.pace.wall_origin_s, UTC).isoformat()

    async def _show(self, running: "asyncio.Task[None]") -> None:
        from rich.live import Live

        live, unannounced = self._live, self._shown_port
        terminal = console(stderr=True)
        bounds = dict(await asyncio.to_thread(buffer_bounds, live.cell)) if terminal.is_terminal else {}
        said_s = time.monotonic()
        with ExitStack() as stack:
            screen = Live(console=terminal, auto_refresh=False, transient=True, redirect_stdout=False)
            if terminal.is_terminal:
                stack.enter_context(screen)
            while await self._pause(running, 0.25):
                if unannounced is not None and is_listening(unannounced):
                    link = f"http://127.0.0.1:{unannounced}/?token={self._token}"
                    terminal.print(f"The operator's screens: {link}", soft_wrap=True)
                    unannounced = None
                if terminal.is_terminal:
                    screen.update(live_table(live, bounds), refresh=True)
                elif time.monotonic() - said_s >= _LINE_EVERY_S:
                    said_s = time.monotonic()
                    _say(progress_line(live))


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
