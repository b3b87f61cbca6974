"""`cellctl try` on the function block, over Modbus."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from cellctl.cli.try_machine import try_machine
from cellctl.control.handshake import Code
from cellctl.errors import CellctlError
from cellctl.runtime.claim import claim
from cellctl.runtime.journal.format import journal_path
from cellctl.site import trial
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.trial_link import TrialLink
from simulators.servers import modbus
from tests.links.bench import cell_from
from tests.plc.press import Press, Published
from tests.support.commands import CELLCTL
from tests.support.waiting import eventually, free_ports

WIRING = ("cell.toml", "--site", "site.toml", "--machine", "Press")


class Bench:
    def __init__(self, folder):
        self.folder, self.cell, self.press = folder, cell_from(folder), Press(waiting=8)
        self.machine, self.text = self.cell.machine("Press"), site_text(self.cell, "modbus", free_ports(2))
        self.served, self.said = Published(self.machine, self.press), []
        self._site = parse_site(self.text)
        (folder / "site.toml").write_text(self.text)

    def serving(self):
        return modbus.serve([self.served], self._site)

    async def trial(self, answers=(True, True), operation="B.1", on_question=lambda: None):
        async def ask(question):
            self.said.append(question)
            on_question()
            return next(left)

        left, site = iter(answers), parse_site(self.text)
        link = TrialLink(self.machine, site, None)
        async with self.serving():
            own = trial.Trial(self.machine, site.machine(self.machine), link, self.said.append, ask)
            return await own.run(self.machine.by_name.get(operation))

    @asynccontextmanager
    async def command(self):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
        async with self.serving():
            process = await asyncio.create_subprocess_exec(*CELLCTL, "try", *WIRING, cwd=self.folder, **pipes)
            try:
                yield process
            finally:
                if process.returncode is None:
                    process.kill()
                await process.wait()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


async def test_it_makes_one_changeover_and_one_piece_and_shows_the_count_that_moved(bench):
    async with bench.command() as process:
        said, errors = await process.communicate(b"y\nYes\r\n")
    assert (process.returncode, errors) == (0, b"")
    assert b"B.1: from 8 to 7" in said and b"Nothing to mend for B.1" in said
    assert (bench.press.started, bench.press.tags.AckSeq, bench.served.breaches) == ({1: 0, 2: 1}, 2, [])


async def test_ctrl_c_in_a_run_stops_it_and_no_piece_starts_afterwards(bench):
    press = bench.press
    async with bench.command() as process:
        press.pins.OutputBlocked = True
        process.stdin.write(b"y\ny\n")
        await eventually(lambda: press.pins.Running)
        process.send_signal(signal.SIGINT)
        said, errors = await process.communicate()
        assert (process.returncode, press.tags.CmdCode, errors.strip()) == (130, Code.STOP, b"")
        press.pins.OutputBlocked = False
        await eventually(lambda: not press.pins.Running)
    assert b"was told to stop" in said and press.pieces == 0


@pytest.mark.parametrize(("answers", "commands"), [([False], 0), ([True, False], 1)])
async def test_no_step_is_taken_without_consent(bench, answers, commands):
    with pytest.raises(CellctlError, match="not taken"):
        await bench.trial(answers)
    assert (bench.press.tags.CmdSeq, bench.press.pieces, bool(bench.press.tags.CtlId)) == (
        commands,
        0,
        commands,
    )


@pytest.mark.parametrize("from_the_start", [True, False])
async def test_it_writes_nothing_while_a_controller_owns_the_machine(bench, from_the_start):
    def start_controller():
        bench.press.run(1)
        bench.served.changed = keep_beating

    async def keep_beating():
        await asyncio.sleep(0.01)
        bench.press.run(2)

    bench.served.command = bench.served.heartbeat = bench.served.breaches.append
    if from_the_start:
        start_controller()
    with pytest.raises(CellctlError, match=r"A controller owns Press \(Owner is 7\)"):
        await bench.trial(on_question=start_controller)
    assert (bool(bench.said), bench.served.breaches) == (not from_the_start, [])


def test_it_does_not_even_connect_beside_a_controller_on_this_box(bench):
    files, state = (bench.folder / "cell.toml", bench.folder / "site.toml"), bench.folder / "state"
    with claim(journal_path(state, "Press"), "Press"), pytest.raises(CellctlError, match="is running on"):
        try_machine(*files, "Press", None, state)


def swap_recipes(bench):
    bench.text = bench.text.replace('"A.1" = 1', '"A.1" = 2').replace('"B.1" = 2', '"B.1" = 1')


def swap_counts(bench):
    bench.text = bench.text.replace(":30:", ":x:").replace(":32:", ":30:").replace(":x:", ":32:")


def unknown_recipe(bench):
    bench.text = bench.text.replace('"B.1" = 2', '"B.1" = 9')


def doubled(bench):
    bench.text = bench.text.replace('"holding:32:int32"', '{ tag = "holding:32:int32", scale = 2 }')


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (swap_recipes, "A.1 fell by 1, though B.1 takes nothing from it. Either recipe 1 is another"),
        (swap_counts, "B.1 should fall by 1, and fell by 0. Check its address"),
        (doubled, "B.1 should fall by 1, and fell by 2. Check the count's scale"),
        (unknown_recipe, "refused the changeover to recipe 9: unknown recipe. Add it"),
        (lambda bench: bench.press.waiting.update({2: 0}), "as: empty. Put its inputs in place"),
        (lambda bench: bench.press.waiting.update({1: -1}), "The count of A.1 is unknown"),
        (lambda bench: setattr(bench.press, "remote", False), "is in manual"),
        (lambda bench: setattr(bench.press, "down", 9), "its state is aborted"),
    ],
)
async def test_it_says_what_to_mend(bench, monkeypatch, spoil, said):
    monkeypatch.setattr(trial, "_COUNTS_S", 0.3)
    spoil(bench)
    with pytest.raises(CellctlError, match=said):
        await bench.trial()


async def test_a_restart_of_the_plc_is_told_and_nothing_is_sent_again(bench):
    async def restart():
        await eventually(lambda: bench.said[-1:] and "accepted" in bench.said[-1])
        bench.press.power_up()

    bench.press.work_scans = 10**6
    restarting = asyncio.create_task(restart())
    with pytest.raises(CellctlError, match="has restarted"):
        await bench.trial()
    await restarting
    assert bench.press.tags.AckSeq == 0
