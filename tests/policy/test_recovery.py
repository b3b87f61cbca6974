"""When a machine gives up clearing, when it relapses, and what it makes of pieces that are left over."""

from itertools import cycle, islice

import pytest

from cellctl.policy.ledger import Ledger
from cellctl.policy.recovery import Recovery, found_full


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


def back_on_plan(*stretches, halted_at=None):
    """When it recovers again, and its relapses. A stretch is cycles, share of demand, and a rack full."""
    now, worked, recovery = 0, 0.0, Recovery(-20.0, relapses=2, returned_s=0.0).on_plan(0.0, 0.0, 0.8, False)
    for cycles, output, full in stretches:
        for _ in range(cycles):
            now, worked = now + 1, worked + 0.8 * output
            recovery = recovery.on_plan(now, worked, 0.8, now == halted_at)
            if full and not (recovery := found_full(recovery, now, 1.0, 1.0)).is_over:
                return now, recovery.relapses
    return None


def test_back_on_its_plan_a_machine_lets_a_rack_be_full_now_and_then():
    assert back_on_plan(*[(12, 1.0, False), (3, 1.0, True)] * 50) is None


def test_a_rack_that_is_seen_full_only_every_few_cycles_has_not_eased():
    assert back_on_plan(*[(5, 1.0, False), (1, 1.0, True)] * 50) == (12, 3)


@pytest.mark.parametrize(("quiet", "relapse_at"), [(0, 5), (30, 44), (1000, 1021)])
def test_a_rack_that_stays_full_is_a_relapse_and_the_sooner_the_less_quiet_went_before(quiet, relapse_at):
    assert back_on_plan((quiet, 1.0, False), (100, 1.0, True)) == (relapse_at, 3)


def test_a_full_rack_that_costs_output_is_not_put_up_with():
    assert back_on_plan((1000, 1.0, False), (100, 0.9, True)) == (1004, 3)


@pytest.mark.parametrize("output", [1.0, 1.1], ids=["on demand", "far ahead of the cell file's demand"])
def test_a_neighbours_stop_begins_a_new_recovery_at_the_first_full_rack(output):
    assert back_on_plan((1000, output, False), (4, 0.0, False), (100, 1.0, True)) == (1005, 0)


@pytest.mark.parametrize(("halted_at", "recovers"), [(995, (1001, 0)), (900, (1021, 3))])
def test_a_full_rack_soon_after_its_own_stop_is_a_new_fault_however_short_that_was(halted_at, recovers):
    assert back_on_plan((1000, 1.0, False), (100, 1.0, True), halted_at=halted_at) == recovers


def test_pieces_that_six_runs_left_count_in_full_also_in_a_buffer_that_passed_its_bound_by_one():
    ledger = Ledger(0.0)
    ledger.note_excess("P.2", 1)
    for left in (240, 250, 200, 230, 240):
        ledger.note_left_over("P.2", left)
    assert ledger.over == {"P.2": 1}
    ledger.note_left_over("P.2", 220)
    assert (ledger.behind, ledger.over) == ({"P.2": 220}, {"P.2": 100})
