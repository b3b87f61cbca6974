"""The shares, against a least load that is worked out with no solver, and the file that holds them."""

import itertools
import random

import pytest

from cellctl.balance.shares import find_balance
from cellctl.balance.text import cell_to_balance, text_with_shares
from cellctl.cell.load import load_cell, parse_cell
from tests.support.commands import CELLS, ROOT, cellctl, cellctl_json

TWO = 'format = 1\nmachines = { A.setup = "5 min", B.setup = "5 min" }\n'


def balanced(text):
    cell = cell_to_balance(text, "cell.toml")
    return parse_cell(text_with_shares(cell, find_balance(cell).shares))


def highest(cell):
    cells = [period.cell for period in cell.periods] or [cell]
    return max(machine.load for it in cells for machine in it.machines.values())


def random_cell(seed, machines, steps, like=False):
    draw = random.Random(seed)
    lines = ["format = 1", "[machines]", *(f'M{n}.setup = "10 min"' for n in range(machines))]
    for part in range(steps):
        able, usual_s = draw.sample(range(machines), draw.randint(1, 3)), draw.randint(10, 60)
        ways = (
            f'{{ machine = "M{n}", time = "{usual_s if like else draw.randint(10, 60)} s" }}' for n in able
        )
        demand = draw.randint(30, 130) * machines / steps
        lines += [
            f"[parts.P{part}]",
            f'demand = "{demand:.2f}/h"',
            f"route = [{{ either = [{', '.join(ways)}] }}]",
        ]
    return "\n".join(lines)


def least_possible(cell, weights):
    """No shares do better than any weighted mean of the loads, with each step where it weighs least."""
    steps = (step for part in cell.parts.values() for step in part.steps)
    work = sum(min(weights[it.machine] * it.step_rate_per_s * it.time_s for it in step) for step in steps)
    return work / sum(weights.values())


@pytest.mark.parametrize("seed", range(6))
def test_with_like_speeds_the_highest_load_is_that_of_the_fullest_group_of_machines(seed):
    cell = balanced(random_cell(seed, 7, 20, like=True))
    groups = (
        dict(zip(cell.machines, it, strict=True)) for it in itertools.product((0, 1), repeat=7) if any(it)
    )
    assert highest(cell) == pytest.approx(max(least_possible(cell, it) for it in groups), abs=1e-4)
    assert sum(it.share > 0 for it in cell.operations.values()) < 20 + 7


@pytest.mark.parametrize("seed", range(4))
def test_with_unlike_speeds_no_shares_are_a_hundredth_better(seed):
    cell = balanced(random_cell(seed, 3, 8))
    grid = ({"M0": a, "M1": b, "M2": 100 - a - b} for a in range(101) for b in range(101 - a))
    assert highest(cell) == pytest.approx(max(least_possible(cell, it) for it in grid), abs=0.01)


def test_three_lines_are_cured_and_machines_below_the_highest_are_even():
    cell = balanced((CELLS / "three-lines.toml").read_text())
    assert highest(load_cell(CELLS / "three-lines.toml")) == pytest.approx(1.23, abs=0.005)
    assert round(highest(cell), 4) == 0.8454
    assert cell.machines["T1"].load == pytest.approx(cell.machines["T2"].load, abs=0.1)
    assert cell.text.startswith("# Most parts")


def test_a_part_is_not_tooled_twice_for_a_little_evenness():
    text = 'format = 1\nmachines = { A.setup = "0 s", B.setup = "0 s", C.setup = "0 s" }\n'
    for name, machine, demand in (("P", '["A", "B"]', 30), ("Q", '["A", "B"]', 28), ("R", '"C"', 50)):
        text += f'[parts.{name}]\ndemand = "{demand}/h"\nroute = [{{ machine = {machine}, time = "60 s" }}]\n'
    assert {it.share for it in balanced(text).operations.values()} == {0, 1}


def test_one_set_of_shares_serves_every_period():
    dated = '[{{ from = 2026-01-05, rate = "{}/h" }}, {{ from = 2026-02-02, rate = "{}/h" }}]'.format
    text = TWO + "".join(
        f'[parts.{name}]\ndemand = {demand}\nroute = [{{ machine = {machine}, time = "60 s" }}]\n'
        for name, machine, demand in (
            ("P", '"A"', dated(30, 0)),
            ("Q", '"B"', dated(0, 18)),
            ("R", '["A", "B"]', '"48/h"'),
        )
    )
    cell = balanced(text)
    assert (highest(cell), cell.operations["R.1@A"].share) == pytest.approx((0.8, 0.375))


@pytest.mark.parametrize(
    "route",
    [
        'route = [ # one\n  { machine = ["A", # two\n "B"], time = "9 s" }, # three\n]',
        '[[parts.P.route]] # one\nmachine = ["A", "B"] # two\ntime = "9 s" # three',
        'route = [{ time = "9 s", either = [ # one\n{ machine = "A", share = 0.9 }, # two\n'
        '{ machine = "B", share = 0.9 }] }] # three',
        '[[parts.P.route]]\ntime = "9 s"\n[[parts.P.route.either]] # one\nmachine = "A" # two\nshare = 1\n'
        '[[parts.P.route.either]]\nmachine = "B" # three',
    ],
)
def test_comments_are_kept_and_old_shares_replaced_however_a_step_is_written(route):
    cell = balanced(f'{TWO}[parts.P]\ndemand = "60/h"\n{route}\n')
    assert [it.share for it in cell.operations.values()] == [0.5, 0.5]
    assert all(f"# {word}" in cell.text for word in ("one", "two", "three"))
    assert balanced(cell.text).text == cell.text


def test_an_overload_that_no_shares_cure_is_said_with_status_1(tmp_path):
    step = '{ machine = ["A", "B"], time = "60 s" }'
    (path := tmp_path / "cell.toml").write_text(f'{TWO}[parts.P]\ndemand = "150/h"\nroute = [{step}]')
    assert cellctl_json("balance", path, status=1)["highest_load"] == 1.25
    assert "No shares cure this" in cellctl("check", path, status=1).stderr


def test_a_sheet_with_alternatives_and_weekly_demand_is_simulated_with_no_editing(tmp_path):
    first, second = tmp_path / "equal.toml", tmp_path / "balanced.toml"
    first.write_text(cellctl("import", ROOT / "examples" / "sheets" / "moulding-shop.csv").stdout)
    assert "cellctl balance brings" in cellctl("check", first, status=1).stderr
    second.write_text(cellctl("balance", first).stdout)
    parts = cellctl_json("simulate", second, "--duration", "1 d")["parts"]
    assert parts["Crate"]["demanded"] == pytest.approx(8500 / 7, rel=0.02)
    assert (parts["Old cap"]["produced"] > 0, parts["New cap"]["produced"]) == (True, 0)


@pytest.mark.parametrize(
    ("caps_per_h", "machines"),
    [(20, 1), (23, 1), (31, 2)],
    ids=["equal families", "one a little larger", "one too large for a machine"],
)
def test_a_family_stays_on_one_machine_where_the_loads_allow(caps_per_h, machines):
    text = (ROOT / "tests/balance/families.toml").read_text()
    cell = balanced(text.replace('"Cap"\ndemand = "20/h"', f'"Cap"\ndemand = "{caps_per_h}/h"'))
    used = {(it.family, it.machine) for it in cell.operations.values() if it.share}
    assert sum(family == "Cap" for family, _ in used) == machines
    assert sum(family == "Lid" for family, _ in used) == 1
    assert highest(cell) < 0.9
