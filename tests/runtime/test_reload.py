"""A reload that comes while a command is in flight."""

import asyncio
from contextlib import asynccontextmanager

from cellctl.runtime.config import Files
from cellctl.runtime.loop import ScanLoop
from cellctl.site.wiring import Snapshot
from tests.runtime.rig import CELL, Rig
from tests.support.waiting import eventually

MORE_DEMAND = CELL.replace("0.1/s", "0.11/s")


@asynccontextmanager
async def reloading(folder):
    """Gives a rig in mid-changeover, its loop, and a way to have that read a cell file."""
    rig = Rig(folder).run(8)
    assert rig.scanner.step.state.exchange.work is not None
    files = Files(folder / "cell.toml", folder / "site.toml", "M")
    files.site.write_text(rig.site)
    loop = ScanLoop(files, rig.scanner)

    async def reload(text):
        files.cell.write_text(text)
        loop._wanted.clear()
        loop.reload()
        await eventually(loop._wanted.is_set)

    reloads = asyncio.create_task(loop._reloads())
    try:
        yield rig, loop, reload
    finally:
        reloads.cancel()


async def test_new_files_wait_for_the_command_in_flight_unless_its_plc_is_out_of_reach(tmp_path):
    async with reloading(tmp_path) as (rig, loop, reload):
        await reload(MORE_DEMAND)
        loop._take_next()
        assert rig.scanner.config.cell.text == CELL
        rig.scanner.scan(Snapshot(None, "it has another address now", {}, {}))
        loop._take_next()
        assert rig.scanner.config.cell.text == MORE_DEMAND


async def test_a_bad_file_stays_alarmed_when_a_good_one_from_before_it_is_taken(tmp_path):
    async with reloading(tmp_path) as (rig, loop, reload):
        await reload(MORE_DEMAND)
        await reload("format = ")
        rig.run(20)
        loop._take_next()
        assert rig.scanner.config.cell.text == MORE_DEMAND
        assert ("cell_refused", "") in rig.scanner.alarms()
        await reload(CELL)
        assert not rig.scanner.alarms()
