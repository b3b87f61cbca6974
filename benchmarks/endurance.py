"""Memory over many decisions, through the real scanner, journal, retention and log.

Run `python -m benchmarks.endurance [DECISIONS]`. There is no link: the PLC is in this process and finishes
each command at once. The journal is in memory (tmpfs), since two fsyncs a decision would take too long.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, redirect_stderr
from pathlib import Path

import psutil

from benchmarks.rig import write_files
from benchmarks.timed_plc import ObligingPlc
from benchmarks.verdicts import Verdicts
from cellctl.links.tags import command_tags, read_status
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import Files, make_config
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.logs import configure_logs
from cellctl.runtime.scanner import Scanner
from cellctl.site.schema import JournalSettings
from cellctl.site.wiring import Snapshot

_DECISIONS = 100_000
"""About as many as fit in a minute or two. A million take ten times as long."""
_JOURNAL_MB = 20.0
_CONTROLLER_ID = 1
_PACE = Pace(speed=1000.0)
"""Keeps the plan behind even this PLC, so that no time goes in waiting for it."""


def tenths(folder: Path, decisions: int) -> Iterator[tuple[float, float]]:
    """After each tenth of the decisions, the megabytes resident and the megabytes of the journal's files."""
    cell, site = Files(*write_files(folder, {"M": "mqtt"}, "mqtt://127.0.0.1", {}, {}), "M").read()
    plc = ObligingPlc(cell.machine("M"))
    plc.tags["Owner"] = _CONTROLLER_ID
    with closing(Recorder(folder / "M.journal", "M", site.file.journal)) as recorder:
        scanner = Scanner(make_config(cell, site, "M", _CONTROLLER_ID), recorder, _PACE)
        recorder.settings = JournalSettings(max_megabytes=_JOURNAL_MB)
        for tenth in range(1, 11):
            while scanner.step.state.decisions < decisions * tenth // 10:
                command = scanner.scan(Snapshot(read_status(plc.tags), None, dict(plc.counts), {}))
                if command is None or recorder.problem is not None:
                    raise RuntimeError(f"The controller stopped: {recorder.problem or scanner.step.waiting}")
                plc.accept(command_tags(command, _CONTROLLER_ID))
                plc.finish()
                recorder.tidy(time.monotonic())
            journal_bytes = sum(file.stat().st_size for file in folder.glob("M.journal*"))
            yield psutil.Process().memory_info().rss / 1e6, journal_bytes / 1e6


def main() -> None:
    decisions = int(sys.argv[1]) if sys.argv[1:] else _DECISIONS
    start_s = time.monotonic()
    with (
        tempfile.TemporaryDirectory(prefix="cellctl-", dir="/dev/shm") as folder,
        open(os.devnull, "w") as nowhere,
        redirect_stderr(nowhere),
    ):
        configure_logs(machine="M")
        resident_mb, journal_mb = zip(*tenths(Path(folder), decisions), strict=True)
    print(f"      {decisions:,} decisions in {time.monotonic() - start_s:.0f} s, with the journal on tmpfs")
    print("      MB resident after each tenth:", *(f"{mb:.1f}" for mb in resident_mb))
    print(f"      MB of journal, kept to {_JOURNAL_MB:g} plus its log:", *(f"{mb:.1f}" for mb in journal_mb))
    verdicts = Verdicts()
    verdicts.at_most("growth of memory after the first tenth", max(resident_mb) - resident_mb[0], 1, " MB")
    verdicts.finish()


if __name__ == "__main__":
    main()
