"""`simulate --runs`, checked as a planner's script would, from the file and the summary alone."""

import csv
import json
from collections import Counter
from datetime import datetime
from itertools import groupby, pairwise

import pytest

from cellctl.errors import InputError
from simulators.cli import files
from tests.simulation.rig import SMALL, invoke, saved
from tests.support.commands import CELLS

TWO_STEPS = """
machines = { Saw.setup = "40 min", "Säge; 2".setup = "30 min" }
[calendar]
timezone = "Europe/Berlin"
shifts = [{ days = "Mon-Sun", start = "06:00", end = "14:00" }]
[parts.A]
demand = "900/h"
route = [{ machine = "Saw", time = "1.2 s" }, { machine = "Säge; 2", time = "1 s" }]
[parts."=B"]
demand = "700/h"
supply = "stock"
route = [{ machine = "Säge; 2", time = "2 s" }, { machine = "Saw", time = "1.5 s" }]
"""
CLOCKS_CHANGE = 'start = 2026-03-27\nbreakdowns = [{ machine = "Saw", mtbf = "3 h", mttr = "10 min" }]'


def schedule_of(folder, cell, *flags):
    result = invoke("simulate", cell, "--runs", folder / "runs.csv", "--json", *flags)
    assert result.exit_code == 0, result.exception
    with (folder / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["machine", "operation", "kind", "start", "end", "pieces"]
    for row in rows:
        row.update(
            {key: datetime.fromisoformat(row[key]) for key in ("start", "end")}, pieces=int(row["pieces"])
        )
    return rows, json.loads(result.stdout)


def check(rows, summary):
    for machine, group in groupby(rows, lambda row: row["machine"]):
        its, set_up_for = list(group), None
        assert all(row["start"] <= row["end"] and row["start"].tzinfo for row in its)
        assert all(before["end"] <= after["start"] for before, after in pairwise(its))
        for row in its:
            set_up_for = row["operation"] if row["kind"] == "changeover" else set_up_for
            assert row["operation"] == set_up_for
        assert sum(row["kind"] == "changeover" for row in its) == summary["machines"][machine]["setups"]
    made = Counter()
    for row in rows:
        made[row["operation"]] += row["pieces"]
    return made


@pytest.mark.parametrize("flags", [[], ["--no-lumps"], ["--policy", "clear"]])
def test_runs_never_overlap_each_follows_its_changeover_and_they_add_up_to_the_summary(tmp_path, flags):
    scenario = ["--scenario", saved(tmp_path, "s.toml", CLOCKS_CHANGE), "--seeds", 1]
    cell = saved(tmp_path, "cell.toml", TWO_STEPS)
    rows, summary = schedule_of(tmp_path, cell, "--duration", "4 d", *scenario, *flags)
    made = check(rows, summary)
    assert summary["lumps"] == (flags != ["--no-lumps"])
    assert (made["A.2"], made["'=B.2"]) == tuple(it["produced"] for it in summary["parts"].values())
    assert {row["start"].strftime("%z") for row in rows} == {"+0100", "+0200"}
    assert all(6 <= row["start"].hour < 14 for row in rows)
    assert (tmp_path / "runs.csv").read_bytes().startswith(b"\xef\xbb\xbf"), "for Excel"


@pytest.mark.parametrize("flags", [[], ["--fluid"]])
def test_without_a_calendar_the_rows_last_as_long_as_the_summary_says(tmp_path, flags):
    rows, summary = schedule_of(tmp_path, saved(tmp_path, "cell.toml", SMALL), "--duration", "1 h", *flags)
    check(rows, summary)
    seconds, machine = Counter(), summary["machines"]["M"]
    for row in rows:
        seconds[row["kind"]] += (row["end"] - row["start"]).total_seconds()
    assert seconds["changeover"] == pytest.approx(machine["changeover_s"], abs=0.1)
    assert seconds["run"] == pytest.approx(machine["running_s"] + machine["starved_s"], abs=0.1)


@pytest.mark.parametrize(
    ("flag", "name", "said"),
    [
        ("--runs", "cell.toml", "is not the name of a CSV file"),
        ("--runs", "absent/runs.csv", "there is no folder"),
        ("--runs", "x" * 300 + ".csv", "can't be written"),
        ("--report", "x" * 300 + ".html", "can't be written"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused_before_the_work(tmp_path, flag, name, said):
    result = invoke("simulate", CELLS / "nine-machines.toml", "--duration", "9000 d", flag, tmp_path / name)
    assert isinstance(result.exception, InputError)
    assert str(result.exception).startswith(flag) and said in str(result.exception)


def test_ctrl_c_while_the_file_is_written_leaves_the_last_one_as_it_was(tmp_path, monkeypatch):
    def interrupted(file, rows, marked):
        file.write(b"machine,oper")
        raise KeyboardInterrupt

    monkeypatch.setattr(files, "write_csv", interrupted)
    cell, runs = saved(tmp_path, "cell.toml", SMALL), tmp_path / "runs.csv"
    runs.write_text("the last schedule")
    assert invoke("simulate", cell, "--duration", "1 h", "--runs", runs).exit_code == 130
    assert (runs.read_text(), set(tmp_path.iterdir())) == ("the last schedule", {cell, runs})
