import pytest

from cellctl.control.handshake import Code
from tests.control.faulty_world import FAULTS_END_S, FaultyWorld

LAST_LATE_MESSAGE_S = FAULTS_END_S + 5


def check_seed(seed):
    world = FaultyWorld(seed)
    world.agenda.run_until(LAST_LATE_MESSAGE_S + 3)
    before = {name: world.plant.routers[name].produced for name in "AB"}
    backlog = world.plant.stock.pieces
    world.agenda.run_until(LAST_LATE_MESSAGE_S + 28)

    assert not world.plc.breaches
    numbers = [command[:2] for command in world.carried_out]
    assert len(set(numbers)) == len(numbers), "a command was carried out twice"
    for boots, seq, code, recipe, quota in world.carried_out:
        recorded = world.journalled[boots, seq]
        assert (recorded["code"], recorded["recipe"], recorded["quota"]) == (Code(code).name, recipe, quota)
    assert all(world.plant.routers[name].produced > before[name] for name in "AB")
    # 75 pieces arrive meanwhile, and a healthy machine holds up to 25.
    assert world.plant.stock.pieces <= max(backlog, 25) + 15, "production did not recover"
    assert not world.state.alarms


@pytest.mark.parametrize("first", range(0, 1000, 100))
def test_lost_late_repeated_and_reordered_messages_and_crashes_keep_every_promise(first):
    for seed in range(first, first + 100):
        try:
            check_seed(seed)
        except Exception as error:
            error.add_note(f"Reproduce with check_seed({seed}).")
            raise
