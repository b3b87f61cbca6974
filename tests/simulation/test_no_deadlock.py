"""No piece is started that has no place to go, so finite racks never block a machine or lock a cell up.

CELLCTL_SEEDS=500 tries that many cells.
"""

import math
import os
from random import Random

import pytest

from cellctl.analysis.lockups import lockups, require_racks
from cellctl.policy.auto import rule_for
from simulators.simulation.virtual import Simulation
from tests.policy.cells import scenario, stops, time_for
from tests.simulation.rig import POLICIES
from tests.support.random_cells import (
    random_cell,
    with_inner_rework,
    with_plant_features,
    with_racks,
    with_run_sizes,
)


def check_seed(seed, policy, lumps=False):
    """False for a cell of which `check` says that it can lock up. Even that must never block a machine."""
    random = Random(seed)
    cell = random_cell(seed, products=(1, 2), load=(0.4, 0.85), policies=(policy,))
    if seed % 2:
        cell = with_inner_rework(cell, random)
    if seed % 3 == 2:
        cell = with_run_sizes(cell, seed)
    duration_s = max(time_for(cell, 1200), 12 * max(rule_for(m).cycle_s() for m in cell.working_machines))
    if seed % 4 >= 2:
        cell = with_plant_features(cell, seed, duration_s / 4 if seed % 8 >= 4 else None)
    spare = random.choice([[0], [0, 1, 2], [0, 3, 10, 40], [10, 100, None]])
    cell = with_racks(
        cell, lambda rack, least: None if (more := random.choice(spare)) is None else least + more
    )
    require_racks(cell)
    stopped = [
        (random.choice(cell.working_machines).name, *(random.uniform(0.01, 0.3) * duration_s for _ in "at"))
        for _ in range(3)
    ]
    chance = random.choice([(), ('splits = "random"', 'arrivals = "poisson"', "variation = 0.4")])
    simulation = Simulation(
        cell, duration_s, scenario=scenario(cell, stops(*stopped), *chance), seed=seed, bounds={}, lumps=lumps
    )
    summary = simulation.run()

    assert sum(machine.get("blocked_s", 0) for machine in summary["machines"].values()) == 0
    assert summary["violations"] == 0
    if lockups(cell):
        return False
    assert summary["deadlock"] is None
    # Apart from what the plant says of itself: every route that has work still moves.
    toolings = [
        tooling for station in simulation.plant.stations.values() for tooling in station.toolings.values()
    ]
    final = cell.at(math.inf)

    def taken(operation):
        return sum(it.taken for it in toolings if it.operation.buffers[0].name == operation.buffers[0].name)

    leading = [it for it in toolings if it.operation.leads and it.sets() >= it.operation.lot]
    operations = [final.operations[it.operation.name] for it in leading]
    waiting = {it.name: taken(it) for it in operations if it.step_rate_per_s or not it.from_store}
    for _ in range(200):
        if not (
            waiting := {name: was for name, was in waiting.items() if taken(final.operations[name]) == was}
        ):
            break
        simulation.plant.agenda.run_until(simulation.plant.agenda.now_s + duration_s / 10)
        simulation.plant.lumps.catch_up(simulation.plant.agenda.now_s)
    assert not waiting, "these operations have pieces and never run"
    return True


@pytest.mark.parametrize("policy", POLICIES)
def test_random_cells_with_any_racks_and_stops_never_block_a_machine_or_lock_up(policy):
    seeds, promised = range(int(os.environ.get("CELLCTL_SEEDS", "24"))), 0
    for seed in seeds:
        try:
            promised += check_seed(seed, policy)
        except Exception as error:
            error.add_note(f"Reproduce with check_seed({seed}, {policy!r}).")
            raise
    assert promised > 0.8 * len(seeds)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CELLCTL_SEEDS", "24")) // 3))
def test_nor_do_they_in_lumps(seed, monkeypatch):
    monkeypatch.setattr("simulators.physics.lumps.LONG_RUN", 4)
    check_seed(seed, POLICIES[seed % 3], lumps=True)
