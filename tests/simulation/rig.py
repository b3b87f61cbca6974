"""Small cells and scenarios, written in the tests that use them."""

from dataclasses import replace

from typer.testing import CliRunner

from cellctl.cell.load import load_cell, parse_cell
from cellctl.cli.main import build_app
from simulators.scenario import parse_scenario
from simulators.simulation.virtual import Simulation
from simulators.studies.study import Study
from tests.support.commands import CELLS

HOUR, DAY = 3600, 86_400
POLICIES = ("backoff", "clear", "supervised")

SMALL = """
machines.M.setup = "20 s"
parts.A = { demand = "6/min", route = [{ machine = "M", time = "3 s" }] }
parts.B = { demand = "3/min", route = [{ machine = "M", time = "6 s" }] }
"""
"""One machine, 60% loaded."""

REJOINED = """format = 1
machines = { Saw.setup = "0 s", Mill.setup = "0 s", Bench.setup = "0 s" }
parts.Log = { demand = "6/min", route = [{ machine = "Saw", time = "2 s" }], yields = { Top = 1, Leg = 2 } }
parts.Top = {}
parts.Leg = { route = [{ machine = "Mill", time = "2 s" }], split = { Scrap = 0.5 } }
parts.Scrap = {}
parts.Table = { from = { Top = 1, Leg = 1 }, route = [{ machine = "Bench", time = "5 s", capacity = 2 }] }
"""
"""With random splits, scrap soon leaves the rack of tops full and no leg on its way."""


def unguarded(cell):
    """As under a site file that wires no count of a rack after a machine."""
    return replace(cell, machines={n: replace(m, outlets={}, full_at={}) for n, m in cell.machines.items()})


def cell_of(text):
    return parse_cell("format = 1\n" + text)


def example(name):
    return load_cell(CELLS / f"{name}.toml")


def loop_with_racks(*capacities):
    """The text of loop.toml with these capacities for its four buffers; None leaves one open."""
    pieces = example("loop").text.split('s" },\n')
    ends = [f's", capacity = {capacity} }},\n' if capacity else 's" },\n' for capacity in capacities]
    return "".join(piece + end for piece, end in zip(pieces, [*ends, ""], strict=True))


def scenario_of(cell, text=""):
    return parse_scenario("format = 1\n" + text, cell)


def simulation_of(cell, duration_s, scenario="", **options):
    return Simulation(cell, duration_s, scenario=scenario_of(cell, scenario), **options)


def study_of(cell, duration_s, scenario="", **options):
    return Study(cell, duration_s, scenario=scenario_of(cell, scenario), **options)


def invoke(*arguments):
    """A command in this process, which saves starting one."""
    arguments = list(map(str, arguments))
    return CliRunner().invoke(build_app(arguments), arguments)


def saved(folder, name, text):
    path = folder / name
    path.write_text(text if "format = 1" in text else "format = 1\n" + text, encoding="utf-8")
    return path
