"""Last pieces, shared buffers and waiting times: no changeover for nothing, no waiting beside a backlog."""

from pathlib import Path

import pytest

from cellctl.analysis.assessment import assess
from cellctl.cell.load import parse_cell
from cellctl.control.events import Decided, Finished
from cellctl.control.handshake import Code
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, POLICIES, cell_of, simulation_of

WEEK = 7 * DAY


def sample(name, more=""):
    return parse_cell((Path(__file__).parent / "samples" / f"{name}.toml").read_text() + more)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "more", ["", '[parts.Too]\ndemand = "1/d"\nroute = [{ machine = "B", time = "1 h" }]']
)
def test_six_hours_of_last_pieces_are_gone_within_twelve(policy, more):
    summary = simulation_of(sample("ended", more).scheduled(policy), 60 * HOUR, stops(("A", DAY, DAY))).run()
    assert summary["parts"]["Old"]["produced"] == 2880


def test_a_machine_whose_own_run_starves_takes_up_a_shared_backlog_at_once():
    cell = cell_of("""machines = { A.setup = "5 min", B.setup = "5 min" }
    parts.Rare = { demand = "1/d", route = [{ machine = "B", time = "1 h" }] }
    [parts.X]
    demand = "30/h"
    route = [{ time = "1 min", either = [{ machine = "A", share = 1 }, { machine = "B", share = 0 }] }]""")
    summary = simulation_of(cell, 12 * HOUR, stops(("A", HOUR, DAY))).run()
    assert summary["buffers"]["X.1"]["max"] < 90


@pytest.mark.parametrize("policy", POLICIES)
def test_last_pieces_that_come_a_few_at_a_time_keep_to_the_budget(policy):
    cell = sample("last-pieces").scheduled(policy)
    assert simulation_of(cell, 3 * WEEK, warmup_s=2 * WEEK).run()["machines"]["Trim"]["setups"] <= 5
    summary = simulation_of(cell, 4 * WEEK).run()
    assert summary["parts"]["Old"]["produced"] == 2 * 2 * 168
    assert policy != "backoff" or all(it["max"] <= it["bound"] for it in summary["buffers"].values())


def test_check_counts_the_changeovers_for_last_pieces():
    periods = assess(sample("last-pieces")).periods
    assert periods["2026-01-19"].machines["Trim"].changeovers_per_week == pytest.approx(4.9, abs=0.01)
    free = assess(parse_cell(sample("last-pieces").text.replace('max_changeovers = "5/week"', ""))).periods
    assert [it.changeovers_per_week for it in free["2026-01-19"].machines.values()] == [0, 1]


def test_parts_that_come_and_go_keep_to_the_budget_and_to_what_check_promises():
    cell, most_owed = sample("budget-dates"), {}

    def note(now_s, machine, event):
        if isinstance(event, Decided):
            most_owed.update({name: max(it, most_owed.get(name, 0)) for name, it in event.levels.items()})

    summary, promised = simulation_of(cell, 12 * WEEK, listener=note).run(), assess(cell)
    assert summary["machines"]["Press"]["setups"] <= 24
    assert promised.machines["Press"].changeovers_per_week == pytest.approx(1.96, abs=0.01)
    assert all(1000 < owed <= promised.buffers[name].bound for name, owed in most_owed.items())


@pytest.mark.parametrize("policy", POLICIES)
def test_no_machine_changes_over_for_pieces_that_another_takes_first(policy):
    empty = []

    def note(now_s, machine, event):
        if isinstance(event, Finished) and event.code == Code.RUN and machine == "A":
            empty.append(not event.made)

    summary = simulation_of(sample("empty-runs").scheduled(policy), 8 * DAY, listener=note).run()
    assert empty and not any(empty)
    assert all(part["demanded"] - part["produced"] < 20 for part in summary["parts"].values())


def test_it_still_takes_them_when_the_other_machine_is_down():
    cell = sample("empty-runs").scheduled("supervised")
    summary = simulation_of(cell, 2 * DAY, stops(("B", HOUR, 2 * DAY))).run()
    assert summary["parts"]["X"]["produced"] > 0.8 * summary["parts"]["X"]["demanded"]


PACKED = 'wait = "48 h" }, { machine = "Pack", time = "20 s" }]'


def test_no_machine_changes_over_before_a_piece_can_have_rested_on_its_way():
    text = sample("long-wait").text.replace('wait = "48 h" }]', PACKED)
    cell = parse_cell(text.replace("[machines]", '[machines]\nPack = { setup = "5 min" }'))
    machines = simulation_of(cell, 47 * HOUR).run()["machines"]
    assert (machines["Trim"]["setups"], machines["Pack"]["setups"]) == (0, 0)
    summary = simulation_of(cell, WEEK).run()
    assert all(it["max"] <= it["bound"] for it in summary["buffers"].values())
    assert all(part["demanded"] - part["produced"] < 30 * 52 for part in summary["parts"].values())


def test_pieces_that_were_resting_when_the_controller_started_are_not_kept_waiting():
    simulation = simulation_of(sample("long-wait"), 12 * HOUR)
    simulation.run_until(HOUR)
    simulation.plant.racks["A.2"].level = 20
    simulation.links["Trim"].wake(HOUR)
    assert simulation.run()["parts"]["A"]["produced"] == 20
