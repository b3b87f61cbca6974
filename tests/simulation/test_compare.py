"""Ranking policies and rules."""

import tomllib
from dataclasses import replace

from cellctl.cell.load import parse_cell
from simulators.studies.comparison import candidates, compare, run_count
from tests.simulation.rig import DAY, SMALL, cell_of, example, loop_with_racks, study_of, unguarded

SLOW_LOOP = example("loop").text.replace('"1/s"', '"6/min"').replace("0.3 s", "3 s").replace("0.6 s", "6 s")
"""The loop with a tenth of the pieces."""


def compared(cell, duration_s, policies=(), rules=(), scenario=""):
    return compare(candidates(study_of(cell, duration_s, scenario), policies, rules))


def test_every_policy_meets_every_rule_and_what_would_do_the_same_runs_once():
    field = candidates(study_of(cell_of(SMALL), 1000), (), ())
    assert len({(candidate.policy, candidate.rule) for candidate in field}) == 18
    assert run_count(field) == 15


def test_the_lines_give_a_cell_file_that_does_as_well_as_the_ranking_said():
    cell = parse_cell('rule = "index"\n' + example("paint-line").text)
    result = compared(cell, 6 * DAY, ["backoff"], ["index", "wheel"])
    assert [entry.candidate.rule for entry in result.ranking] == ["wheel", "index"]
    assert tomllib.loads("\n".join(result.lines)) == {"policy": "backoff", "rule": "wheel"}
    edited = parse_cell("\n".join(result.lines) + "\n" + example("paint-line").text)
    assert study_of(edited, 6 * DAY).run()["cost_mean"] == result.recommended.cost


def test_clearing_on_a_loop_is_not_guaranteed_and_ranks_last():
    result = compared(parse_cell(SLOW_LOOP), 30_000, rules=["auto"])
    last = result.ranking[-1]
    assert (last.candidate.policy, last.guaranteed, last.outcome) == ("clear", False, "rising")
    assert [entry.guaranteed for entry in result.ranking[:2]] == [True, True]


def test_a_policy_that_is_cheaper_but_not_guaranteed_is_mentioned_and_not_recommended():
    result = compared(example("nine-machines"), 3 * DAY, ["clear"], ["auto"])
    assert result.ranking[0].candidate.policy == "clear"
    assert result.advice == "Keep the policy backoff with the rule auto."
    assert "nothing guarantees" in result.notes[0]


def test_a_policy_that_is_still_filling_ranks_below_a_dearer_one_that_has_settled():
    (early,) = candidates(study_of(parse_cell(SLOW_LOOP).scheduled("clear"), 1000), ["clear"], ["auto"])
    (settled,) = candidates(study_of(parse_cell(SLOW_LOOP), 30_000), ["backoff"], ["auto"])
    ranking = compare([early, settled]).ranking
    assert [entry.outcome for entry in ranking] == ["keeps up", "too short"]
    assert ranking[0].cost > ranking[1].cost


def test_a_saving_of_under_1_percent_is_not_worth_a_change():
    present, other = candidates(study_of(cell_of(SMALL), 20_000), ["backoff"], ["clb"])
    # The empty start weighs a little more in a shorter run.
    result = compare([present, replace(other, study=replace(other.study, duration_s=15_000))])
    assert result.ranking[0].cost < result.recommended.cost < 1.01 * result.ranking[0].cost
    assert result.recommended.candidate.in_file


def test_nothing_is_recommended_when_all_lock_up():
    result = compared(unguarded(parse_cell(loop_with_racks(None, None, 5, None))), 1000, rules=["auto"])
    assert {entry.outcome for entry in result.ranking} == {"deadlock"}
    assert (result.recommended, result.lines) == (None, [])
    assert "enlarge the racks" in result.advice


def test_a_machines_own_setting_that_would_override_the_lines_is_named():
    text = example("paint-line").text.replace("Booth = { ", 'Booth = { rule = "index", policy = "backoff", ')
    result = compared(parse_cell(text), 6 * DAY, ["backoff"], ["wheel"])
    assert (
        result.notes[0] == "A machine's own setting would override these lines. Remove machines.Booth.rule."
    )


def test_a_file_whose_machines_differ_is_ranked_as_it_stands():
    cell = parse_cell(SLOW_LOOP.replace("A = { ", 'A = { policy = "supervised", '))
    labels = [entry.candidate.label for entry in compared(cell, 3000, ["backoff"], ["clb"]).ranking]
    assert sorted(labels) == ["backoff with clb", "the cell file as it stands"]
