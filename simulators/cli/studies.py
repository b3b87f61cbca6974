"""What `simulate`, `compare` and `size` share: their flags, and the study that those ask for."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.model import Cell
from cellctl.cli.options import duration_s
from cellctl.errors import CellctlError
from simulators.cli.files import write_report

if TYPE_CHECKING:
    from simulators.studies.study import Study

_USUAL_SEEDS = 5

DurationOption = Annotated[
    str,
    typer.Option("--duration", metavar="D", help='How long to simulate, such as "30 d".', show_default=False),
]
WarmupOption = Annotated[
    str,
    typer.Option("--warmup", metavar="D", help="The first part of the duration, left out of the figures."),
]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", metavar="FILE", help="Stops, breakdowns and other surprises.")
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", help="The same seed gives the same run.")]
SeedsOption = Annotated[
    int | None,
    typer.Option(
        "--seeds",
        metavar="N",
        min=1,
        max=1000,
        help=f"Runs to average, from --seed up. By default {_USUAL_SEEDS} with a random scenario, else 1.",
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", min=1, help="The most runs at a time. By default, one a core."),
]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a report, as one HTML file.")
]
NoLumpsOption = Annotated[
    bool, typer.Option("--no-lumps", help="Move every piece by itself, also in long runs. It is slower.")
]


def study_of(
    cell: Cell,
    duration: str,
    warmup: str,
    scenario_file: Path | None,
    seed: int,
    seeds: int | None,
    report: Path | None,
    runs: Path | None = None,
) -> "Study":
    """An overload is refused if it lies ahead, also beyond the end of the study. The report says so."""
    from cellctl.analysis.loads import require_capacity
    from simulators.scenario import load_scenario
    from simulators.simulation.timeline import Timeline
    from simulators.studies.findings import CANNOT_KEEP_UP
    from simulators.studies.study import Study

    scenario = load_scenario(scenario_file, cell)
    count = seeds or (_USUAL_SEEDS if scenario.is_random else 1)
    times_s = duration_s("--duration", duration), duration_s("--warmup", warmup, zero_allowed=True)
    try:
        require_capacity(Timeline(cell, scenario).reached(cell, math.inf))
    except CellctlError as overload:
        if report:
            from simulators.report.page import overload_page

            write_report(report, overload_page(cell, str(overload).splitlines()))
        if runs:
            print(f"There is no schedule, so {runs} was not written.", file=sys.stderr)
        raise CellctlError(f"{overload}\n{CANNOT_KEEP_UP}") from None
    return Study(cell, *times_s, scenario, range(seed, seed + count))


def runs_for_report(study: "Study") -> int:
    from simulators.report.budgets import budgets_to_try

    return len(budgets_to_try(study))
