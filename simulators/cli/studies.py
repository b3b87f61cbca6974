"""What `simulate`, `compare` and `size` share: their flags, and the study that those ask for."""

import math
import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.book import Book
from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.cli.book_options import BookOptions
from cellctl.cli.options import duration_s
from cellctl.errors import CellctlError, InputError
from simulators.cli.files import write_report

if TYPE_CHECKING:
    from simulators.scenario import ScenarioFile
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


def cell_for(cell_file: Path, book: BookOptions, **for_rates: object) -> Cell:
    """`for_rates` are the flags that only a cell that follows rates takes."""
    cell = load_cell(cell_file, for_orders=bool(book.orders or book.stock))
    if cell.for_orders and (given := [f"--{flag}" for flag, value in for_rates.items() if value]):
        raise InputError(
            f"{given[0]}: {cell.source} is taken for a cell for orders, whose machines all follow the"
            f" run-out rule with whole pieces. Leave out {' and '.join(given)}."
        )
    return cell


def book_for(cell: Cell, book: BookOptions, scenario: "ScenarioFile") -> Book | None:
    """None for a cell that follows rates."""
    from simulators.studies.book_limits import require_within_limits

    if not cell.for_orders:
        return None
    if not book.orders and not any(part.forecast for part in cell.parts.values()):
        raise InputError(
            f"{cell.source}: no part has a demand, so this is a cell for orders, and there is nothing to"
            ' make. Give the order book with --orders, or give parts a demand, such as demand = "40/h".'
        )
    if (reading := book.read(cell)) is None:
        return Book(())
    assert scenario.start is not None
    require_within_limits(reading.book, scenario.start)
    return reading.book


def scenario_for(cell: Cell, scenario_file: Path | None) -> "ScenarioFile":
    """A cell for orders begins today, unless the file says when."""
    from simulators.scenario import load_scenario

    scenario = load_scenario(scenario_file, cell)
    if not cell.for_orders or scenario.start:
        return scenario
    return scenario.model_copy(update={"start": today(cell, "start in a scenario file")})


def today(cell: Cell, remedy: str) -> date:
    from simulators.simulation.timeline import zone_of

    day = datetime.now(zone_of(cell)).date()
    print(f"It begins today, {day}. For another day, give {remedy}.", file=sys.stderr)
    return day


def study_of(
    cell: Cell,
    book: BookOptions,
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
    from simulators.simulation.timeline import Timeline
    from simulators.studies.findings import CANNOT_KEEP_UP
    from simulators.studies.study import Study

    scenario = scenario_for(cell, scenario_file)
    orders = book_for(cell, book, scenario)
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
    return Study(cell, *times_s, scenario, range(seed, seed + count), book=orders)


def runs_for_report(study: "Study") -> int:
    from simulators.report.budgets import budgets_to_try

    return len(budgets_to_try(study))
