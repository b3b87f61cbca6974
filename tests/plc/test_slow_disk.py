"""`cellctl run` on a worn disk, against the function block, which keeps real time."""

import asyncio
import json
import sqlite3
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

from cellctl.control.handshake import Answer, Code, Ending
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import mqtt
from tests.links.bench import cell_from
from tests.mqtt.sensors import client_of
from tests.plc.press import Press
from tests.plc.test_with_controller import Published
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

CELL = """
format = 1
policy = "clear"
machines.Press.setup = "0.1 s"
parts.A = { demand = "4/s", route = [{ machine = "Press", time = "0.05 s" }] }
parts.B = { demand = "4/s", route = [{ machine = "Press", time = "0.05 s" }] }
"""
# Each commit first sleeps for as many seconds as the file `stall` says.
ON_A_WORN_DISK = """
import functools, pathlib, sqlite3, time

class Worn(sqlite3.Connection):
    def __exit__(self, *error):
        time.sleep(float(pathlib.Path("stall").read_text() or 0))
        return super().__exit__(*error)

sqlite3.connect = functools.partial(sqlite3.connect, factory=Worn)
{changes}
from cellctl.cli.main import main
main()
"""


@asynccontextmanager
async def shop(folder, changes=""):
    cell, press = cell_from(folder, CELL), Press(waiting=0)
    plc, stall = Published(cell.machine("Press"), press), folder / "stall"
    seen = SimpleNamespace(press=press, plc=plc, stall=stall, shown={}, alarms={}, commands=[], owners=[])

    def records(kind):
        with closing(sqlite3.connect(f"file:{folder}/state/Press.journal?mode=ro", uri=True)) as journal:
            return [
                json.loads(it)
                for (it,) in journal.execute("SELECT detail FROM records WHERE kind = ?", [kind])
            ]

    def overhear(topic, payload, _):
        message = json.loads(payload)
        if topic == "cellctl/Press/status":
            seen.shown = {alarm["alarm"]: alarm["detail"] for alarm in message["alarms"]}
            seen.alarms |= seen.shown
        elif topic == "plc/Press/command":
            recorded = message["CmdSeq"] in {command["seq"] for command in records("command")}
            seen.commands.append((message["CmdCode"], recorded))
        elif topic == "plc/Press/status" and seen.owners[-1:] != [heard := message["Owner"] != 0]:
            seen.owners.append(heard)

    stall.write_text("0")
    with Mosquitto(folder) as broker:
        (folder / "site.toml").write_text(text := site_text(cell, "mqtt", broker.port))
        command = [sys.executable, "-c", ON_A_WORN_DISK.format(changes=changes)]
        command += ["run", "cell.toml", "--site", "site.toml", "--machine", "Press"]
        async with mqtt.serve([plc], parse_site(text)), client_of(broker.url) as spy:
            await spy.listen(["#"], overhear)
            seen.run = await asyncio.create_subprocess_exec(*command, cwd=folder, stderr=subprocess.DEVNULL)
            try:
                await eventually(lambda: seen.owners[-1:] == [True], 60)
                seen.owners, seen.records = [True], records
                yield seen
            finally:
                stall.write_text("0")
                if seen.run.returncode is None:
                    seen.run.terminate()
                assert await seen.run.wait() == 0


async def test_with_four_seconds_a_commit_the_machine_is_still_heard_and_worked_and_the_disk_is_named(
    tmp_path,
):
    async with shop(tmp_path) as seen:
        seen.stall.write_text("4")
        seen.press.waiting[1] = 3
        await eventually(lambda: seen.press.pieces == 3, 40)
        assert seen.owners == [True]
        assert list(seen.alarms) == ["disk_slow"] and "disk" in seen.alarms["disk_slow"]
        assert set(seen.commands) == {(Code.RUN, True)}
        assert seen.plc.answers == {Answer.ACCEPTED}
    assert [alarm["alarm"] for alarm in seen.records("alarm")] == ["disk_slow"]


async def test_a_disk_that_hangs_ends_the_heartbeat_and_work_and_the_alarm_end_as_it_recovers(tmp_path):
    changes = "from cellctl.runtime import disk; disk.LONGEST_WAIT_S, disk._TRUSTED_AFTER_S = 0.5, 0"
    async with shop(tmp_path, changes) as seen:
        seen.stall.write_text("5")
        seen.press.waiting[1] = 3
        await eventually(lambda: seen.owners == [True, False])
        assert (list(seen.shown), seen.commands) == (["disk_slow"], [])
        seen.stall.write_text("0")
        await eventually(lambda: seen.press.pieces == 3 and not seen.shown)
    assert "disk_slow" in [alarm["alarm"] for alarm in seen.records("alarm_cleared")]


async def test_a_wish_to_stop_during_a_slow_commit_still_stops_the_run(tmp_path):
    async with shop(tmp_path) as seen:
        seen.stall.write_text("1.2")
        seen.press.waiting[1] = 1000
        await eventually(lambda: seen.alarms)
        seen.run.terminate()
        await eventually(lambda: seen.press.tags.DoneSeq)
        assert seen.press.tags.Ending == Ending.STOPPED
        seen.stall.write_text("0")
        await seen.run.wait()


async def test_time_lost_to_the_disk_is_not_blamed_on_the_changeovers(tmp_path):
    async with shop(tmp_path) as seen:
        seen.stall.write_text("0.7")
        for made, recipe in enumerate((2, 1, 2), 1):
            seen.press.waiting[recipe] = 1
            await eventually(lambda made=made: seen.press.pieces == made)
    assert "drift" not in [alarm["alarm"] for alarm in seen.records("alarm")]
