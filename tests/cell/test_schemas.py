import json
import tomllib
from functools import cache

import pytest
from jsonschema import Draft202012Validator

from cellctl.cell.load import load_cell
from cellctl.cell.units import parse_duration, parse_rate
from cellctl.site.template import site_text
from tests.support.commands import CELLS, SCENARIOS, cellctl

LOOP = (CELLS / "loop.toml").read_text()
STOPS = (SCENARIOS / "short-stops.toml").read_text()
CALENDAR = """[calendar]
timezone = "UTC"
shifts = [
  { days = ["mon"], start = "06:00", end = 14:00:00 },
  { days = "Tue-Fri", start = "6 am", end = "14:00" },
]
holidays = [2027-12-24, { from = "2027-08-02", to = "2027-08-13" }]
"""


def site(link="opcua"):
    return site_text(load_cell(CELLS / "loop.toml"), link, 4840)


@cache
def validator(kind):
    schema = json.loads(cellctl("schema", kind).stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def faults(kind, text):
    """As an editor finds them: it hands TOML's dates and times over as text."""
    document = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.json_path for error in validator(kind).iter_errors(document)]


def test_every_example_fits_its_schema():
    files = [("cell", path.read_text()) for path in CELLS.glob("*.toml")] + [("cell", LOOP + CALENDAR)]
    files += [("scenario", path.read_text()) for path in SCENARIOS.glob("*.toml")]
    files += [("site", site(link)) for link in ("opcua", "mqtt", "sparkplug", "modbus", "s7")]
    assert len(files) > 15
    assert [faults(kind, text) for kind, text in files] == [[]] * len(files)


@pytest.mark.parametrize(
    ("kind", "text", "place"),
    [
        ("cell", LOOP.replace('"50 s"', "50", 1), "$.machines.A.setup"),
        ("cell", LOOP.replace('"50 s"', '"50"', 1), "$.machines.A.setup"),
        ("cell", LOOP.replace('"50 s"', '"-50 s"', 1), "$.machines.A.setup"),
        ("cell", LOOP.replace('"1/s"', '"1/moon"'), "$.parts.P.demand"),
        ("cell", LOOP.replace("demand", "demnad"), "$.parts.P"),
        ("cell", LOOP.replace(', time = "0.3 s"', "", 1), "$.parts.P.route[0]"),
        ("cell", LOOP + "split = { P = 1.5 }", "$.parts.P.split.P"),
        ("cell", LOOP.replace("format = 1", ""), "$"),
        ("cell", LOOP + CALENDAR.replace("to =", "until ="), "$.calendar.holidays[1]"),
        ("scenario", STOPS.replace("every", "each", 1), "$.stops[0]"),
        ("site", site().replace('"automatic"', '"auto"', 1), "$.machines.A.mode"),
        ("site", site().replace('"opcua"', '"profinet"', 1), "$.machines.A.plc"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_mistake_is_marked_where_it_stands(kind, text, place):
    assert faults(kind, text) == [place]


def test_quantities_that_cellctl_reads_are_not_marked():
    for duration, rate in [("1,5 H", "2 000 pcs / Week"), (".5min", "40 per hour"), ("1e3 sec./pc", "1.5/d")]:
        assert parse_duration(duration) > 0 and parse_rate(rate).pieces > 0
        assert faults("cell", LOOP.replace("50 s", duration).replace("1/s", rate)) == []


def with_defaults(schema):
    if isinstance(schema, dict):
        if "default" in schema and "type" in schema:
            yield schema
        for value in schema.values():
            yield from with_defaults(value)


@pytest.mark.parametrize("kind", ["cell", "site", "scenario"])
def test_every_default_that_an_editor_offers_is_valid(kind):
    keys = list(with_defaults(validator(kind).schema))
    assert keys
    assert [key for key in keys if not validator(kind).evolve(schema=key).is_valid(key["default"])] == []
