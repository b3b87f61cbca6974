import json
import re

import pytest

from tests.policy.cells import example
from tests.support.commands import CELLS, cellctl, cellctl_json


def written(tmp_path, *replacements):
    path = tmp_path / "cell.toml"
    path.write_text(example("loop", *replacements).text)
    return path


def test_the_json_has_the_promised_names():
    found = cellctl_json("check", CELLS / "loop.toml")
    assert (found["stable"], found["acyclic"], found["loop"]) == (True, False, ["A", "B", "A"])
    assert found["machines"]["A"]["load"] == 0.9
    assert found["machines"]["A"]["cost_lower_bound"] == pytest.approx(540, abs=0.5)
    assert found["machines"]["A"]["runs"]["P.1"]["pieces"] == pytest.approx(1000, abs=1)
    assert 700 <= found["buffers"]["P.1"]["bound"] <= 710
    assert found["parts"]["P"]["demand_per_hour"] == 3600
    assert 2200 <= found["parts"]["P"]["shortfall_bound"] <= 2230


def test_an_overloaded_cell_exits_with_1_and_still_prints_its_json(tmp_path):
    result = cellctl("check", written(tmp_path, ('"1/s"', '"1.2/s"')), "--json", status=1)
    found = json.loads(result.stdout)
    assert found["stable"] is False
    assert found["buffers"]["P.1"]["bound"] is None
    assert found["parts"]["P"]["shortfall_bound"] is None
    assert "A is overloaded: its work takes 108%" in result.stderr


def test_clear_on_a_loop_is_warned_of_with_the_remedy(tmp_path):
    text = " ".join(
        cellctl("check", written(tmp_path, ("format = 1", 'format = 1\npolicy = "clear"'))).stdout.split()
    )
    assert "Warning" in text
    assert '"clear" on a loop (A -> B -> A)' in text
    assert 'Write policy = "backoff"' in text


def test_a_small_rack_is_marked_and_names_are_shown_as_typed(tmp_path):
    small = ('"B", time = "0.6 s"', '"B", time = "0.6 s", capacity = 900')
    text = cellctl("check", written(tmp_path, small, ("parts.P]", 'parts."[red]P"]'))).stdout
    assert re.search(r"^\[red\]P\.2 +B +1,000 .* 1,1\d\d +proven +900 +TOO SMALL$", text, re.MULTILINE)
    assert "not guaranteed" in text
