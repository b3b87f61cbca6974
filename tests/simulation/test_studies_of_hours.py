"""What the commands say of machines' own hours, planned stops and crews."""

import csv
import json
import re
from datetime import date, datetime
from itertools import pairwise

import pytest

from cellctl.balance.shares import find_balance
from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from simulators.scenario import ScenarioFile
from simulators.studies.findings import scenario_loads
from simulators.studies.outlook import outlook_of
from tests.simulation.rig import DAY, cell_of
from tests.support.commands import CELLS, SCENARIOS, cellctl, cellctl_json

EXAMPLE = CELLS / "one-setter.toml"
DAYS = 'shifts = [{ days = "Mon-Sun", start = "06:00", end = "14:00" }]'
ON_A = 'route = [{ machine = "A", time = "1 min" }]'


@pytest.fixture
def cramped(tmp_path):
    """The example, with racks so small that one setter can't keep up."""
    path = tmp_path / "cramped.toml"
    path.write_text(EXAMPLE.read_text().replace(' s" }]', ' s", capacity = 12 }]'))
    return path


def test_the_example_keeps_its_hours_through_the_overhaul_with_about_the_load_that_check_gives(tmp_path):
    runs, report = tmp_path / "runs.csv", tmp_path / "report.html"
    flags = ["--duration", "12 weeks", "--warmup", "2 weeks", "--scenario", SCENARIOS / "overhaul.toml"]
    summary = cellctl_json("simulate", EXAMPLE, *flags, "--runs", runs, "--report", report)
    assert summary["verdict"]["outcome"] == "keeps up"
    rows = list(csv.DictReader(runs.read_text().splitlines()))
    assert {row["kind"] for row in rows} == {"changeover", "run"}
    changeovers = sorted(
        [datetime.fromisoformat(row[key]) for key in ("start", "end")] for row in rows if row["kind"] != "run"
    )
    assert all(one[1] <= other[0] for one, other in pairwise(changeovers))
    assert all(6 <= start.hour < 18 for start, _ in changeovers)
    assert all("06" <= row["start"][11:13] < "14" for row in rows if row["machine"] == "Drill")
    assert not [
        row for row in rows if row["machine"] == "Press" and "2027-03-02" < row["start"] < "2027-03-04"
    ]
    assert summary["machines"]["Press"]["off_s"] == pytest.approx(2 * DAY, abs=3600)
    page = report.read_text()
    assert all(
        it in page for it in ("Waiting for a setter</th>", "Off</th>", 'class="no_setter"', 'class="off"')
    )

    checked = cellctl_json("check", EXAMPLE)
    assert [checked["machines"]["Drill"][key] for key in ("hours_per_week", "policy")] == [40, "supervised"]
    crew = checked["crews"]["Setters"]
    for name, machine in crew["machines"].items():
        assert machine["share"] == pytest.approx(
            summary["machines"][name]["changeover_s"] / 10 / 60 / 3600, rel=0.2
        )
    assert crew["load"] == pytest.approx(sum(it["share"] for it in crew["machines"].values()), abs=1e-4)


def test_a_short_study_shows_the_waits_and_says_that_it_reaches_neither_its_level_nor_the_overhaul():
    said = cellctl("simulate", EXAMPLE, "--duration", "2 d").stdout
    assert "under supervised" in said and "too short" in said and "Press on 2027-03-02" in said
    assert re.search(r"No setter +Off", said) and re.search(r"Drill .* 6\d%\n", said)


def test_an_overloaded_crew_is_told_its_size_and_size_finds_racks_that_it_can_serve(cramped):
    refused = cellctl("check", cramped, "--json", status=1)
    crew = json.loads(refused.stdout)["crews"]["Setters"]
    assert crew["overloaded"] and crew["load"] > 1 and f"size = {crew['size_needed']} or" in refused.stderr
    said = cellctl("check", cramped, status=1).stdout
    assert "OVERLOADED" in said and "can't meet its demand" in said
    assert refused.stderr in cellctl("simulate", cramped, "--duration", "1 d", status=1).stderr
    cramped.write_text(cellctl("size", cramped, "--duration", "8 weeks").stdout)
    assert cellctl_json("check", cramped)["crews"]["Setters"]["load"] < 1


def test_balance_weighs_each_machine_by_its_hours_and_gives_nothing_to_one_that_goes():
    text = f"""machines = {{ A.setup = "1 h", B = {{ setup = "1 h", {DAYS} }}, C = {{ setup = "1 h", OFF }} }}
    parts.P = {{ demand = "40/h", route = [{{ machine = ["A", "B", "C"], time = "1 min" }}] }}"""
    found = find_balance(cell_of(text.replace("OFF", "off = [{ from = 2027-03-01 }]")))
    assert list(found.shares.values()) == pytest.approx([0.75, 0.25, 0], abs=1e-4)


def test_stops_in_a_machines_night_do_not_overload_it():
    cell = cell_of(f'machines.A = {{ setup = "1 h", {DAYS} }}\nparts.P = {{ demand = "16/h", {ON_A} }}')
    nightly = {"machine": "A", "at": "15 h", "for": "12 h", "every": "24 h"}
    scenario = ScenarioFile.model_validate({"format": 1, "stops": [nightly]})
    assert scenario_loads(cell, scenario, 30 * DAY) == {"A": pytest.approx(0.8)}


@pytest.mark.parametrize(
    ("machines", "pieces", "kind", "said"),
    [
        (
            'machines.A = { setup = "1 h", off = [{ from = 2026-01-06, to = 2026-01-07 }] }',
            2000,
            "stop",
            "takes 24 h",
        ),
        (
            'machines.A = { setup = "1 h", off = [{ from = 2026-01-06, to = 2026-01-07 }] }',
            4000,
            "machine",
            "missing",
        ),
        (
            f'machines.A.setup = "1 h"\ncrews.S = {{ machines = ["A"], {DAYS} }}',
            2700,
            "setters",
            "A waits 6.0 h for S",
        ),
    ],
)
def test_a_planned_stop_or_the_setters_can_be_why_an_order_is_late(machines, pieces, kind, said):
    cell = parse_cell(f"format = 1\n{machines}\nparts.P.{ON_A}")
    outlook = outlook_of(cell, Book((Order("", "P", date(2026, 1, 6), pieces),)), date(2026, 1, 5))
    cause = outlook.orders["rows"][0]["cause"]
    assert (cause["kind"], cause["machine"]) == (kind, "A") and said in cause["text"]
