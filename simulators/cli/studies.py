"""What `simulate`, `compare` and `size` share: their flags, the progress bar and the report's file."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.model import Cell
from cellctl.cli.options import console, duration_s
from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from simulators.studies.study import Study

_USUAL_SEEDS = 5
_QUIET_S = 0.5
"""A run that ends sooner shows no progress bar."""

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


def study_of(
    cell: Cell, duration: str, warmup: str, scenario_file: Path | None, seed: int, seeds: int | None
) -> "Study":
    from simulators.scenario import load_scenario
    from simulators.studies.study import Study

    scenario = load_scenario(scenario_file, cell)
    count = seeds or (_USUAL_SEEDS if scenario.is_random else 1)
    times_s = duration_s("--duration", duration), duration_s("--warmup", warmup, zero_allowed=True)
    return Study(cell, *times_s, scenario, range(seed, seed + count))


@contextmanager
def progress_bar(runs: int) -> Iterator[Callable[[float], None]]:
    """On a terminal's standard error only. Ctrl-C inside ends the command with a line and status 130."""
    try:
        with _shown_bar(runs) if sys.stderr.isatty() else nullcontext(lambda share: None) as advance:
            yield advance
    except KeyboardInterrupt:
        print("Interrupted, with no result.", file=sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def _shown_bar(runs: int) -> Iterator[Callable[[float], None]]:
    from rich.progress import Progress

    bar = Progress(console=console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task("Simulating", total=runs)
    show_at_s = time.monotonic() + _QUIET_S

    def advance(share: float) -> None:
        bar.advance(task, share)
        if (done := bar.tasks[0].completed) > runs - 0.5 > 1:  # A search may need more runs than usual.
            bar.update(task, total=max(runs, done + 0.5))
        if not bar.live.is_started and time.monotonic() >= show_at_s:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def check_report_path(path: Path | None) -> None:
    """Before the run, which may be long. The ending keeps a slip from overwriting a cell file."""
    if path is None:
        return
    if path.suffix.lower() not in (".html", ".htm") or os.path.isdir(path):
        raise InputError(f"--report: {path} is not the name of an HTML file. Give one, such as report.html.")
    if not os.path.isdir(path.parent):
        raise InputError(f"--report: there is no folder {path.parent}. Make it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"--report: the folder {path.parent} can't be written to. Choose another.")


def write_report(path: Path, page: str) -> None:
    """Whole or not at all, so that a full disk leaves the last report as it was."""
    draft = path.with_name(f".report-{os.getpid()}.tmp")
    try:
        draft.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
        draft.replace(path)
    except OSError as error:
        raise CellctlError(f"--report: {path} could not be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    print(f"The report is in {path}.", file=sys.stderr)
