import os
import re
import tomllib

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from cellctl.cell.load import load_cell, parse_cell
from cellctl.errors import InputError
from tests.support.commands import CELLS, cellctl

CELL = """format = 1
[machines.Press]
setup = "10 min"
[parts.Bracket]
demand = "40/h"
holding_cost = 2
route = [{ machine = "Press", time = "45 s" }]
"""
TIME = r"parts.Bracket.route\[1\].time: "


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"45 s"', '"45"', TIME + '"45" has no unit. Write "45 s" or "45 min"'),
        ('"45 s"', "45", TIME + '"45" has no unit'),
        ('"45 s"', '"45 m"', TIME + '.* unknown unit "m". Use ms, s, min'),
        ('"45 s"', '"-45 s"', TIME + ".* is negative. Write"),
        ('"45 s"', '"0 s"', TIME + "zero is not possible"),
        ('"45 s"', '"inf s"', TIME + ".* not a finite number"),
        ('"45 s"', '"NaN s"', TIME + ".* not a finite number"),
        ('"45 s"', '"1e999 s"', TIME + ".* not a finite number"),
        ('"45 s"', '"1.2.3 s"', TIME + ".* is not a number"),
        ('"45 s"', '"4 5 s"', TIME + ".* is not a number"),
        ('"45 s"', '"80/h"', TIME + ".* is not a number with a unit"),
        ('"45 s"', '"45 s", rate = "80/h"', r"parts.Bracket.route\[1\]: a step needs one of time and rate"),
        ('"40/h"', "40", 'parts.Bracket.demand: "40" has no unit. Write "40/h"'),
        ('"40/h"', '"0/h"', "parts.Bracket.demand: .* is zero"),
        ("= 2", "= nan", "parts.Bracket.holding_cost: nan is not a finite number"),
        ("= 2", "= -1", "parts.Bracket.holding_cost: -1 is too small. Write 0 or more"),
        ("= 2", "= true", "parts.Bracket.holding_cost: this is not a number"),
        ('= "Press"', '= "Pres"', r'parts.Bracket.route\[1\].machine: .* Did you mean "Press"\?'),
        ("demand", "demnad", 'parts.Bracket.demnad: unknown key. Did you mean "demand"'),
        ("holding_cost = 2", 'supply = "store"', "parts.Bracket.supply: .* Use 'paced' or 'stock'"),
        ('setup = "10 min"', "", "machines.Press.setup: missing"),
        ("format = 1", "format = 2\nnovelty = 1", "format: format 2 is newer .* Upgrade cellctl"),
        ("format = 1", "", "format: missing. Start the file with format = 1"),
        ("parts.Bracket", 'parts."\\u001b[2J"', r'parts."\\u001b\[2J": a name needs'),
        ('"45 s"', "45 s", "line 7, column .* times, rates and names go in quotes"),
        ('"40/h"', "“40/h”", "line 5, column 10: .* curly quotes"),
        ("parts.Bracket", "parts.Big bracket", "line 4, .* Put a name that holds spaces or signs in quotes"),
        ("= 2", "= 2,000", "line 6, .* without separators"),
        ("= 2", "= 2\nholding_cost = 3", "line 7, .* given twice"),
    ],
)
def test_a_mistake_is_told_with_file_key_and_remedy(old, new, message):
    with pytest.raises(InputError, match=f"^cell.toml, {message}"):
        parse_cell(CELL.replace(old, new))


def test_the_command_exits_with_2_and_tells_every_mistake_at_once(tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text(CELL.replace("45 s", "45").replace("10 min", "-1 min"))
    result = cellctl("site", path, "--link", "mqtt", status=2)
    assert result.stdout == ""
    assert [line.partition(":")[0] for line in result.stderr.splitlines()] == [
        f"{path}, machines.Press.setup",
        f"{path}, parts.Bracket.route[1].time",
    ]


def test_what_is_not_a_text_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    for path, message in {
        tmp_path / "absent": "No such file",
        tmp_path: "a folder",
        tmp_path / "pipe": "format: missing",
        tmp_path / "picture": "not a text file",
        type(tmp_path)(os.devnull): "a device",
    }.items():
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}.*{message}"):
            load_cell(path)


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


ODD = st.sampled_from(["", "P4", "P1.1", "M1", "1 s", "1/s", "\x1b", 0, -1, 1, 0.5, 1e308, 2**62, True])
KEYS = st.sampled_from(
    ["P4", "P1", "M1", "1", "", "split", "yields", "from", "changeover", "wheel", "calendar"]
)


@settings(max_examples=80)
@given(st.data(), st.recursive(ODD, lambda it: st.lists(it) | st.dictionaries(KEYS, it), max_leaves=3))
def test_any_value_in_any_place_loads_or_is_refused_in_plain_words(data, value):
    document = tomllib.loads((CELLS / "nine-machines.toml").read_text())
    spots = list(places(document))
    holder, key = spots[data.draw(st.integers(0, len(spots) - 1))]
    holder[data.draw(KEYS | st.just(key)) if isinstance(holder, dict) else key] = value
    try:
        cell = parse_cell(tomlkit.dumps(document).replace("\\e", "\\u001b"))
    except InputError as error:
        assert re.match(r"cell\.toml, .+: ", str(error))
        assert not re.search("Input should|\x1b", str(error))
    else:
        assert all(0 < operation.load < float("inf") for operation in cell.operations.values())
