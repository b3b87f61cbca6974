"""One machine's controller as a process, from its files to its last record."""

import asyncio
import gc
import signal
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from cellctl.control.events import Retired, Started, Stopped
from cellctl.links.clients import client_name
from cellctl.links.listen import ListenAddress
from cellctl.runtime.claim import claim
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import Files, make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.logs import configure_logs
from cellctl.runtime.loop import ScanLoop
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.start import Start, starting_files
from cellctl.runtime.watchdog import Watchdog


def run_controller(
    files: Files, state_dir: Path, metrics: ListenAddress | None = None, fall_back: bool = False
) -> None:
    path = journal_path(state_dir, files.machine)
    start = starting_files(files, path, fall_back)
    cell, site = start.accepted.cell, start.accepted.site
    pace = Pace.from_environment()
    configure_logs(machine=files.machine)
    with (
        claim(path, files.machine) as controller_id,
        closing(Recorder(path, files.machine, site.file.journal)) as recorder,
    ):
        config = make_config(cell, site, files.machine, controller_id, cell.period_at(pace.wall_s()))
        scanner = Scanner(config, recorder, pace)
        asyncio.run(_serve(files, scanner, start, metrics))


async def _serve(files: Files, scanner: Scanner, start: Start, metrics: ListenAddress | None) -> None:
    loop = ScanLoop(files, scanner, start.accepted)
    site = scanner.config.site
    companions = []
    telemetry = None
    if site.file.broker is not None:
        from cellctl.links.mqtt.client import Dialer
        from cellctl.runtime.telemetry.hmi_link import Telemetry

        dialer = Dialer(site.file.broker, site.folder, client_name("controller", files.machine))
        telemetry = Telemetry(loop, dialer)
        companions.append(telemetry.run)
    if metrics is not None:
        from cellctl.runtime.telemetry.health import Health, listen
        from cellctl.runtime.telemetry.metrics import Metrics

        companions.append(Health(loop, Metrics(loop, telemetry), listen(metrics)).run)
    watchdog = Watchdog()
    loop.after_scan.append(watchdog.feed)
    for number, action in (
        (signal.SIGTERM, loop.stop),
        (signal.SIGINT, loop.stop),
        (signal.SIGHUP, loop.reload),
    ):
        asyncio.get_running_loop().add_signal_handler(number, action)
    scanner.record(Started(version("cellctl"), scanner.mode, scanner.clock.pace.speed))
    start.take_effect(scanner)
    scanner.save()
    gc.freeze()  # What is loaded stays for good, so collections during a reaction need not walk it.
    gc.enable()
    async with asyncio.TaskGroup() as tasks:
        started = [tasks.create_task(companion()) for companion in companions]
        await loop.run()
        watchdog.stopping()
        for task in started:
            task.cancel()
    scanner.close_time_sheet()
    scanner.record(Stopped())
    if loop.retired_by is not None:
        scanner.record(Retired(scanner.left_behind(loop.retired_by)))
    scanner.save()
    scanner.recorder.tidy(scanner.now.link_s)
