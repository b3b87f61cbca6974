"""When a machine under backoff leaves its plan, and when it goes back."""

import pytest

from cellctl.control.forecast import forecast
from tests.control.bench import CELL, Bench

CYCLE_S = 2 * 100 / (1 - 0.7)
FEEDS_A_RACK = CELL.replace(
    '{ machine = "M", time = "3 s" }',
    '{ machine = "M", time = "3 s" }, { machine = "N", time = "1 s", capacity = 90 }',
).replace("parts.A", 'machines.N.setup = "0 s"\nparts.A')


def clears_next(bench, run, after_s, **counts):
    """Ends the run, and starts the next."""
    bench.counts |= {name.replace("_", "."): count for name, count in counts.items()}
    command = bench.finish(run, after_s)
    bench.accept(command)
    if not command.quota:
        command = bench.finish(command, 0.0)
        bench.accept(command)
    return bool(bench.told("decision")[-1].get("recovering")), command


def test_a_rack_that_was_full_between_two_decisions_ends_the_plan_for_forty_cycles():
    bench = Bench()
    run = bench.start_run()
    bench.counts["A.1"] = 500
    bench.scan(1)
    clears, run = clears_next(bench, run, 1, A_1=40)
    assert clears
    clears, run = clears_next(bench, run, 39.9 * CYCLE_S)
    assert clears
    assert not clears_next(bench, run, 0.2 * CYCLE_S)[0]


@pytest.mark.parametrize(("counts", "clears"), [({"A_1": 400}, True), ({"A_1": 100}, False)])
def test_it_goes_back_to_its_plan_only_with_levels_within_their_bounds(counts, clears):
    bench = Bench(bounds={"A.1": 150, "B.1": 80})
    _, run = clears_next(bench, bench.start_run(), 1, A_1=500)
    bench.counts["A.1"] = 400
    assert clears_next(bench, run, 50 * CYCLE_S, **counts)[0] == clears


def test_a_rack_that_the_machine_fills_itself_starts_the_forty_cycles_and_does_not_restart_them():
    bench = Bench(cell=FEEDS_A_RACK)
    bench.counts["B.2"] = 0
    clears, run = clears_next(bench, bench.start_run(), 1, B_2=90)
    assert clears
    clears, run = clears_next(bench, run, 41 * CYCLE_S)
    assert clears
    assert not clears_next(bench, run, 1, B_2=0)[0]


def test_a_job_that_is_cancelled_does_not_make_the_machine_forget_a_full_rack():
    bench = Bench()
    run = bench.start_run()
    bench.counts["A.1"] = 500
    bench.scan(1)
    bench.counts["A.1"] = 40
    setup = bench.finish(run)
    bench.state.job.cancel("the test says so")
    stop = bench.scan(1)
    bench.scan(1, ack_seq=stop.seq)
    assert setup.seq < stop.seq and len(bench.told("job_dropped")) == 1
    assert [decision.get("recovering") for decision in bench.told("decision")] == [None, True, True]


def test_the_forecast_leaves_out_an_operation_without_room_as_the_decision_does():
    bench = Bench(cell=FEEDS_A_RACK.replace('"0.1/s"', '"0.001/s"'))
    bench.counts |= {"B.1": 80, "B.2": 90}
    bench.state.ledger.credits = {"A.1": 0.0, "B.1": 80.0}
    (expected,) = forecast(bench.controller, bench.state, bench.counts, 0.0, jobs=1)
    bench.scan()
    assert expected.operation == bench.state.job.operation == "A.1"
