"""`cellctl run` on the function block, today's and the first release's, through Mosquitto."""

import asyncio
import subprocess

import pytest

from cellctl.control.handshake import Answer
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import mqtt
from tests.links.bench import cell_from
from tests.plc.press import BLOCK, FIRST_RELEASE, Press, Published
from tests.support.commands import CELLCTL
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

CELL = """
format = 1
machines.Press.setup = "0.1 s"
parts.A = { demand = "4/s", route = [{ machine = "Press", time = "0.05 s" }] }
parts.B = { demand = "4/s", route = [{ machine = "Press", time = "0.05 s" }] }
"""


@pytest.mark.parametrize("folder", [BLOCK, FIRST_RELEASE], ids=["this release", "the first release"])
async def test_the_controller_has_every_piece_made_across_a_restart_of_the_plc(folder, tmp_path):
    cell, press = cell_from(tmp_path, CELL), Press(folder, waiting=8)
    plc = Published(cell.machine("Press"), press)
    with Mosquitto(tmp_path) as broker:
        (tmp_path / "site.toml").write_text(text := site_text(cell, "mqtt", broker.port))
        command = [*CELLCTL, "run", "cell.toml", "--site", "site.toml", "--machine", "Press"]
        async with mqtt.serve([plc], parse_site(text)):
            run = await asyncio.create_subprocess_exec(*command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            try:
                await eventually(lambda: press.pieces >= 3, 60)
                press.power_up(press.memory if folder == BLOCK else ["Restarts"])
                await eventually(lambda: press.started == {1: 8, 2: 8}, 60)
            finally:
                run.terminate()
                await run.wait()
    assert (run.returncode, press.tags.Boots, plc.breaches) == (0, 2, [])
    # The restart, or a stalled computer, may spoil a command on its way. None may be wrong in itself.
    assert plc.answers <= {Answer.ACCEPTED, Answer.BAD_CHECK, Answer.NO_HEARTBEAT, Answer.TOO_OLD}
