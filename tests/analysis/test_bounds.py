import math

import pytest

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.analysis.changeovers import changeover_ranges_s
from cellctl.analysis.credit import highest_credits
from cellctl.cell.load import parse_cell
from cellctl.policy.plan import Plan
from simulators.simulation.virtual import Simulation
from tests.policy.cells import example, one_machine, time_for
from tests.support.random_cells import random_cell

KINDS = {
    "usual": ({}, 15_000),
    "no changeover time": ({"setup_s": (0, 0)}, 1500),
    "runs of a few pieces": ({"setup_s": (0.01, 2), "load": (0.2, 0.8)}, 1500),
    "nearly full": ({"setup_s": (0.01, 0.5), "load": (0.98, 0.999)}, 10_000),
    "many machines": ({"machines": (6, 9)}, 15_000),
}


def assert_promises_kept(cell, duration_s, seed=0):
    promised, alarms = assess(cell), []

    def note(now_s, machine, event):
        if event.kind == "alarm" or event.stored().get("extra_s"):
            alarms.append(event)

    bounds = {name: buffer.bound for name, buffer in promised.buffers.items()}
    simulation = Simulation(cell, duration_s, seed=seed, listener=note, bounds=bounds)
    for sample in range(1, 101):
        now_s = duration_s * sample / 100
        simulation.run_until(now_s)
        for name, part in cell.parts.items():
            if part.route or not part.from_store:
                behind = part.rate_per_s * now_s - simulation.plant.routers[name].produced
                assert behind <= promised.parts[name].shortfall_bound + 1e-6, name
    for name, buffer in simulation.run()["buffers"].items():
        assert buffer["max"] <= bounds[name], name
    assert not alarms  # Among them, a store that owes more than its bound.


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_without_faults_no_buffer_passes_its_bound_and_no_part_its_shortfall(kind, seed):
    options, pieces = KINDS[kind]
    cell = random_cell(seed + 10 * list(KINDS).index(kind), **options)
    assert_promises_kept(cell, time_for(cell, pieces), seed)


def test_a_rework_loop_through_machines_with_one_operation_is_bounded():
    cell = parse_cell("""format = 1
        transport = "30 s"
        machines = { M = { setup = "5 min" }, N = { setup = "1 min" } }
        parts.P = { demand = "0.1/s", route = [{ machine = "M", time = "1 s" }], split = { Redo = 0.8 } }
        parts.Redo = { route = [{ machine = "N", time = "2 s" }], split = { P = 1 } }""")
    assert_promises_kept(cell, 10_000)


@pytest.mark.parametrize("seed", range(20))
def test_no_plan_passes_its_highest_credit_when_followed_for_far_longer(seed):
    load = (0.99, 0.999) if seed % 4 == 0 else (0.1, 0.95)
    cell = random_cell(seed, machines=(1, 1), products=(1, 2), steps=(2, 3), load=load, setup_s=(0, 30))
    machine = max(cell.working_machines, key=lambda machine: len(machine.operations))
    (credits,) = highest_credits([machine])
    seen = Plan(credits.rule).follow(25_000).highest
    assert all(credit <= credits.highest[name] for name, credit in zip(machine.by_name, seen, strict=True))


@pytest.mark.parametrize(("name", "hours", "factor"), [("loop", 6, 1.15), ("nine-machines", 100, 1.6)])
def test_the_bounds_are_close_to_the_simulated_peaks(name, hours, factor):
    cell = example(name)
    peaks = sum(buffer["max"] for buffer in Simulation(cell, hours * 3600).run()["buffers"].values())
    assert peaks <= sum(buffer_bounds(cell).values()) <= factor * peaks


@pytest.mark.parametrize("seed", range(6))
def test_a_controller_gets_the_same_bounds_as_check(seed):
    cell = random_cell(seed, machines=(4, 8), policies=("backoff",) * 9 + ("clear",))
    whole = {name: buffer.bound for name, buffer in assess(cell).buffers.items() if buffer.bound is not None}
    assert buffer_bounds(cell) == whole
    for machine in cell.working_machines:
        assert buffer_bounds(cell, machine.name) == {
            b.name: whole[b.name] for b in machine.buffers if b.name in whole
        }


@pytest.mark.parametrize("seed", range(8))
def test_changeover_ranges_are_those_of_all_pairs(seed):
    for machine in random_cell(seed, machines=(1, 2), features=("families", "matrix")).working_machines:
        for name, (shortest_s, longest_s) in changeover_ranges_s(machine).items():
            times_s = [machine.changeover_s(before, name) for before in machine.by_name if before != name]
            first_s = machine.changeover_s(None, name)
            assert (shortest_s, longest_s) == (min(times_s, default=first_s), max([first_s, *times_s]))


def test_a_part_that_is_wanted_once_a_year_still_gets_a_useful_bound():
    cell = one_machine((1, 0.3), (0.5, 0.8), (3e-8, 10))
    assert buffer_bounds(cell)["A.1"] < 200


def test_rare_operations_on_a_nearly_full_machine_do_not_blow_up_its_bounds():
    parts = [(0.5**number, 0.0999 * 2**number) for number in range(10)]
    machine = one_machine(*parts, machine='setup = "10 s"\nrule = "clb"').machines["M"]
    (credits,) = highest_credits([machine], effort=3)
    seen = sum(Plan(credits.rule).follow(150_000).highest)
    assert seen < sum(credits.highest.values()) < 10 * seen


def test_lead_times_are_near_the_simulated_ones():
    assert assess(example("loop")).parts["P"].lead_time_s == pytest.approx(1850, rel=0.1)
    cell = example("paint-line")
    buffers = Simulation(cell, 400 * 3600, 100 * 3600).run()["buffers"]
    for name, part in assess(cell).parts.items():
        waiting_s = buffers[f"{name}.1"]["mean"] / cell.parts[name].rate_per_s
        assert math.isclose(part.lead_time_s, waiting_s, rel_tol=0.05)
