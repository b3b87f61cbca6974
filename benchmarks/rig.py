"""Mosquitto, timed PLCs and the processes that command them, all on loopback."""

import asyncio
import compileall
import gc
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

import tomlkit

from benchmarks.echo import COUNTS
from benchmarks.timed_plc import TimedPlc
from cellctl.cell.load import load_cell
from cellctl.cell.model import Machine
from cellctl.links.kinds import KINDS, LinkName
from cellctl.runtime.journal.format import journal_path
from cellctl.site.file import load_site
from cellctl.site.template import site_text
from simulators.live.ports import free_ports
from simulators.plc import BEAT_S
from simulators.servers.by_link import serve
from tests.support.mosquitto import Mosquitto

ROOT = Path(__file__).parents[1]
ON_DISK = "/var/tmp"
"""Unlike /tmp, this is never in memory, where an fsync would cost nothing."""
LINK_NAMES = {name: kind.title for name, kind in KINDS.items()}
PARTS = COUNTS
Keys = Mapping[str, object]
_START_S = 90.0


def write_files(
    folder: Path, links: Mapping[str, LinkName], broker_url: str, plc_keys: Keys, machine_keys: Keys
) -> tuple[Path, Path]:
    """A cell file and a site file, with each machine on its link.

    The declared times are so short that no machine is ever ahead of its plan. A controller therefore
    never waits on purpose, and all of the time until its next command is reaction.
    """
    cell_file, site_file = folder / "cell.toml", folder / "site.toml"
    parts = {
        f"{name}-{number}": {"demand": "20000/s", "route": [{"machine": name, "time": "0.00001 s"}]}
        for name in links
        for number in range(1, PARTS + 1)
    }
    machines = {name: {"setup": "0.00005 s"} for name in links}
    cell_file.write_text(
        tomlkit.dumps({"format": 1, "name": "Benchmark", "machines": machines, "parts": parts})
    )
    cell = load_cell(cell_file)
    port = free_ports(len(links) + 1)
    printed = {link: tomlkit.parse(site_text(cell, link, port)).unwrap() for link in set(links.values())}
    wired = {name: printed[link]["machines"][name] for name, link in links.items()}
    for machine in wired.values():
        machine |= {"timeouts": {"overdue_margin": "1 h"}, **machine_keys}
        machine["plc"] |= plc_keys
        if KINDS[machine["plc"]["link"]].brokered:
            machine["plc"]["url"] = broker_url
    site_file.write_text(tomlkit.dumps({"format": 1, "broker": {"url": broker_url}, "machines": wired}))
    return cell_file, site_file


class Rig:
    def __init__(self, folder: Path, broker: Mosquitto, links: Mapping[str, LinkName], *keys: Keys) -> None:
        self.folder, self.broker, self.links = folder, broker, links
        self.cell_file, self.site_file = write_files(folder, links, broker.url, *keys)
        self.cell, self.site = load_cell(self.cell_file), load_site(self.site_file)
        self.plcs: dict[str, TimedPlc] = {}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._controlled: list[str] = []

    def start(self, name: str, command: Sequence[object]) -> None:
        with (self.folder / f"{name}.log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                list(map(str, command)), cwd=ROOT, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def start_cellctl(self, name: str, command: str, *options: object) -> None:
        files = (self.cell_file, "--site", self.site_file, "--state-dir", self.folder)
        self.start(name, [sys.executable, "-m", "cellctl", command, *files, *options])

    def start_controller(self, machine: str, *options: object) -> None:
        self.start_cellctl(machine, "run", "--machine", machine, *options)
        self._controlled.append(machine)

    def start_echo(self, machine: str) -> None:
        plc = self.site.file.machines[machine].plc
        assert plc is not None
        arguments = [plc.url, machine, self.folder / f"{machine}.record"]
        self.start(machine, [sys.executable, "-m", f"benchmarks.echo.{plc.link}", *arguments])

    async def until_commanded(self, *machines: str) -> None:
        async with asyncio.timeout(_START_S):
            for machine in machines or self.plcs:
                await self.plcs[machine].commanded.wait()

    async def keep_going(self) -> None:
        """The PLCs' heartbeats, spread evenly in time, and a watch on the processes."""
        loop = asyncio.get_running_loop()
        due_s = loop.time()
        while True:
            for plc in self.plcs.values():
                plc.beat()
                due_s = max(due_s, loop.time() - BEAT_S) + BEAT_S / len(self.plcs)
                await asyncio.sleep(due_s - loop.time())
                if plc.breaches:
                    raise RuntimeError(f"{plc.machine.name}: {plc.breaches[0]}")
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise RuntimeError(f"{name} ended:\n{(self.folder / f'{name}.log').read_text()[-2000:]}")

    def check_journals(self) -> None:
        """A reaction counts only if it is in the journal: its decision, unless runs are sent in parts."""
        for machine in self._controlled:
            kind = (
                "command" if "max_quota" in self.site.file.machines[machine].model_fields_set else "decision"
            )
            with closing(sqlite3.connect(journal_path(self.folder, machine))) as journal:
                (count,) = journal.execute("SELECT count(*) FROM records WHERE kind = ?", [kind]).fetchone()
            if count <= len(self.plcs[machine].reactions_s):
                raise RuntimeError(f"{machine}'s journal has only {count} {kind}s.")

    def stop(self) -> None:
        for process in self.processes.values():
            process.kill()
        for process in self.processes.values():
            process.wait()


@asynccontextmanager
async def open_rig(
    links: Mapping[str, LinkName],
    plc: Callable[[Machine], TimedPlc] = TimedPlc,
    plc_keys: Keys | None = None,
    machine_keys: Keys | None = None,
) -> AsyncIterator[Rig]:
    """One timed PLC for each machine, served from this process."""
    if not (shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
        sys.exit("This benchmark needs Mosquitto. Install it, as with `apt install mosquitto`.")
    compileall.compile_dir(ROOT / "cellctl", quiet=2)  # As pip does. Compiling on each start costs memory.
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cellctl-", dir=ON_DISK)))
        rig = Rig(folder, stack.enter_context(Mosquitto(folder)), links, plc_keys or {}, machine_keys or {})
        rig.plcs = {name: plc(rig.cell.machine(name)) for name in links}
        await stack.enter_async_context(serve(rig.plcs.values(), rig.site))
        stack.callback(rig.stop)
        gc.freeze()  # A long collection in the stopwatch's own process would be charged to whoever is timed.
        async with asyncio.TaskGroup() as tasks:
            going = tasks.create_task(rig.keep_going())
            yield rig
            going.cancel()
        rig.check_journals()
