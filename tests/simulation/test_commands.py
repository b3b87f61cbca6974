"""`cellctl simulate` and `cellctl compare`, as a user runs them."""

import json
import os
import pty
import signal
import subprocess

import psutil
import pytest

from cellctl.errors import CellctlError, InputError
from tests.simulation.rig import REJOINED, SMALL, invoke, saved
from tests.support.commands import CELLCTL, CELLS, SCENARIOS, cellctl, cellctl_json
from tests.support.waiting import wait_for

LOOP = CELLS / "loop.toml"


def test_the_summary_has_its_promised_shape_and_the_loop_holds_1131_over_4000_s():
    summary = cellctl_json("simulate", LOOP, "--duration", "4000 s")
    assert summary["wip_mean"] == pytest.approx(1131, rel=0.03) == summary["cost_mean"]
    assert sum(summary["wip_by_tenth"]) / 10 == pytest.approx(summary["wip_mean"])
    assert summary["wip_mean"] < summary["wip_max"]
    assert all(0 < b["mean"] < b["max"] <= b["bound"] for b in summary["buffers"].values())
    assert 0 < summary["parts"]["P"]["produced"] < 4000
    assert (summary["machines"]["A"]["setups"], summary["violations"]) == (12, 0)


def test_a_seed_repeats_whatever_the_hash_seed_and_another_seed_differs(tmp_path):
    scenario = saved(tmp_path, "s.toml", 'variation = 0.2\narrivals = "poisson"\nsplits = "random"')
    flags = ["simulate", CELLS / "nine-machines.toml", "--duration", "4 h", "--scenario", scenario, "--json"]
    first, again = (cellctl(*flags, "--seed", 7, env=os.environ | {"PYTHONHASHSEED": n}).stdout for n in "12")
    assert first == again
    assert json.loads(first)["seeds"] == [7, 8, 9, 10, 11]
    other = json.loads(invoke(*flags, "--seed", 70, "--seeds", 1).stdout)
    assert other["wip_mean"] != json.loads(first)["wip_mean"]
    assert "wip_mean_ci95" not in other


def test_the_fluid_summary_has_the_keys_of_the_other():
    flags = ["simulate", CELLS / "paper-3.toml", "--duration", "3 h", "--json"]
    pieces, fluid = (json.loads(invoke(*flags, *more).stdout) for more in ([], ["--fluid"]))
    assert set(fluid) - set(pieces) == {"cost_lower_bound"}
    assert set(pieces) < set(fluid)
    assert set(fluid["machines"]["M"]) == set(pieces["machines"]["M"])


def test_the_table_shows_names_as_they_are_and_ends_with_the_verdict(tmp_path):
    cell = saved(tmp_path, "cell.toml", SMALL.replace("parts.A", 'parts."[red]軸 :smile:"'))
    lines = invoke(
        "simulate", cell, "--duration", "5 h", "--policy", "clear", "--rule", "clb"
    ).stdout.splitlines()
    assert lines[0] == "cell: 5 h under clear, rule clb"
    assert any(line.startswith("[red]軸 :smile:.1 ") for line in lines)
    assert lines[-1] == "The cell keeps up with demand."


def test_a_deadlock_ends_with_status_1_after_the_summary_and_the_report(tmp_path):
    cell = saved(tmp_path, "cell.toml", REJOINED)
    chance = ["--scenario", saved(tmp_path, "chance.toml", 'splits = "random"')]
    result = cellctl(
        "simulate", cell, "--duration", "1 h", "--json", "--report", tmp_path / "r.html", *chance, status=1
    )
    assert json.loads(result.stdout)["deadlock"]["blocked"] == {"Saw": "Table.1/Top"}
    assert "Saw waits for room in Table.1/Top" in result.stderr
    assert "The cell locks up." in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", [["simulate"], ["simulate", "--fluid"], ["compare"]])
def test_an_overloaded_machine_is_named_with_its_load(tmp_path, command):
    cell = saved(tmp_path, "cell.toml", SMALL.replace("3 s", "8 s"))
    result = invoke(*command, cell, "--duration", "1 h", "--json")
    assert (type(result.exception), result.stdout) == (CellctlError, "")
    assert "M is overloaded: its work takes 110%" in str(result.exception)


@pytest.mark.parametrize("command", ["simulate", "compare"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--duration", "100"], '--duration: "100" has no unit'),
        (["--duration", "0 s"], "--duration: zero"),
        (["--duration", "1e9 d"], "--duration: this is longer than the limit"),
        (["--warmup", "1 h"], "--warmup: the warm-up is the first part of the duration"),
        (["--policy", "backof"], "backoff"),
        (["--rule", "fifo"], "index"),
        (["--seeds", "0"], "--seeds"),
        (["--scenario", "absent.toml"], "absent.toml"),
        (["--report", "absent/r.html"], "--report: there is no folder absent"),
        (["--report", "cell.toml"], "is not the name of an HTML file"),
    ],
)
def test_a_bad_flag_is_refused_by_name(command, flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(command, LOOP, "--duration", "1 h", *flags)
    assert isinstance(result.exception, InputError) or result.exit_code == 2
    assert message in f"{result.exception} {result.stderr}"


def test_the_fluid_model_refuses_a_scenario():
    scenario = SCENARIOS / "weekend.toml"
    result = invoke(
        "simulate", CELLS / "paper-1.toml", "--duration", "1 h", "--fluid", "--scenario", scenario
    )
    assert isinstance(result.exception, InputError)
    assert "--scenario" in str(result.exception)


def test_compare_prints_the_ranking_and_the_lines_as_a_table_and_as_json(tmp_path):
    flags = ["compare", saved(tmp_path, "cell.toml", SMALL), "--duration", "1 h", "--rule", "clb"]
    answer = json.loads(invoke(*flags, "--json").stdout)
    costs = [entry["cost_mean"] for entry in answer["ranking"]]
    assert (len(costs), costs) == (4, sorted(costs))
    assert answer["recommended"]["lines"][0] == f'policy = "{answer["recommended"]["policy"]}"'
    text = invoke(*flags).stdout
    assert "\n".join(answer["recommended"]["lines"]) in text
    assert "backoff *" in text


def test_a_long_run_shows_progress_on_a_terminal_and_ctrl_c_ends_it_quietly():
    terminal, its_end = pty.openpty()
    command = [*CELLCTL, "simulate", LOOP, "--duration", "9000 d", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=its_end, env=environment) as process:
        os.close(its_end)
        try:
            seen = b""
            while b"Simulating" not in seen:
                seen += os.read(terminal, 4096)
            process.send_signal(signal.SIGINT)
            while b"Interrupted" not in seen:
                seen += os.read(terminal, 4096)
            assert (process.wait(60), process.stdout.read()) == (130, b"")
        finally:
            process.kill()
            os.close(terminal)
    assert b"Traceback" not in seen
    assert b"\x1b[?25h" in seen, "the cursor is shown again"


def test_ctrl_c_leaves_no_worker_of_a_comparison_behind():
    command = [*CELLCTL, "compare", LOOP, "--duration", "100 d", "--jobs", "2", "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            wait_for(lambda: len(psutil.Process(process.pid).children()) == 2)
            workers = psutil.Process(process.pid).children()
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert b"Traceback" not in process.stderr.read()
    assert not any(worker.is_running() for worker in workers)
