"""How much longer than the plan's a recovery's runs are."""

import pytest

from cellctl.policy.auto import rule_for
from cellctl.policy.longer_runs import longer_by
from tests.simulation.rig import cell_of

# A cycle takes 2 * 100 s / 20% = 1,000 s. Pins run 1,000 at a time, and swing a rack by 900.
PRESS = """
machines = {{ Press.setup = "100 s", Drill.setup = "0 s" }}
parts.Cap = {{ demand = "1/s", route = [{{ machine = "Press", time = "0.7 s" }}] }}
[parts.Pin]
demand = "1/s"
route = [{{ machine = "Press", time = "0.1 s" }}, {{ machine = "Drill", time = "0.8 s", {rack} }}]
"""


@pytest.mark.parametrize(
    ("rack", "factor"),
    [
        pytest.param("capacity = 2700", 1 + 540 / 900, id="a fifth of a roomy rack"),
        pytest.param('capacity = 2700, transport = "900 s"', 1 + 360 / 900, id="less what is on the way"),
        pytest.param("capacity = 1015", 1015 / (1 - 0.1 / 0.8) / 1000, id="as much as fills a tight rack"),
        pytest.param("capacity = 200", 1.1, id="a rack below its bound"),
        pytest.param("capacity = 100000", 3, id="a vast rack"),
    ],
)
def test_runs_grow_as_far_as_the_racks_allow(rack, factor):
    press = cell_of(PRESS.format(rack=rack)).machines["Press"]
    assert longer_by(rule_for(press)) == pytest.approx(factor, rel=0.01)
