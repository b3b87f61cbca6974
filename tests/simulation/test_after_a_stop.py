"""Recovery after a stop, with racks that are no larger than their bounds."""

import pytest

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.load import parse_cell
from cellctl.control.events import Decided
from cellctl.policy.auto import rule_for
from cellctl.runtime.clock import Mark
from cellctl.runtime.journal.format import CHECKPOINT, Checkpoint
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, cell_of, example, saved, simulation_of
from tests.support.commands import cellctl_json
from tests.support.random_cells import random_cell, with_racks

PINS_AND_CAPS = """
machines = { Press.setup = "1 min", Drill.setup = "0 s" }
parts.Cap = { demand = "0.2/s", route = [{ machine = "Press", time = "3.5 s" }] }
[parts.Pin]
demand = "0.2/s"
route = [{ machine = "Press", time = "0.5 s" }, { machine = "Drill", time = "4 s", capacity = 113 }]
"""


def with_racks_at_bounds(seed, setup_s):
    cell = random_cell(seed, load=(0.8, 0.8), products=(1, 2), setup_s=setup_s)
    bounds, raw = buffer_bounds(cell), {f"{name}.1" for name, part in cell.parts.items() if part.raw_per_s}
    cell = with_racks(cell, lambda rack, least: None if rack.name in raw else max(least, bounds[rack.name]))
    return cell, bounds, max(rule_for(machine).cycle_s() for machine in cell.working_machines)


def test_after_a_stop_with_full_racks_the_loop_goes_back_to_its_plan_and_stays_on_it():
    recovering_s = []

    def note(now_s, machine, event):
        if isinstance(event, Decided) and event.recovering:
            recovering_s.append(now_s)

    cell = parse_cell(example("loop-racks").text.replace('"50 s"', '"5 s"').replace("1111", "120"))
    stock = simulation_of(cell, 150_000, stops(("A", 3000, 300)), listener=note).run()["wip_by_tenth"]
    assert 3000 < recovering_s[0] < recovering_s[-1] < 100_000
    assert stock[-1] < 1.1 * simulation_of(cell, 10_000).run()["wip_by_tenth"][-1]


def test_the_nine_machines_come_back_to_their_calm_stock_after_a_long_stop():
    cell = example("nine-machines-racks")
    stock = simulation_of(cell, 16 * DAY, stops(("M1", 2 * DAY, 8 * HOUR))).run()["wip_by_tenth"]
    assert max(stock) > 1.2 * 760 and stock[-1] < 1.1 * 760


@pytest.mark.parametrize(
    ("seed", "setup_s", "cycles"),
    [
        (0, (10, 25), 150),
        (3, (10, 25), 150),
        pytest.param(6, (10, 50), 200, id="the backlog is hidden behind a full rack"),
        pytest.param(29, (20, 100), 230, id="the last places of a rack come free a few at a time"),
        pytest.param(68, (10, 50), 180, id="a listed changeover is far longer than the usual one"),
        pytest.param(59, (10, 50), 150, id="a rack is full only between decisions"),
        pytest.param(22, (12, 60), 120, id="the plan has a second cycle, with more stock"),
        pytest.param(2139, (20, 100), 180, id="the last places of a rack after a split never fill"),
    ],
)
def test_with_racks_at_their_bounds_a_stop_leaves_no_dead_stock_behind(seed, setup_s, cycles):
    cell, bounds, cycle_s = with_racks_at_bounds(seed, setup_s)
    busiest = max(cell.working_machines, key=lambda machine: len(machine.operations)).name
    calm = simulation_of(cell, 50 * cycle_s, bounds=bounds).run()
    stopped = simulation_of(
        cell, cycles * cycle_s, stops((busiest, 15 * cycle_s, 5 * cycle_s)), bounds=bounds
    ).run()
    assert stopped["wip_by_tenth"][-1] <= 1.2 * calm["wip_by_tenth"][-1]


def recovers_without_a_fault(cell, bounds, duration_s):
    recovering = []
    simulation_of(
        cell,
        duration_s,
        bounds=bounds,
        listener=lambda _, __, event: recovering.append(isinstance(event, Decided) and event.recovering),
    ).run()
    return any(recovering)


def test_pieces_that_are_counted_before_they_are_reported_are_not_taken_to_be_on_the_way():
    cell = example("nine-machines-racks")  # In its 18th hour, a run's count repeats the last run's total.
    assert not recovers_without_a_fault(cell, buffer_bounds(cell), 3 * 86_400)


def test_a_rack_that_two_machines_fill_needs_more_than_its_bound_and_check_says_how_much(tmp_path):
    cell, bounds, _ = with_racks_at_bounds(42, (20, 100))
    assert recovers_without_a_fault(cell, bounds, 50_000)
    found = cellctl_json("check", saved(tmp_path, "cell.toml", cell.text))
    rack, (reason,) = found["buffers"]["P1r.1"], found["reasons"]
    assert (found["stable"], rack["fits"], rack["capacity"]) == (False, False, rack["bound"])
    assert f"P1r.1 (holds {rack['bound']}, needs {rack['needs']}, with" in reason

    cell = with_racks(cell, lambda it, _: it.capacity and found["buffers"][it.name]["needs"])
    assert assess(cell).stable
    assert not recovers_without_a_fault(cell, bounds, 50_000)


def test_where_a_rack_leaves_hardly_any_time_to_catch_up_all_of_that_time_is_used():
    cell = cell_of(PINS_AND_CAPS)
    assert buffer_bounds(cell)["Pin.2"] == 113
    parts = simulation_of(cell, 100_000, stops(("Press", 2000, 4000)), warmup_s=20_000).run()["parts"]
    longest_run = 113 / (1 - 0.5 / 4)  # The drill takes some while the press fills its rack.
    needs_s = {"Pin": 0.5 + 2 * 60 / longest_run, "Cap": 3.5}
    spare_s = 80_000 * (1 - 0.2 * sum(needs_s.values()))
    regained_s = sum(time_s * (parts[name]["produced"] - 0.2 * 80_000) for name, time_s in needs_s.items())
    assert regained_s == pytest.approx(spare_s, rel=0.25)


def test_a_recovery_goes_on_as_it_would_have_from_the_state_that_a_journal_keeps():
    cell, bounds, cycle_s = with_racks_at_bounds(53, (20, 100))
    scenario = stops(("M1", 15 * cycle_s, 5 * cycle_s))
    stored = simulation_of(cell, 60 * cycle_s, scenario, bounds=bounds, listener=lambda *_: None)
    stored.run_until(40 * cycle_s)
    assert stored.links["M3"].state.ledger.is_recovering
    for link in stored.links.values():
        content = CHECKPOINT.dump_json(Checkpoint(link.state, Mark(0, 0, "", 0), "automatic"))
        link.state = CHECKPOINT.validate_json(content).state
    assert stored.run() == simulation_of(cell, 60 * cycle_s, scenario, bounds=bounds).run()
