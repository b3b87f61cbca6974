"""The simulated PLC is the judge in other tests, so it must be able to find fault."""

import pytest

from cellctl.cell.load import parse_cell
from cellctl.control.handshake import Answer, Code, Command, Ending, PackML
from simulators.physics.plant import Plant
from simulators.plc import LAPSE_BEATS, OLDEST_COMMAND_BEATS, SoftPlc
from simulators.scenario import parse_scenario
from tests.control.bench import CELL


@pytest.fixture
def plant():
    cell = parse_cell(CELL)
    return Plant(cell, parse_scenario('format = 1\ninitial_stock = { "A.1" = 100 }', cell), 0)


@pytest.fixture
def plc(plant):
    plc = SoftPlc(plant.stations["M"], {"A.1": 1, "B.1": 2})
    plc.hear(0, 9, 1)
    plc.receive(0, Command(1, Code.SETUP, 1, beat=1, boots=1))
    plant.agenda.run_until(100)
    return plc


def run(seq=2, recipe=1, quota=10, beat=1, boots=1):
    return Command(seq, Code.RUN, recipe, quota, 2.0, beat, boots)


@pytest.mark.parametrize(
    "commands",
    [
        [run(recipe=2)],
        [run(recipe=5)],
        [run(quota=0)],
        [run(), run(seq=3)],
        [run(), run(quota=11)],
        [Command(2, 8, beat=1, boots=1)],
    ],
    ids=["not set up", "unknown recipe", "no quota", "busy", "number used twice", "unknown code"],
)
def test_each_breach_of_the_handshake_is_counted(plc, commands):
    for command in commands:
        plc.receive(100, command)
    assert plc.violations == 1


def test_a_command_in_manual_is_a_breach_only_if_the_controller_could_have_known(plc):
    plc.switch(100, remote=False)
    plc.receive(100, run())
    assert (plc.status(100).answer, plc.violations) == (Answer.MANUAL, 0)
    plc.tick(100)
    plc.receive(100, run(seq=3, beat=2))
    assert plc.violations == 1


def test_a_repeated_or_overtaken_command_is_carried_out_no_second_time(plant, plc):
    for at_s, command in ((100, run()), (150, run()), (200, run(seq=3)), (250, run())):
        plant.agenda.run_until(at_s)
        plc.receive(at_s, command)
    plant.agenda.run_until(400)
    assert (plant.routers["A"].produced, plc.violations) == (20, 0)


def test_an_old_command_and_one_from_before_a_restart_are_refused(plc):
    for beat in range(OLDEST_COMMAND_BEATS + 1):
        plc.hear(100, 9, 2 + beat)
        plc.tick(100)
    plc.receive(100, run())
    assert plc.status(100).answer == Answer.TOO_OLD
    plc.restart(100)
    plc.hear(100, 9, 1)
    plc.receive(100, run(seq=3))
    assert (plc.status(100).answer, plc.status(100).state) == (Answer.BAD_CHECK, PackML.IDLE)


def test_without_the_heartbeat_the_piece_is_finished_and_the_run_cancelled(plant, plc):
    plc.receive(100, run())
    plant.agenda.run_until(103)
    for _ in range(LAPSE_BEATS + 1):
        plc.hear(103, 9, 1)  # The same number again is no heartbeat.
        plc.tick(103)
    plant.agenda.run_until(200)
    status = plc.status(200)
    assert (status.made, status.ending, status.owner) == (2, Ending.NO_HEARTBEAT, 0)
