"""Waiting for room, and what `check` says of racks."""

from random import Random

import pytest

from cellctl.analysis.assessment import assess
from cellctl.cell.load import parse_cell
from cellctl.cell.outlets import capacities_for
from tests.policy.cells import stops
from tests.simulation.rig import POLICIES, REJOINED, cell_of, saved, simulation_of, study_of
from tests.support.commands import CELLS, cellctl, cellctl_json
from tests.support.random_cells import random_cell, with_inner_rework, with_racks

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
BOX = """format = 1
machines = { Press.setup = "5 min", Bench.setup = "0 s" }
parts.Lid.route = [{ machine = "Press", time = "5 s" }]
parts.Tub.route = [{ machine = "Press", time = "5 s" }]
[parts.Box]
demand = "2/min"
from = { Lid = 1, Tub = 2 }
route = [{ machine = "Bench", time = "5 s", capacity = { Lid = 40, Tub = 90 } }]
"""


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


def test_with_the_capacities_that_check_asks_for_every_feeder_can_fill_a_rack_to_its_bound():
    raised = 0
    for seed in range(40):
        random = Random(seed)
        cell = with_inner_rework(random_cell(seed, products=(1, 2)), random)
        cell = with_racks(cell, lambda _, least: least)
        bounds = {it.name: it.capacity + random.randrange(200) for it in cell.buffers.values() if it.capacity}
        needs = capacities_for(cell.parts, bounds)
        for outlets in with_racks(cell, lambda rack, _, needs=needs: needs[rack.name]).outlets.values():
            assert all(it.limit is None or it.limit >= bounds[it.rack.name] for it in outlets)
        assert all(bound <= needs[name] <= 1.6 * bound + 5 for name, bound in bounds.items())
        raised += needs != bounds
    assert raised > 5
