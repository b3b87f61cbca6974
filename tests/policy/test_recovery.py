"""When a recovering machine gives up clearing, and what it makes of pieces that are left over."""

from itertools import cycle, islice

import pytest

from cellctl.policy.ledger import Ledger
from cellctl.policy.recovery import Recovery


def cycles_until_it_gives_up(*stretches):
    """Each stretch, of so many cycles at such a share of demand, lies between two decisions. They repeat."""
    now, worked = 0.0, 0.0
    recovery = Recovery(0.0).judged(now, worked, 0.8, 1.0, cramped=True)
    for cycles, output in islice(cycle(stretches), 200):
        now, worked = now + cycles, worked + 0.8 * cycles * output
        recovery = recovery.judged(now, worked, 0.8, 1.0, cramped=True)
        if recovery.by_plan:
            return now
    return None


@pytest.mark.parametrize(
    "stretches",
    [
        pytest.param([(1, 1.02)], id="it hardly gains"),
        pytest.param([(1, 0.8)], id="it falls further behind"),
        pytest.param([(1, 0.2), (4, 1.2)], id="it only wins back what it lost in the same swing"),
    ],
)
def test_clearing_is_given_up_after_about_ten_cycles_without_gain(stretches):
    assert 9 < cycles_until_it_gives_up(*stretches) < 17


@pytest.mark.parametrize(
    "stretches",
    [
        pytest.param([(1, 1.05)], id="it gains"),
        pytest.param([(3, 0.0), *[(1, 1.05)] * 12], id="it gains between a neighbour's stops"),
    ],
)
def test_clearing_goes_on_while_it_gains(stretches):
    assert cycles_until_it_gives_up(*stretches) is None


def test_pieces_that_six_runs_left_count_in_full_also_in_a_buffer_that_passed_its_bound_by_one():
    ledger = Ledger(0.0)
    ledger.note_excess("P.2", 1)
    for left in (240, 250, 200, 230, 240):
        ledger.note_left_over("P.2", left)
    assert ledger.over == {"P.2": 1}
    ledger.note_left_over("P.2", 220)
    assert (ledger.behind, ledger.over) == ({"P.2": 220}, {"P.2": 100})
