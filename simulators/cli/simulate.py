"""`cellctl simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from cellctl.cell.load import load_cell
from cellctl.cell.model import PolicyName, RuleName
from cellctl.cli.options import CellArgument, JsonOption, duration_s


def simulate(
    cell_file: CellArgument,
    duration: Annotated[str, typer.Option(help='How long, such as "30 d".')],
    warmup: Annotated[str, typer.Option(help="The first part of the duration, not measured.")] = "0 s",
    policy: Annotated[PolicyName | None, typer.Option(help="For every machine.")] = None,
    rule: Annotated[RuleName | None, typer.Option(help="For every machine.")] = None,
    scenario: Annotated[Path | None, typer.Option(help="A scenario file.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same run.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Run the controllers in virtual time."""
    from simulators.cli.summary import finish
    from simulators.scenario import load_scenario
    from simulators.virtual import Simulation

    cell = load_cell(cell_file).scheduled(policy, rule)
    times_s = duration_s("--duration", duration), duration_s("--warmup", warmup, zero_allowed=True)
    finish(Simulation(cell, *times_s, load_scenario(scenario, cell), seed).run(), cell, as_json)
