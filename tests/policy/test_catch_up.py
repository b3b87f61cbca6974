from random import Random

import pytest

from cellctl.cell.load import parse_cell
from cellctl.policy.auto import rule_for
from cellctl.policy.choice import owed_pieces
from simulators.scenario import load_scenario, parse_scenario
from simulators.simulation.virtual import Simulation
from tests.policy.cells import example, one_machine, scenario, stops, thin_loop, time_for
from tests.support.commands import SCENARIOS
from tests.support.random_cells import FEATURES, random_cell

ALLOWED = {
    "slow-commands": 1950,
    "long-stop": 2250,
    "weekend": 2250,
    "slow-machine": 2900,
    "short-stops": 3300,
}


def tenths(cell, name):
    faults = load_scenario(SCENARIOS / f"{name}.toml", cell)
    return Simulation(cell, 200_000, scenario=faults).run()["wip_by_tenth"]


@pytest.mark.parametrize(("name", "allowed"), ALLOWED.items())
def test_backoff_holds_the_loop_through_each_fault(name, allowed):
    stock = tenths(example("loop"), name)
    assert stock[-1] <= allowed
    assert stock[-1] <= 1.05 * max(stock[5:8])


@pytest.mark.parametrize("name", ALLOWED)
def test_supervised_holds_the_loop_through_each_fault(name):
    assert max(tenths(thin_loop().scheduled("supervised"), name)[5:]) < 600


def worst_share_of_bound(simulation, from_s):
    """From then to the end. A store's level is what is owed, which is sampled."""
    simulation.run_until(from_s)
    racks = [rack for rack in simulation.plant.racks.values() if not rack.buffer.is_store]
    for rack in racks:
        rack.peak = rack.level
    shares = []
    for sample in range(1, 101):
        simulation.run_until(from_s + (simulation.end_s - from_s) * sample / 100)
        for link in simulation.links.values():
            for name, owed in link.state.ledger.owed.items():
                buffer = simulation.plant.cell.operations[name].buffers[0]
                shares.append(owed_pieces(owed) * buffer.per_piece / simulation.bounds[buffer.name])
    return max(shares + [rack.peak / simulation.bounds[rack.buffer.name] for rack in racks])


@pytest.mark.parametrize("seed", range(10))
def test_after_random_stops_every_buffer_is_back_within_15_percent_of_its_bound_and_stays(seed):
    random = Random(seed)
    cell = random_cell(
        seed, machines=(2, 3), products=(1, 1), steps=(3, 5), load=(0.4, 0.65), setup_s=(5, 25)
    )
    cycle_s = max(rule_for(machine).cycle_s() for machine in cell.working_machines)
    each = [
        (m.name, random.uniform(2, 6) * cycle_s, random.uniform(2, 6) * cycle_s)
        for m in cell.working_machines
    ]
    simulation = Simulation(cell, 130 * cycle_s, scenario=scenario(cell, stops(*each)))
    simulation.run_until(20 * cycle_s)
    assert any(rack.peak > 1.15 * simulation.bounds[name] for name, rack in simulation.plant.racks.items())
    assert worst_share_of_bound(simulation, 80 * cycle_s) <= 1.15


ASSEMBLY = """format = 1
machines = { M = { setup = "20 s" }, N = { setup = "20 s" } }
parts.A = { route = [{ machine = "M", time = "1 s" }] }
parts.B = { route = [{ machine = "M", time = "3 s" }] }
parts.Bolt = { supply = "stock" }
[parts.C]
demand = "0.1/s"
from = { A = 3, B = 1, Bolt = 4 }
route = [{ machine = "N", time = "4 s" }, { machine = "N", time = "2 s" }]
"""
KINDS = {
    "no changeover time": lambda: one_machine((0.02, 10), (0.03, 8), (0.01, 20), machine='setup = "0 s"'),
    "one operation": lambda: one_machine((0.1, 7)),
    "one operation from a store": lambda: one_machine((0.1, 7, 'supply = "stock"')),
    "stores": lambda: one_machine((0.1, 3, 'supply = "stock"'), (0.2, 2, 'supply = "stock"')),
    "the wheel": lambda: one_machine((0.1, 3), (0.2, 1), (0.1, 2), machine='setup = "9 s"\nrule = "wheel"'),
    "an assembly": lambda: parse_cell(ASSEMBLY),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_machine_returns_exactly_to_its_bounds_with(kind):
    cell = KINDS[kind]()
    simulation = Simulation(cell, 25_000, scenario=scenario(cell, stops(("M", 1000, 1500))))
    assert worst_share_of_bound(simulation, 18_000) <= 1


def test_the_backlog_of_a_light_operation_drains_in_tens_of_cycles():
    cell = one_machine((0.5, 1.4), (0.1, 0.05))
    simulation = Simulation(cell, 6000, scenario=scenario(cell, 'initial_stock = { "B.1" = 300 }'))
    assert worst_share_of_bound(simulation, 5000) <= 1


def test_backoff_catches_up_after_a_machine_whose_buffers_have_no_bounds():
    cell = parse_cell(ASSEMBLY.replace('M = { setup = "20 s"', 'M = { policy = "clear", setup = "20 s"'))
    simulation = Simulation(cell, 60_000, scenario=scenario(cell, stops(("M", 6500, 2500))))
    stock = simulation.run()["wip_by_tenth"]
    assert not simulation.bounds
    assert stock[1] > 5 * stock[0]
    assert stock[-1] < 1.5 * stock[0]


@pytest.mark.parametrize("policy", ["backoff", "supervised"])
@pytest.mark.parametrize("seed", range(2))
def test_random_arrivals_splits_and_times_do_not_make_stock_drift(seed, policy):
    """Without assemblies: two random supplies of one assembly drift apart under any policy."""
    features = [feature for feature in FEATURES if feature != "assembly"]
    cell = random_cell(seed, load=(0.5, 0.75), setup_s=(15, 40), features=features, policies=(policy,))
    chance = scenario(cell, 'arrivals = "poisson"', 'splits = "random"', "variation = 0.3")
    stock = Simulation(cell, time_for(cell, 60_000), scenario=chance, seed=seed).run()["wip_by_tenth"]
    assert sum(stock[-3:]) < 1.2 * sum(stock[2:5])


@pytest.mark.parametrize("pieces", [300, 3000])
def test_a_cell_that_starts_with_stock_settles_inside_its_bounds(pieces):
    cell = example("loop")
    stock = ", ".join(f'"{name}" = {pieces}' for name in cell.buffers)
    start = parse_scenario(f"format = 1\ninitial_stock = {{ {stock} }}", cell)
    simulation = Simulation(cell, 400_000, 360_000, start)
    peaks = {name: buffer["max"] for name, buffer in simulation.run()["buffers"].items()}
    assert all(peaks[name] <= bound for name, bound in simulation.bounds.items()), peaks
