"""`cellctl simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cell.model import PolicyName, RuleName
from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import CellArgument, JsonOption
from cellctl.errors import InputError
from simulators.cli import files, studies
from simulators.cli.progress import shown_progress


@takes_book
def simulate(
    cell_file: CellArgument,
    duration: studies.DurationOption,
    warmup: studies.WarmupOption = "0 s",
    policy: Annotated[
        PolicyName | None, typer.Option(help="For every machine, in place of the file's.")
    ] = None,
    rule: Annotated[RuleName | None, typer.Option(help="For every machine, in place of the file's.")] = None,
    scenario: studies.ScenarioOption = None,
    seed: studies.SeedOption = 0,
    seeds: studies.SeedsOption = None,
    jobs: studies.JobsOption = None,
    fluid: Annotated[bool, typer.Option("--fluid", help="Use the continuous model of one machine.")] = False,
    no_lumps: studies.NoLumpsOption = False,
    runs: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Also write the first seed's changeovers and runs."),
    ] = None,
    report: studies.ReportOption = None,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Run the controllers on a simulated cell, in virtual time."""
    from simulators.cli.summary import finish

    cell = studies.cell_for(cell_file, book, policy=policy, rule=rule, fluid=fluid).scheduled(policy, rule)
    if fluid and (scenario or (seeds or 1) > 1):
        flag = "--scenario" if scenario else "--seeds"
        raise InputError(
            f"--fluid: the continuous model has no faults and no chance. Leave out it or {flag}."
        )
    files.require_writable("--report", report)
    files.require_writable("--runs", runs, book.orders, book.stock)
    study = studies.study_of(cell, book, duration, warmup, scenario, seed, seeds, report, runs)
    study = replace(study, fluid=fluid, jobs=jobs, lumps=not no_lumps)
    with shown_progress(len(study.seeds) + (studies.runs_for_report(study) if report else 0)) as progress:
        summary, recording = study.record(progress) if report or runs else (study.run(progress), None)
        if report and recording:
            from simulators.report.page import report_page

            page = report_page(study, summary, recording, progress=progress)
    if runs and recording:
        files.write_runs(runs, recording.model.schedule(), study.timeline)
    if report:
        files.write_report(report, page)
    finish(summary, study.cell, as_json)
