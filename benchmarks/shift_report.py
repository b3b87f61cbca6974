"""`cellctl report` on a month of nine machines, and on four months.

Run `python -m benchmarks.shift_report`. The real controllers write one day's journals in virtual time, and
its records are repeated for the other days. Times are the process time of the whole command, and memory is
its peak. Shorter journals take less, since they don't fill SQLite's cache of 2 MB for each.
"""

import shutil
import sqlite3
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.releases import time_and_memory
from benchmarks.rig import ROOT
from benchmarks.verdicts import Verdicts

DAY_S = 86_400


def write_day(folder: Path) -> None:
    """In a process of its own, to keep the one that measures small."""
    import pytest

    from tests.support.journalled import JournalledCell

    with pytest.MonkeyPatch.context() as patch:
        JournalledCell(patch, folder, (ROOT / "examples/cells/nine-machines.toml").read_text()).run(
            DAY_S
        ).stop()


def repeat(day: Path, folder: Path, days: int) -> int:
    records = 0
    for path in shutil.copytree(day, folder).glob("*.journal"):
        with closing(sqlite3.connect(path)) as journal, journal:
            (last,) = journal.execute("SELECT max(id) FROM records").fetchone()
            journal.executemany(
                "INSERT INTO records SELECT NULL, at + ?, kind, cell_version, detail FROM records"
                " WHERE id <= ?",
                [(later * DAY_S, last) for later in range(1, days)],
            )
            records += last * days
    return records


def main() -> None:
    verdicts, times_s, peaks = Verdicts(), [], []
    with tempfile.TemporaryDirectory() as name:
        day = Path(name, "day")
        with ProcessPoolExecutor(1) as apart:
            apart.submit(write_day, day).result()
        for days in (30, 120):
            records = repeat(day, folder := Path(name, str(days)), days)
            answer, process_s, megabytes = time_and_memory("report", folder)
            pieces = sum(it["pieces"] for it in answer["total"]["machines"].values())
            print(
                f"{days} days, {records:,} records, {pieces:,} pieces: {process_s:.1f} s, {megabytes:.0f} MB"
            )
            times_s.append(process_s)
            peaks.append(megabytes)
    verdicts.at_most("a month", times_s[0], 10, " s")
    verdicts.at_most("memory for four months over that for one", peaks[1] / peaks[0], 1.2, "")
    verdicts.finish()


if __name__ == "__main__":
    main()
