"""Changeover budgets, least runs, packs and slow movers."""

import pytest

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.crews import budgeted
from cellctl.cell.load import parse_cell
from cellctl.control.events import Decided, Finished
from cellctl.errors import InputError
from cellctl.policy.auto import rule_for
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, POLICIES, cell_of, example, simulation_of, study_of
from tests.support.commands import CELLS, cellctl, cellctl_json
from tests.support.random_cells import random_cell, with_run_sizes

LIGHT = example("light-load").text
WEEK = 7 * DAY
LINE = """
machines = { Saw.setup = "10 min", Drill.setup = "10 min" }
[parts.B]
demand = "10/d"
route = [{ machine = "Saw", time = "1 min" }, { machine = "Drill", time = "1 min" }]
[parts.A]
demand = "37/d"
pack = 12
min_run = 30
route = [{ machine = "Saw", time = "1 min" }, { machine = "Drill", time = "1 min", min_run = "40 min" }]
"""


def cycle_s(cell):
    lots_s = (o.lot / o.rate_per_s for o in cell.operations.values() if o.lot > 1)
    return max([*(rule_for(machine).cycle_s() for machine in cell.working_machines), *lots_s])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("budget", "least", "most"),
    [
        ('changeover_share = "10%"', 0.09 * 336, 0.1 * 336),
        ('max_changeovers = "20/week"', 19, 20),
        ('changeover_share = "10%"\nmax_changeovers = "20/week"', 19, 20),
    ],
)
def test_a_lightly_loaded_press_keeps_to_its_budget_and_meets_demand(policy, budget, least, most):
    summary = study_of(parse_cell(f"{budget}\n{LIGHT}").scheduled(policy), 5 * WEEK, warmup_s=WEEK).run()
    assert least <= summary["machines"]["Press"]["setups"] / 4 <= most
    assert all(part["produced"] > 0.97 * part["demanded"] for part in summary["parts"].values())


def check_budget(seed, policy):
    cell = budgeted(
        random_cell(seed, load=(0.6, 0.6), setup_s=(3, 8), products=(1, 2), policies=(policy,)), 0.08
    )
    summary = study_of(cell, 40 * cycle_s(cell), warmup_s=15 * cycle_s(cell)).run()
    shares = [
        summary["machines"][m.name]["changeover_s"] / summary["measured_s"] for m in cell.working_machines
    ]
    assert max(shares) <= 0.085
    assert max(shares) >= 0.06 or all(len(machine.operations) == 1 for machine in cell.working_machines)
    assert not summary["rising"]
    # Supervised promises no bounds, but in a calm cell it stays within twice those of backoff.
    bounds, allowed = buffer_bounds(cell.scheduled("backoff")), 1 if policy == "backoff" else 2
    assert all(it["max"] <= allowed * bounds[name] for name, it in summary["buffers"].items())


@pytest.mark.parametrize("policy", ["backoff", "supervised"])
@pytest.mark.parametrize("seed", range(4))
def test_random_cells_keep_to_a_budget_and_to_their_bounds(seed, policy):
    check_budget(seed, policy)


def check_sizes(seed):
    cell = with_run_sizes(random_cell(seed, products=(1, 2), load=(0.4, 0.8), setup_s=(3, 15)), seed)
    summary = study_of(cell, 25 * cycle_s(cell)).run()
    assert all(it["max"] <= it.get("bound", 0) for it in summary["buffers"].values())
    for part in summary["parts"].values():
        assert part["demanded"] - part["produced"] <= part["shortfall_bound"]


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_passed_with_budgets_least_runs_and_packs_mixed(seed):
    check_sizes(seed)


@pytest.mark.parametrize("policy", POLICIES)
def test_over_a_year_with_stops_runs_are_whole_packs_and_no_piece_is_lost_to_rounding(policy):
    quotas, made = {"A.1": [], "A.2": []}, {"A.1": 0, "A.2": 0}

    def note(now_s, machine, event):
        if isinstance(event, Decided) and event.operation in quotas:
            quotas[event.operation].append(event.quota)
        elif isinstance(event, Finished) and event.operation in made:
            made[event.operation] += event.made

    faults = stops(("Saw", 20 * DAY, 3 * DAY), ("Drill", 100 * DAY, 5 * DAY))
    simulation = simulation_of(cell_of(LINE).scheduled(policy), 365 * DAY, faults, listener=note)
    part = simulation.run()["parts"]["A"]
    assert {name: (min(its), {it % 12 for it in its}) for name, its in quotas.items()} == {
        "A.1": (36, {0}),
        "A.2": (48, {0}),
    }
    assert part["produced"] % 12 == 0
    assert 0 <= part["demanded"] - part["produced"] == pytest.approx(simulation.plant.stock.pieces, abs=25)
    assert part["demanded"] - part["produced"] < 150


@pytest.mark.parametrize("policy", POLICIES)
def test_a_budget_costs_no_output_where_racks_are_too_small_for_it(policy):
    text = LIGHT.replace('"6 s"', '"6 s", capacity = 100')
    summary = study_of(parse_cell(f'changeover_share = "5%"\n{text}').scheduled(policy), 2 * WEEK).run()
    assert all(part["demanded"] - part["produced"] < 150 for part in summary["parts"].values())


def test_a_machine_that_is_behind_gives_up_its_idle_time_first():
    cell = parse_cell(f'changeover_share = "10%"\n{LIGHT}')
    waits_s = {}

    def note(now_s, machine, event):
        if isinstance(event, Decided):
            waits_s[now_s] = event.wait_s

    simulation_of(cell, WEEK, stops(("Press", 2 * DAY, DAY)), listener=note).run()
    assert min(wait_s for at_s, wait_s in waits_s.items() if at_s < 2 * DAY) > 4 * HOUR
    assert next(wait_s for at_s, wait_s in waits_s.items() if at_s >= 3 * DAY) == 0
    assert list(waits_s.values())[-1] > 4 * HOUR


@pytest.mark.parametrize(("a_week", "setup"), [(2, "30 min"), (10, "2 h"), (40, "30 min"), (3, "0 s")])
def test_slow_movers_do_not_wait_at_idle_machines(a_week, setup):
    cell = parse_cell(example("slow-movers").text.replace('"2/', f'"{a_week}/').replace("30 min", setup))
    planned, supervised = (study_of(cell.scheduled(it), 104 / a_week * WEEK).run() for it in POLICIES[::2])
    assert planned["wip_mean"] <= (0.5 if a_week == 2 else 2.5 * supervised["wip_mean"])
    assert all(buffer["max"] <= buffer["bound"] for buffer in planned["buffers"].values())


def test_check_gives_the_changeovers_that_a_simulation_then_makes_and_offers_a_budget():
    assert 'changeover_share = "10%"' in cellctl("check", CELLS / "light-load.toml").stdout
    press = cellctl_json("check", CELLS / "light-load.toml")["machines"]["Press"]
    assert press["changeover_share"] == pytest.approx(0.9, abs=0.01)
    cell = budgeted(example("nine-machines"), 0.08)
    summary = study_of(cell, 3 * WEEK, warmup_s=WEEK).run()
    for name, machine in assess(cell).machines.items():
        assert summary["machines"][name]["setups"] / 2 == pytest.approx(machine.changeovers_per_week, rel=0.1)


def test_with_a_calendar_check_gives_working_hours_and_the_time_on_the_wall():
    assert "80 h worked (2.0 weeks)" in cellctl("check", CELLS / "one-shift.toml").stdout


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('changeover_share = "0%"\n' + LINE, "changeover_share: .*above 0% and up to 100%"),
        ('changeover_share = "120%"\n' + LINE, "changeover_share: .*above 0% and up to 100%"),
        ("changeover_share = 0.1\n" + LINE, 'changeover_share: .*Write "10%"'),
        ('max_changeovers = "0/week"\n' + LINE, "max_changeovers: .*above zero"),
        ('max_changeovers = "20 h"\n' + LINE, "max_changeovers: .*Write"),
        (LINE.replace("= 30", '= "30/h"'), r'parts.A.min_run: .*as in 500, or a time, as in "2 h"'),
        (LINE.replace("= 30", "= 0"), r"parts.A.min_run: 0 is out of range"),
        (LINE.replace("= 12", '= "12 h"'), r"parts.A.pack: "),
        (
            LINE.replace('"40 min"', '"40 min", capacity = 47'),
            r"route\[2\].capacity: .*min_run .* 48\. Raise",
        ),
        (
            LINE.replace('min_run = "40 min"', "min_run = 1, capacity = 11"),
            r"capacity: .*the pack of A.2 takes 12",
        ),
    ],
)
def test_a_bad_budget_pack_or_least_run_is_refused_with_its_key_and_a_remedy(text, said):
    with pytest.raises(InputError, match=said):
        cell_of(text)
