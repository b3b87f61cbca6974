"""The controller's core on a function block whose PLC keeps nothing through a restart."""

import pytest

from cellctl.links.tags import command_tags, read_status
from tests.control.bench import Bench
from tests.plc.press import CONTROLLER, Press

SCAN_S = 0.25


def scan(bench, press):
    press.run(1)
    press.scan(200.0)
    bench.plc = read_status(vars(press.tags))
    if command := bench.scan(SCAN_S):
        vars(press.tags).update(command_tags(command, CONTROLLER))
    return command


@pytest.mark.parametrize("age_s", [2, 25, 40])
@pytest.mark.parametrize("kept", [[], ["CmdSeq"]], ids=["nothing kept", "the last command kept"])
def test_a_restart_that_boots_does_not_show_is_noticed_in_a_second_however_young_the_plc(age_s, kept):
    bench, press = Bench(controller_id=CONTROLLER, disorder_s=1.0), Press(work_scans=6)
    while bench.now_s < age_s or not press.tags.Made:
        scan(bench, press)
    press.power_up(kept)
    restarted_s = bench.now_s
    while not bench.told("plc_restarted"):
        scan(bench, press)
        assert bench.now_s - restarted_s <= 1 + 2 * SCAN_S
    pieces = press.pieces
    for _ in range(40):
        scan(bench, press)
    assert press.tags.Boots == 1 and press.pieces > pieces


def test_late_messages_from_before_the_first_job_are_no_restart_unless_their_heartbeat_counts_on():
    bench, press = Bench(controller_id=CONTROLLER, disorder_s=1.0), Press(work_scans=6)
    press.run(30)
    early = read_status(vars(press.tags))
    while not press.tags.Made:
        scan(bench, press)
    for after_s, beat in ((0.1, 4), (0.1, 5), (5, 5), (5, 3)):
        bench.plc = early
        bench.scan(after_s, beat=beat)
    scan(bench, press)
    bench.plc = early
    bench.scan(5, beat=4)
    assert not bench.told("plc_restarted")
