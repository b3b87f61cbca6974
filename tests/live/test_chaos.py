import pytest

from tests.live.chaos import chaos


@pytest.mark.parametrize("link", ["opcua", "mqtt", "sparkplug", "modbus", "s7"])
def test_kills_and_restarts_cause_no_violation_no_double_command_and_no_unrecorded_one(tmp_path, link):
    outcome = chaos(tmp_path, link, faults=6, seed=1)
    assert outcome.commands >= 16
    assert (outcome.violations, outcome.twice, outcome.unrecorded, outcome.replay_differences) == (0, 0, 0, 0)
