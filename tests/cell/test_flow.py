import random

import numpy as np
import pytest
import tomlkit

from cellctl.cell.load import load_cell, parse_cell
from cellctl.errors import InputError
from tests.support.commands import CELLS

STEP = {"route": [{"machine": "M", "time": "1 s"}]}


def cell_of(**parts):
    return parse_cell(tomlkit.dumps({"format": 1, "machines": {"M": {"setup": "1 min"}}, "parts": parts}))


def hourly(cell, rate="rate_per_s"):
    rates = {name: getattr(part, rate) * 3600 for name, part in cell.parts.items()}
    return pytest.approx({name: rate for name, rate in rates.items() if rate})


def test_the_nine_machine_cell_has_the_rates_and_loads_worked_out_by_hand():
    cell = load_cell(CELLS / "nine-machines.toml")
    assert hourly(cell) == {
        "P1": 40,
        "P2": 40,
        "P12": 40,
        "P3": 30,
        "P3a": 30,
        "P3b": 30,
        "P4": 50,
        "P4rework": 6,
    }
    assert cell.machines["M5"].load == pytest.approx((40 * (20 + 28) + 30 * 36) / 3600)
    assert cell.machines["M9"].load == pytest.approx((50 * 48 + 6 * 75) / 3600)
    assert [name for name, part in cell.parts.items() if part.leaves] == [
        "P12",
        "P3a",
        "P3b",
        "P4",
        "P4rework",
    ]
    transport_s = {name: cell.buffers[name].transport_s for name in ("P1.1", "P1.2", "P12.1/P1", "P3b.1")}
    assert transport_s == {"P1.1": 0, "P1.2": 120, "P12.1/P1": 120, "P3b.1": 120}


def test_a_shared_component_is_made_for_all_its_assemblies_and_for_its_scrap():
    cell = cell_of(
        Pin=STEP | {"split": {"Scrap": 0.2}},
        Scrap={},
        Door=STEP | {"from": {"Pin": 2}, "demand": "10/h"},
        Gate=STEP | {"from": {"Pin": 4}, "demand": "15/h"},
    )
    assert hourly(cell) == {"Pin": 100, "Scrap": 20, "Door": 10, "Gate": 15}
    assert cell.parts["Pin"].assembled_in == pytest.approx({"Door.1/Pin": 0.25, "Gate.1/Pin": 0.75})


def test_rework_into_itself_goes_round_until_it_passes():
    cell = cell_of(P=STEP | {"demand": "100/h", "split": {"R": 0.1}}, R=STEP | {"split": {"R": 0.5}})
    assert hourly(cell) == {"P": 100, "R": 20}


@pytest.mark.parametrize("order", [("P", "R"), ("R", "P")])
def test_demand_counts_fresh_pieces_when_rework_returns_to_the_raw_part(order):
    parts = {"P": STEP | {"demand": "80/h", "split": {"R": 0.2}}, "R": STEP | {"split": {"P": 1.0}}}
    cell = cell_of(**{name: parts[name] for name in order})
    assert hourly(cell) == {"P": 100, "R": 20}
    assert hourly(cell, "raw_per_s") == {"P": 80}


@pytest.mark.parametrize("order", [("P", "R", "Good"), ("R", "P", "Good"), ("Good", "R", "P")])
def test_the_raw_part_of_a_rework_loop_does_not_depend_on_the_order_of_the_file(order):
    parts = {
        "P": STEP | {"split": {"R": 0.2, "Good": 0.8}},
        "R": STEP | {"split": {"P": 1.0}},
        "Good": {"demand": "80/h"},
    }
    assert hourly(cell_of(**{name: parts[name] for name in order}), "raw_per_s") == {"P": 80}


def test_a_bought_in_part_needs_no_route_and_no_transport():
    cell = cell_of(
        Bolt={"supply": "stock"}, Plate=STEP, Door=STEP | {"from": {"Bolt": 4, "Plate": 1}, "demand": "5/h"}
    )
    assert hourly(cell, "raw_per_s") == {"Bolt": 20, "Plate": 5}
    assert cell.buffers["Door.1/Bolt"].is_store
    assert not cell.operations["Door.1"].from_store


def test_demand_on_one_yield_sets_the_rate_of_the_whole_and_of_the_other_yields():
    cell = cell_of(Sheet=STEP | {"yields": {"Left": 4, "Right": 2}}, Left={"demand": "100/h"}, Right=STEP)
    assert hourly(cell) == {"Sheet": 25, "Left": 100, "Right": 50}


def test_demands_that_agree_but_for_rounding_are_accepted():
    cell = cell_of(A=STEP | {"demand": "100/h", "split": {"B": 1 / 3}}, B={"demand": "33.33/h"})
    assert hourly(cell) == {"A": 100, "B": 100 / 3}


@pytest.mark.parametrize("seed", range(40))
def test_random_splits_and_rework_loops_balance_as_a_dense_solver_says(seed):
    chance = random.Random(seed)
    size = chance.randint(2, 10)
    becomes = np.zeros((size, size))
    for target in range(1, size):
        becomes[chance.randrange(target), target] = chance.uniform(0.01, 0.09)
        becomes[target, chance.randrange(1, size)] = chance.uniform(0.01, 0.09)
    expected = np.linalg.solve(np.eye(size) - becomes.T, 100 * np.eye(size)[0])
    parts = {
        f"P{n}": STEP | {"split": {f"P{m}": float(share) for m, share in enumerate(becomes[n]) if share}}
        for n in chance.sample(range(size), size)
    }
    known = chance.randrange(size)
    parts[f"P{known}"]["demand"] = f"{expected[known]:.12e}/h"
    assert hourly(cell_of(**parts)) == {f"P{n}": rate for n, rate in enumerate(expected)}


@pytest.mark.parametrize("seed", range(40))
def test_random_bills_of_materials_explode_as_they_do_by_hand(seed):
    chance = random.Random(seed)
    size = chance.randint(2, 12)
    parts, needed, expected = {"Scrap": {}}, {}, {"Scrap": 0}
    for n in range(size):
        name, scrap = f"P{n}", chance.uniform(0.01, 0.3)
        below = chance.sample(range(n + 1, size), min(size - n - 1, chance.randint(0, 3)))
        parts[name] = STEP | {
            "from": {f"P{m}": chance.randint(1, 4) for m in below},
            "split": {"Scrap": scrap},
        }
        if name in needed:
            expected[name] = needed[name] / (1 - scrap)
        else:
            expected[name] = chance.randint(1, 50)
            parts[name]["demand"] = f"{expected[name]}/h"
        expected["Scrap"] += scrap * expected[name]
        for other, pieces in parts[name]["from"].items():
            needed[other] = needed.get(other, 0) + pieces * expected[name]
    assert hourly(cell_of(**dict(chance.sample(list(parts.items()), len(parts))))) == expected


MADE = STEP | {"demand": "10/h"}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"A": MADE, "B": STEP}, "parts.B.demand: nothing sets the rate of B"),
        ({"A": MADE, "B": MADE | {"from": {"A": 2}}}, "parts.B.demand: 10/h contradicts the 5/h"),
        ({"A": MADE | {"split": {"B": 0.6, "C": 0.5}}, "B": {}, "C": {}}, "parts.A.split: .* add up to 1.1"),
        ({"A": MADE | {"split": {"A": 1.0}}}, "parts.A.split: A -> A is a loop with no way out"),
        (
            {"A": MADE | {"split": {"B": 0.1}}, "B": STEP | {"split": {"B": 1.0}}},
            "parts.B.split: .* no way out",
        ),
        (
            {"A": MADE | {"yields": {"B": 3}}, "B": STEP | {"split": {"A": 0.5}}},
            "parts.A.yields: .* no way out",
        ),
        ({"A": MADE | {"from": {"A": 1}}}, "parts.A: .* wait for its own product"),
        ({"A": MADE | {"split": {"Scrap": 0.1}}}, 'parts.A.split.Scrap: there is no part "Scrap"'),
        ({"A": MADE, "B": {"from": {"A": 1}}}, "parts.B.from: an assembly needs a step"),
        ({"A": MADE | {"yields": {"B": 1}}, "B": STEP | {"supply": "stock"}}, "parts.B.supply: B is made in"),
        ({"A": {"demand": "1/h"}}, "parts: no part has a route"),
        (
            {
                "A": MADE | {"yields": {"L": 2, "R": 1}},
                "L": {},
                "R": {},
                "B": STEP | {"from": {"L": 1, "R": 1}},
            },
            "parts.A: the rates contradict each other",
        ),
        (
            {"P0": MADE | {"yields": {"P1": 99999}}, "P80": {}}
            | {f"P{n}": STEP | {"yields": {f"P{n + 1}": 99999}} for n in range(1, 80)},
            r"parts.P\d+: .* Check .* numbers in from, yields and split",
        ),
    ],
)
def test_flows_that_cannot_balance_are_refused_by_key(parts, message):
    with pytest.raises(InputError, match=f"^cell.toml, {message}"):
        cell_of(**parts)
