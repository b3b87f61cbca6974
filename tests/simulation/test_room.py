"""Waiting for room, recovery, and what `check` says of racks."""

from itertools import pairwise

import pytest

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.load import parse_cell
from cellctl.control.events import Decided
from cellctl.policy.auto import rule_for
from cellctl.runtime.clock import Mark
from cellctl.runtime.journal.format import CHECKPOINT, Checkpoint
from tests.policy.cells import stops
from tests.simulation.rig import POLICIES, REJOINED, cell_of, example, saved, simulation_of, study_of
from tests.support.commands import CELLS, cellctl, cellctl_json
from tests.support.random_cells import random_cell, with_racks

THREE_IN_A_ROW = """
machines = { Saw.setup = "0 s", Drill.setup = "0 s", Paint.setup = "0 s" }
[parts.P]
demand = "6/min"
route = [
  { machine = "Saw", time = "2 s" },
  { machine = "Drill", time = "3 s", capacity = 5 },
  { machine = "Paint", time = "4 s", capacity = 5 },
]
"""
PAINT_STOPS = stops(("Paint", 1007, 600))
YIELD = """format = 1
machines = { Saw.setup = "0 s", Mill.setup = "0 s" }
parts.Log = { demand = "6/min", route = [{ machine = "Saw", time = "2 s" }], yields = { Leg = 4 } }
parts.Leg.route = [{ machine = "Mill", time = "1 s", capacity = 3 }]
"""
PINS_AND_CAPS = """
machines = { Press.setup = "1 min", Drill.setup = "0 s" }
parts.Cap = { demand = "0.2/s", route = [{ machine = "Press", time = "3.5 s" }] }
[parts.Pin]
demand = "0.2/s"
route = [{ machine = "Press", time = "0.5 s" }, { machine = "Drill", time = "4 s", capacity = 113 }]
"""
BOX = """format = 1
machines = { Press.setup = "5 min", Bench.setup = "0 s" }
parts.Lid.route = [{ machine = "Press", time = "5 s" }]
parts.Tub.route = [{ machine = "Press", time = "5 s" }]
[parts.Box]
demand = "2/min"
from = { Lid = 1, Tub = 2 }
route = [{ machine = "Bench", time = "5 s", capacity = { Lid = 40, Tub = 90 } }]
"""


def with_racks_at_bounds(seed, setup_s):
    cell = random_cell(seed, load=(0.8, 0.8), products=(1, 2), setup_s=setup_s)
    bounds, raw = buffer_bounds(cell), {f"{name}.1" for name, part in cell.parts.items() if part.raw_per_s}
    cell = with_racks(cell, lambda rack, least: None if rack.name in raw else max(least, bounds[rack.name]))
    return cell, bounds, max(rule_for(machine).cycle_s() for machine in cell.working_machines)


@pytest.mark.parametrize("policy", POLICIES)
def test_machines_wait_for_room_and_the_time_is_laid_at_the_door_of_the_one_that_is_down(policy):
    summary = study_of(cell_of(THREE_IN_A_ROW).scheduled(policy), 5000, PAINT_STOPS).run()
    saw = summary["machines"]["Saw"]
    assert (saw["blocked_s"], summary["buffers"]["P.2"]["max"], summary["deadlock"]) == (0, 5, None)
    assert saw["no_room"]["P.2"]["Paint"] > 450
    assert sum(saw["no_room"]["P.2"].values()) == pytest.approx(saw["no_room_s"], abs=0.01)
    assert sum(seconds for key, seconds in saw.items() if key.endswith("_s")) == pytest.approx(5000)
    assert summary["parts"]["P"]["produced"] >= 499


def test_each_component_of_an_assembly_can_have_its_own_capacity():
    summary = simulation_of(parse_cell(BOX), 20_000, stops(("Bench", 1000, 4000))).run()
    assert [summary["buffers"][f"Box.1/{name}"]["max"] for name in ("Lid", "Tub")] == [40, 90]
    assert summary["machines"]["Press"]["blocked_s"] == 0


def test_after_a_stop_with_full_racks_the_loop_goes_back_to_its_plan_and_stays_on_it():
    recovering_s = []

    def note(now_s, machine, event):
        if isinstance(event, Decided) and event.recovering:
            recovering_s.append(now_s)

    cell = parse_cell(example("loop-racks").text.replace('"50 s"', '"5 s"').replace("1111", "120"))
    stock = simulation_of(cell, 90_000, stops(("A", 3000, 300)), listener=note).run()["wip_by_tenth"]
    assert 3000 < recovering_s[0] < recovering_s[-1] < 70_000
    assert stock[-1] < 1.1 * simulation_of(cell, 10_000).run()["wip_by_tenth"][-1]


@pytest.mark.parametrize(
    ("seed", "setup_s", "cycles"),
    [
        (0, (10, 25), 150),
        (3, (10, 25), 150),
        pytest.param(6, (10, 50), 200, id="the backlog is hidden behind a full rack"),
        pytest.param(29, (20, 100), 230, id="the last places of a rack come free a few at a time"),
        pytest.param(68, (10, 50), 180, id="a listed changeover is far longer than the usual one"),
        pytest.param(53, (20, 100), 260, id="two machines that clear fall into step and wait for each other"),
        pytest.param(78, (10, 50), 200, id="clearing falls into a costly order"),
        pytest.param(50, (5, 25), 200, id="long runs starve the machine after a small rack"),
        pytest.param(59, (10, 50), 150, id="a rack is full only between decisions"),
        pytest.param(22, (12, 60), 120, id="the plan has a second cycle, with more stock"),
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


def test_where_a_rack_leaves_hardly_any_time_to_catch_up_all_of_that_time_is_used():
    cell = cell_of(PINS_AND_CAPS)
    assert buffer_bounds(cell)["Pin.2"] == 113
    parts = simulation_of(cell, 100_000, stops(("Press", 2000, 4000)), warmup_s=20_000).run()["parts"]
    longest_run = 113 / (1 - 0.5 / 4)  # The drill takes some while the press fills its rack.
    needs_s = {"Pin": 0.5 + 2 * 60 / longest_run, "Cap": 3.5}
    spare_s = 80_000 * (1 - 0.2 * sum(needs_s.values()))
    regained_s = sum(time_s * (parts[name]["produced"] - 0.2 * 80_000) for name, time_s in needs_s.items())
    assert regained_s == pytest.approx(spare_s, rel=0.25)


def test_a_machine_that_takes_the_plans_runs_says_so_and_clears_again_after_its_next_stop():
    cell, bounds, cycle_s = with_racks_at_bounds(53, (20, 100))
    by_plan = []

    def note(now_s, machine, event):
        if isinstance(event, Decided) and machine == "M3":
            by_plan.append((now_s / cycle_s, "clearing gained too little" in event.reason))

    scenario = stops(("M1", 15 * cycle_s, 5 * cycle_s), ("M3", 50 * cycle_s, 30))
    simulation_of(cell, 80 * cycle_s, scenario, bounds=bounds, listener=note).run()
    taken, left, again = (cycle for (_, before), (cycle, after) in pairwise(by_plan) if before != after)
    assert 25 < taken < 40 and 50 < left < 52 and left + 5 < again  # Each time, clearing has its trial first.


def test_a_recovery_goes_on_as_it_would_have_from_the_state_that_a_journal_keeps():
    cell, bounds, cycle_s = with_racks_at_bounds(53, (20, 100))
    scenario = stops(("M1", 15 * cycle_s, 5 * cycle_s))
    stored = simulation_of(cell, 60 * cycle_s, scenario, bounds=bounds, listener=lambda *_: None)
    stored.run_until(40 * cycle_s)
    assert stored.links["M3"].state.ledger.recovery.by_plan
    for link in stored.links.values():
        content = CHECKPOINT.dump_json(Checkpoint(link.state, Mark(0, 0, "", 0), "automatic"))
        link.state = CHECKPOINT.validate_json(content).state
    assert stored.run() == simulation_of(cell, 60 * cycle_s, scenario, bounds=bounds).run()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (YIELD, "parts.Leg.route[1].capacity: Leg.1 holds 3, but one piece before it yields 4. Raise"),
        (BOX.replace("Tub = 90", "Tub = 1"), "parts.Box.route[1].capacity.Tub: one Box takes 2 of Tub"),
        (BOX.replace("Tub = 90", "Tubs = 90"), 'capacity.Tubs: Box is not made from "Tubs". Did you mean'),
        (BOX.replace("Tub = 90", 'Tub = "90"'), "parts.Box.route[1].capacity.Tub: "),
        (YIELD.replace("capacity = 3", "capacity = { Leg = 9 }"), "only an assembly has a rack for each"),
    ],
)
def test_a_rack_that_is_too_small_or_wrongly_given_is_refused_by_name(tmp_path, text, said):
    cell = saved(tmp_path, "cell.toml", text)
    assert said in " ".join(cellctl("check", cell, status=2).stderr.split())


def test_check_says_which_cells_cannot_lock_up_and_points_to_size(tmp_path):
    said = " ".join(cellctl("check", CELLS / "loop-racks.toml").stdout.split())
    assert all(words in said for words in ("can't lock up", "for a plant without faults", "cellctl size"))
    found = cellctl_json("check", saved(tmp_path, "cell.toml", REJOINED))
    assert (found["stable"], found["can_lock_up"]) == (False, True)
    assert any("meet again at Table.1/Top" in reason for reason in found["reasons"])


def test_a_rework_loop_with_two_ways_round_is_named():
    cell = cell_of("""
        machines.M.setup = "1 s"
        parts.Blank = { demand = "1/h", route = [{ machine = "M", time = "1 s" }], yields = { P = 1 } }
        parts.P = { route = [{ machine = "M", time = "1 s", capacity = 9 }], split = { R = 0.1, S = 0.1 } }
        parts.R = { route = [{ machine = "M", time = "1 s", capacity = 9 }], yields = { P = 1 } }
        parts.S = { route = [{ machine = "M", time = "1 s", capacity = 9 }], yields = { P = 1 } }
    """)
    (lockup,) = assess(cell).lockups
    assert "rework loop through P.1, R.1" in lockup


def test_a_rework_rack_that_cannot_take_all_that_is_on_the_way_voids_the_guarantee():
    text = """
        transport = "60 s"
        machines = { M.setup = "0 s", N.setup = "0 s" }
        parts.P = { demand = "0.5/s", route = [{ machine = "M", time = "1 s" }], split = { R = 0.02 } }
        parts.R.route = [{ machine = "N", time = "1 s", capacity = 20 }]
    """
    (reason,) = assess(cell_of(text)).reasons
    assert "R.1 (P.1 needs 61 free" in reason
    assert simulation_of(cell_of(text), 5000).run()["rising"]
    assert assess(ample := cell_of(text.replace("= 20", "= 70"))).stable
    assert not simulation_of(ample, 5000).run()["rising"]
