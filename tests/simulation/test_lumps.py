"""Lumps give what single pieces give, and break none of the plant's laws.

CELLCTL_SEEDS=300 tries that many random cells.
"""

import math
import os
from collections import Counter
from random import Random

import pytest
import tomlkit

from cellctl.analysis.lockups import lockups
from cellctl.cell.load import parse_cell
from cellctl.policy.auto import rule_for
from simulators.physics import lumps
from simulators.physics.routing import Divider
from tests.simulation.rig import DAY, HOUR, POLICIES, cell_of, example, simulation_of, study_of, unguarded
from tests.support.random_cells import (
    random_cell,
    with_inner_rework,
    with_plant_features,
    with_racks,
    with_run_sizes,
)

LONG_RUNS = """
TOP
machines = { A.setup = "20 min", B.setup = "30 min", C.setup = "0 s" }
parts.Q = { demand = "1100/h", route = [{ machine = "B", time = "1 s" }, { machine = "A", time = "1.1 s" }] }
[parts.P]
demand = "1300/h"
route = [
  { machine = "A", time = "0.9 s" }, { machine = "B", time = "1 s"STEP }, { machine = "C", time = "0.7 s" },
]
PART
"""
BREAKDOWNS = 'breakdowns = [{ machine = "B", mtbf = "3 h", mttr = "10 min" }]'
SHIFTS = 'calendar = { timezone = "UTC", shifts = [{ days = "Mon-Sun", start = "02:00", end = "20:00" }] }'
STORE = 'machines.M.setup = "1 h"\n' + "".join(
    f'parts.{name} = {{ supply = "stock", demand = "600/h", route = [{{ machine = "M", time = "2 s" }}] }}\n'
    for name in "AB"
)


def long_runs(top="", step="", part=""):
    return cell_of(LONG_RUNS.replace("TOP", top).replace("STEP", step).replace("PART", part))


def events(simulation):
    return next(simulation.plant.agenda.order)


@pytest.mark.parametrize(
    ("cell", "scenario"),
    [
        (long_runs(), ""),
        (long_runs('transport = "20 s"', ', wait = "5 min"'), ""),
        (long_runs(SHIFTS, ", capacity = 3000"), BREAKDOWNS),
        (long_runs('policy = "supervised"', part="split = { Scrap = 0.04 }\n[parts.Scrap]"), ""),
        (long_runs(part='supply = "stock"'), 'arrivals = "poisson"'),
        (cell_of(STORE), ""),
    ],
    ids=["plain", "on the way", "racks and stops", "scrap", "chance", "only stores"],
)
def test_lumps_give_the_figures_of_single_pieces_with_far_fewer_events(cell, scenario):
    singly, lumped = (simulation_of(cell, DAY, scenario, lumps=it, bounds={}) for it in (False, True))
    exact, summary = singly.run(), lumped.run()
    assert (exact["lumps"], summary["lumps"]) == (False, True)
    assert summary["wip_mean"] == pytest.approx(exact["wip_mean"], rel=0.01)
    assert summary["wip_max"] == pytest.approx(exact["wip_max"], rel=0.01, abs=2)
    for name, buffer in exact["buffers"].items():
        for key in ("mean", "max"):
            assert summary["buffers"][name][key] == pytest.approx(buffer[key], rel=0.02, abs=5)
    for name, machine in exact["machines"].items():
        assert summary["machines"][name]["setups"] == machine["setups"]
        assert summary["machines"][name]["running_s"] == pytest.approx(machine["running_s"], rel=0.01)
    assert events(lumped) < events(singly) / 6


@pytest.mark.parametrize(
    ("name", "duration_s"), [("paper-4", 2 * DAY), ("paper-2", DAY), ("nine-machines", 8 * HOUR)]
)
def test_short_runs_and_the_papers_tests_give_just_what_single_pieces_give(name, duration_s):
    assert study_of(example(name), duration_s).run() == study_of(example(name), duration_s, lumps=False).run()


def test_a_machine_that_was_not_told_of_a_rack_is_blocked_by_it_as_with_single_pieces():
    cell = unguarded(long_runs(step=", capacity = 1500"))
    exact, summary = (simulation_of(cell, 8 * HOUR, lumps=it).run() for it in (False, True))
    assert summary["lumps"]
    assert summary["buffers"]["P.2"]["max"] == 1500
    assert summary["machines"]["A"]["blocked_s"] == pytest.approx(
        exact["machines"]["A"]["blocked_s"], rel=0.01
    )
    assert exact["machines"]["A"]["blocked_s"] > 0


@pytest.mark.parametrize("seed", range(10))
def test_a_split_of_lumps_loses_no_piece_and_stays_within_one_of_each_share(seed):
    random = Random(seed)
    weights = [random.random() ** 3 + 0.001 for _ in range(random.randint(2, 6))]
    shares = {outlet: weight / sum(weights) for outlet, weight in enumerate(weights)}
    divider, dealt, count = Divider(shares), Counter(), 0
    for _ in range(200):
        count += (pieces := random.choice([1, 2, 5, 300]))
        dealt.update(divider.deal(pieces))
        assert dealt.total() == count
        assert all(abs(dealt[outlet] - share * count) < 1 + 1e-9 for outlet, share in shares.items())


def drawn(seed):
    """A cell with a bit of everything, its scenario and a duration."""
    random = Random(f"lumps {seed}")
    cell = random_cell(
        seed, products=(1, 2), load=(0.4, 0.8), setup_s=(20, 90), policies=[POLICIES[seed % 3]]
    )
    if seed % 2:
        cell = with_inner_rework(cell, random)
    if random.random() < 0.6:
        cell = with_run_sizes(cell, seed)
    duration_s = min(12_000, 8 * max(300, *(rule_for(it).cycle_s() for it in cell.working_machines)))
    if random.random() < 0.6:
        cell = with_plant_features(cell, seed, random.choice([None, duration_s / 4]))
    if random.random() < 0.5:
        file = tomlkit.parse(cell.text).unwrap()
        shifts = [{"days": "Mon-Sun", "start": "00:00", "end": "12:00"}]
        breaks = [{"start": f"0{hour}:20", "end": f"0{hour}:30"} for hour in range(4)]
        file["calendar"] = {"timezone": "UTC", "shifts": shifts, "breaks": breaks}
        cell = parse_cell(tomlkit.dumps(file))
    spare = random.choice([[None], [0, 10, 40], [30, 100, 300], [100, None]])
    cell = with_racks(cell, lambda _, least: None if (more := random.choice(spare)) is None else least + more)
    machine = random.choice(cell.working_machines).name
    scenario = f'breakdowns = [{{ machine = "{machine}", mtbf = "900 s", mttr = "60 s" }}]\n'
    scenario += random.choice(["", "", 'splits = "random"\narrivals = "poisson"', "variation = 0.4"])
    return cell, scenario, duration_s


def assert_conserved(plant):
    toolings = {name: it for station in plant.stations.values() for name, it in station.toolings.items()}
    in_racks = {name: rack.level + rack.coming + rack.outside for name, rack in plant.racks.items()}
    on_machines = 0
    for name, part in plant.cell.parts.items():
        passed_on = [
            sum(toolings[it.name].taken for it in after) + in_racks[after[0].buffers[0].name]
            for after in part.steps[1:]
        ]
        for step, gone in zip(part.steps, [*passed_on, plant.routers[name].produced], strict=False):
            held = sum(toolings[it.name].taken for it in step) - gone
            assert 0 <= held <= sum(it.batch + it.pack - 1 for it in step)
            on_machines += held
    waiting = sum(count for name, count in in_racks.items() if not plant.racks[name].buffer.is_store)
    assert plant.stock.pieces == waiting + on_machines
    for rack in plant.racks.values():
        assert 0 <= rack.level <= rack.level + rack.coming <= (rack.capacity or math.inf)


def check_seed(seed):
    """Gives whether any lump was seen."""
    cell, scenario, duration_s = drawn(seed)
    simulation = simulation_of(cell, duration_s, scenario, seed=seed, lumps=True, bounds={})
    plant, seen = simulation.plant, False
    for look in range(1, 30):
        simulation.run_until(simulation.end_s * look / 30)
        plant.lumps.catch_up(plant.agenda.now_s)
        assert_conserved(plant)
        seen |= any(rack.drawn_by for rack in plant.racks.values())
    summary = simulation.run()
    assert summary["violations"] == 0
    for station in plant.stations.values():
        seconds = station.seconds(simulation.end_s)
        assert seconds["blocked"] == 0
        assert min(seconds.values()) > -1e-6
        assert sum(seconds.values()) == pytest.approx(simulation.end_s)
    assert all(it["max"] <= it.get("capacity", math.inf) for it in summary["buffers"].values())
    assert summary["deadlock"] is None or lockups(cell)
    return seen


def test_random_cells_in_lumps_conserve_pieces_keep_to_their_racks_and_never_lock_up(monkeypatch):
    monkeypatch.setattr(lumps, "LONG_RUN", 8)  # So that small cells have them, and meet more limits.
    seeds, with_lumps = range(int(os.environ.get("CELLCTL_SEEDS", "18"))), 0
    for seed in seeds:
        try:
            with_lumps += check_seed(seed)
        except Exception as error:
            error.add_note(f"Reproduce with check_seed({seed}).")
            raise
    assert with_lumps > 0.6 * len(seeds)
