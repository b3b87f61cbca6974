"""A study has one verdict, and gives no figure as the answer that can't be trusted."""

import json
import re
from datetime import date, timedelta
from html import unescape
from pathlib import Path

import pytest

from cellctl.cell.load import parse_cell
from cellctl.cell.units import parse_duration
from simulators.cli.progress import Forecast
from simulators.studies import study as studies
from tests.simulation.rig import DAY, HOUR, SMALL, cell_of, example, invoke, saved, study_of
from tests.support.commands import CELLS

EQUAL_SHARES = Path(__file__).with_name("equal-shares.toml")
STORE = """
machines.Press.setup = "10 min"
parts.A = { supply = "stock", demand = "60/h", route = [{ machine = "Press", time = "30 s" }] }
parts.C = { supply = "stock", demand = "20/h", route = [{ machine = "Press", time = "30 s" }] }
[parts.B]
supply = "stock"
demand = "10/h"
holding_cost = 5
route = [{ machine = "Press", time = "30 s" }]
"""
HOLIDAY = """
[calendar]
timezone = "Europe/Berlin"
shifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }]
holidays = ["2027-01-13"]
"""


def dated(*weekly, first=date(2027, 1, 4)):
    """Two parts on one press, which is overloaded from 5,040 a week of each."""
    rates = ", ".join(
        f'{{ from = {first + timedelta(weeks=at)}, rate = "{it}/week" }}' for at, it in enumerate(weekly)
    )
    part = f'demand = [{rates}]\nroute = [{{ machine = "Press", time = "60 s" }}]\n'
    return f'machines.Press.setup = "1 h"\n[parts.A]\n{part}[parts.B]\n{part}'


def words(html):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", html, flags=re.S)).split())


def told(folder, *arguments):
    """The JSON, the terminal's text and the report's."""
    summary = json.loads(invoke(*arguments, "--json").stdout)
    text = invoke(*arguments, "--report", folder / "r.html", "--jobs", 1).stdout
    return summary, " ".join(text.split()), words((folder / "r.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "text",
    [example("one-shift").text, 'changeover_share = "10%"\n' + example("paint-line").text],
    ids=["shift", "paint"],
)
def test_a_cell_that_is_still_filling_says_what_to_use_and_that_gives_the_settled_stock(tmp_path, text):
    summary, terminal, report = told(
        tmp_path, "simulate", saved(tmp_path, "c.toml", text), "--duration", "5 d"
    )
    verdict = summary["verdict"]
    assert verdict["outcome"] == "too short"
    for said in (terminal, report):
        assert verdict["headline"] in said
        assert f'--duration "{verdict["duration"]}" --warmup "{verdict["warmup"]}"' in said
        assert "guaranteed" not in said and "still growing" not in said
    duration_s, warmup_s = parse_duration(verdict["duration"]), parse_duration(verdict["warmup"])
    advised = study_of(parse_cell(text), duration_s, warmup_s=warmup_s).run()
    settled = study_of(parse_cell(text), 2 * duration_s, warmup_s=duration_s).run()
    assert advised["verdict"]["outcome"] == "keeps up"
    assert summary["wip_mean"] < 0.9 * settled["wip_mean"]
    assert advised["wip_mean"] == pytest.approx(settled["wip_mean"], rel=0.03)


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_an_overloaded_cell_replaces_the_last_report_with_one_that_says_so(tmp_path, command):
    report = tmp_path / "r.html"
    report.write_text("The cell keeps up with demand.")
    cell = saved(tmp_path, "cell.toml", SMALL.replace("3 s", "8 s"))
    result = invoke(command, cell, "--duration", "1 h", "--report", report)
    assert result.exception.exit_status == 1
    for said in (words(report.read_text(encoding="utf-8")), str(result.exception)):
        assert "can't keep up" in said and "its work takes 110%" in said and "keeps up" not in said


def test_a_machine_that_the_scenario_overloads_has_that_load_and_no_guarantee_anywhere(tmp_path):
    slow = ["--scenario", saved(tmp_path, "slow.toml", "time_factor.M = 1.8")]
    cell = saved(tmp_path, "cell.toml", SMALL)
    summary, terminal, report = told(tmp_path, "simulate", cell, "--duration", "1 h", *slow)
    assert (summary["verdict"]["outcome"], summary["guaranteed"]) == ("overloaded", False)
    assert summary["verdict"]["headline"] in terminal and summary["verdict"]["headline"] in report
    assert "Highest load 108% on M, in this scenario" in report
    assert "guaranteed" not in report and "60%" not in report


def test_the_page_of_a_comparison_explains_what_the_terminal_does(tmp_path):
    flags = ["--duration", "1 d", "--rule", "index", "--policy", "clear"]
    answer, terminal, report = told(tmp_path, "compare", CELLS / "paint-line.toml", *flags)
    assert {(it["guaranteed"], it["outcome"]) for it in answer["ranking"]} == {(True, "too short")}
    for said in (terminal, report):
        assert "Guaranteed but too short: stock had not settled yet. Use --duration" in said
    assert all(f"{name} " in report for name in ("backoff follows", "clear runs", "index takes"))


def test_what_is_owed_from_a_store_counts_in_the_ranking(tmp_path):
    flags = ["--duration", "3 d", "--warmup", "1 d", "--policy", "backoff", "--jobs", 1, "--json"]
    ranking = json.loads(invoke("compare", saved(tmp_path, "cell.toml", STORE), *flags).stdout)["ranking"]
    costs = [it["cost_with_owed_mean"] for it in ranking]
    assert costs == sorted(costs) and costs[-1] > 1.05 * costs[0]
    assert all(it["cost_with_owed_mean"] > it["owed_mean"] > 20 * it["wip_mean"] for it in ranking)


def test_the_mean_owed_is_what_would_wait_if_the_same_parts_arrived():
    # The cycle is 2 h, and so is the time between two marks of the figures.
    text = 'machines.M.setup = "30 min"\n' + "".join(
        f'parts.{name} = {{ SUPPLY demand = "30/h", route = [{{ machine = "M", time = "30 s" }}] }}\n'
        for name in "AB"
    )
    drawn, arriving = (
        study_of(cell_of(text.replace("SUPPLY", it)), 1020 * HOUR, warmup_s=20 * HOUR).run()
        for it in ('supply = "stock",', "")
    )
    assert drawn["owed_mean"] == pytest.approx(
        sum(it["mean"] for it in arriving["buffers"].values()), abs=1.5
    )
    assert arriving["owed_mean"] == 0


def test_no_bounds_are_worked_out_for_dates_that_are_never_reached(tmp_path, monkeypatch):
    assessed, assess = [], studies.assess
    monkeypatch.setattr(studies, "assess", lambda cell, mapper: assessed.append(cell) or assess(cell, mapper))
    cell = saved(tmp_path, "cell.toml", dated(*range(1000, 1120)))
    assert invoke("simulate", cell, "--duration", "8 d").exit_code == 0
    assert [[it.label for it in cell.periods] for cell in assessed] == [["2027-01-04", "2027-01-11"]]


def test_without_a_start_a_study_begins_at_the_first_date_and_says_so(tmp_path):
    cell = saved(tmp_path, "cell.toml", dated(100, 2000))
    summary, terminal, report = told(tmp_path, "simulate", cell, "--duration", "2 weeks")
    assert (summary["start"], summary["parts"]["A"]["demanded"]) == ("2027-01-04T00:00:00+00:00", 2100)
    assert "begun on Monday 2027-01-04" in terminal and "begun on Monday 2027-01-04" in report


@pytest.mark.parametrize("command", [["simulate"], ["compare", "--rule", "auto", "--jobs", 1], ["size"]])
def test_an_overload_that_is_past_is_ignored_and_one_that_is_to_come_is_not(tmp_path, command):
    past = saved(tmp_path, "past.toml", dated(5100, 1000, first=date(2025, 1, 6)))
    assert invoke(*command, past, "--duration", "3 d").exit_code == 0
    assert invoke("check", past).exception.exit_status == 1
    coming = invoke(*command, saved(tmp_path, "coming.toml", dated(1000, 5100)), "--duration", "3 d")
    assert "From 2027-01-11, Press is overloaded" in str(coming.exception)


@pytest.mark.parametrize("policy", ["backoff", "supervised"])
@pytest.mark.parametrize("weekly", [(0, 0, 3000), (500, 1000, 3000)])
def test_stock_that_follows_a_rise_in_dated_demand_is_not_rising(policy, weekly):
    summary = study_of(cell_of(dated(*weekly, first=date(2026, 1, 5))).scheduled(policy), 21 * DAY).run()
    assert summary["wip_by_tenth"][-1] > 2 * summary["wip_by_tenth"][5]
    assert (summary["rising"], summary["verdict"]["outcome"]) == (False, "keeps up")


def test_a_backlog_that_grows_after_a_rise_in_demand_is_still_rising():
    stop = 'stops = [{ machine = "Press", at = "17 d", for = "4 d" }]'
    summary = study_of(cell_of(dated(500, 1000, 3000)), 21 * DAY, stop).run()
    assert (summary["rising"], summary["verdict"]["outcome"]) == (True, "rising")


def test_check_and_simulate_say_how_many_pieces_a_holiday_drops(tmp_path):
    cell = saved(tmp_path, "cell.toml", dated(300, 1000, 400) + HOLIDAY)
    assert json.loads(invoke("check", cell, "--json").stdout)["dropped_by_holidays"] == {"A": 200, "B": 200}
    summary = json.loads(invoke("simulate", cell, "--duration", "2 weeks", "--json").stdout)
    assert summary["parts"]["A"]["demanded"] == 1300 - 200
    for said in (" ".join(invoke("check", cell).stdout.split()), " ".join(summary["warnings"])):
        assert "Holidays drop 400 pieces" in said and "--orders" in said
    assert "Holidays" not in invoke("simulate", cell, "--duration", "1 week").stdout


def test_check_says_when_supervised_or_balance_would_hold_far_less_stock_and_it_is_so():
    said = " ".join(invoke("check", EQUAL_SHARES).stdout.split())
    assert all(it in said for it in ('policy = "supervised"', "cellctl compare", "cellctl balance"))
    cell, balanced = parse_cell(EQUAL_SHARES.read_text()), parse_cell(invoke("balance", EQUAL_SHARES).stdout)
    now, *others = (
        study_of(it, 21 * DAY, warmup_s=14 * DAY).run()["wip_mean"]
        for it in (cell, cell.scheduled("supervised"), balanced)
    )
    assert now > 1.5 * max(others)


@pytest.mark.parametrize("name", ["loop", "paint-line", "one-shift"])
def test_check_gives_no_such_advice_where_there_is_nothing_to_gain(name):
    assert json.loads(invoke("check", CELLS / f"{name}.toml", "--json").stdout)["advice"] == []


@pytest.mark.parametrize(
    ("takes_s", "first"),
    [(5, None), (120, "This will take about 2 min."), (36_000, "This will take about 10 h. Ctrl-C ends it.")],
)
def test_a_long_study_says_at_once_how_long_it_will_take_and_then_how_far_it_has_got(takes_s, first):
    now_s, lines = 0.0, []
    forecast = Forecast(4, lambda: now_s)
    while (now_s := now_s + 0.1) < min(takes_s, 200):
        if line := forecast.advance(4 * 0.1 / takes_s):
            lines.append((now_s, line))
    if first is None:
        assert not lines
    else:
        assert lines[0][0] < 2 and lines[0][1].startswith(first)
        assert 2 < len(lines) < 6 and "% done" in lines[-1][1]
