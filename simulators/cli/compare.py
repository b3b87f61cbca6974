"""`cellctl compare`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from cellctl.cell.load import load_cell
from cellctl.cell.model import PolicyName, RuleName
from cellctl.cell.names import printable
from cellctl.cell.units import format_duration
from cellctl.cli.book_options import NO_BOOK
from cellctl.cli.options import CellArgument, JsonOption, console, print_json
from cellctl.errors import CellctlError, InputError, suggestion
from simulators.cli import files, studies
from simulators.cli.progress import shown_progress

if TYPE_CHECKING:
    from simulators.studies.comparison import Comparison

_FIGURES = (
    "cost_mean", "cost_mean_ci95", "owed_mean", "cost_with_owed_mean", "cost_with_owed_mean_ci95", "wip_mean",
    "wip_max", "wip_by_tenth", "violations", "deadlock", "lumps", "verdict",
)  # fmt: skip


def compare(
    cell_file: CellArgument,
    duration: studies.DurationOption,
    warmup: studies.WarmupOption = "0 s",
    policy: Annotated[
        list[str] | None, typer.Option(metavar="P", help="Only this policy. May be repeated.")
    ] = None,
    rule: Annotated[
        list[str] | None, typer.Option(metavar="R", help="Only this rule. May be repeated.")
    ] = None,
    scenario: studies.ScenarioOption = None,
    seed: studies.SeedOption = 0,
    seeds: studies.SeedsOption = None,
    jobs: studies.JobsOption = None,
    no_lumps: studies.NoLumpsOption = False,
    report: studies.ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate each policy with each rule, rank them, and say what to put in the cell file."""
    from simulators.studies import comparison

    policies, rules = _checked("--policy", policy, PolicyName), _checked("--rule", rule, RuleName)
    files.require_writable("--report", report)
    study = studies.study_of(load_cell(cell_file), NO_BOOK, duration, warmup, scenario, seed, seeds, report)
    field = comparison.candidates(replace(study, jobs=jobs, lumps=not no_lumps), policies, rules)
    for_report = len(study.seeds) + studies.runs_for_report(study) if report else 0
    with shown_progress(comparison.run_count(field) + for_report) as progress:
        result = comparison.compare(field, progress)
        if report:
            from simulators.report.page import report_page

            shown = (result.recommended or result.ranking[0]).candidate.study
            page = report_page(shown, *shown.record(progress), result, progress)
    if report:
        files.write_report(report, page)
    if as_json:
        print_json(_as_json(result))
    else:
        _print_text(result)
    # A run that is only too short has not failed.
    if result.ranking[0].outcome in ("overloaded", "violations", "deadlock"):
        raise CellctlError(result.advice)


def _checked(flag: str, names: list[str] | None, choices: object) -> list[Any]:
    for name in names or ():
        if name not in get_args(choices):
            raise InputError(
                f'{flag}: "{printable(name)}" is not known. {suggestion(name, get_args(choices))}'
            )
    return names or []


def _as_json(result: "Comparison") -> dict[str, object]:
    best = result.recommended and result.recommended.candidate
    return {
        "ranking": [
            {
                "policy": entry.candidate.policy,
                "rule": entry.candidate.rule,
                "in_file": entry.candidate.in_file,
                "guaranteed": entry.guaranteed,
                "outcome": entry.outcome,
                "setups": sum(machine["setups"] for machine in entry.summary["machines"].values()),
            }
            | {key: entry.summary[key] for key in _FIGURES if key in entry.summary}
            for entry in result.ranking
        ],
        "recommended": best and {"policy": best.policy, "rule": best.rule, "lines": list(result.lines)},
        "notes": [result.advice, *result.notes],
        "seeds": result.ranking[0].summary["seeds"],
        "start": result.ranking[0].summary["start"],
    }


def _print_text(result: "Comparison") -> None:
    from simulators.cli.summary import plain_table
    from simulators.studies.wording import LUMPS, day, number, with_interval

    out = console()
    first = result.ranking[0]
    seeds = len(first.summary["seeds"])
    out.print(
        f"{printable(first.candidate.study.cell.name)}: {format_duration(first.summary['measured_s'])}"
        + (f", begun on {day(first.summary['start'])}" if first.summary["start"] else "")
        + (f"; means of {seeds} seeds, ± their 95% confidence intervals" if seeds > 1 else ""),
        soft_wrap=True,
    )
    weighted = result.weighted
    rows = (
        (
            (entry.candidate.policy or "mixed") + (" *" if entry.candidate.in_file else ""),
            entry.candidate.rule or "mixed",
            "yes" if entry.guaranteed else "no",
            entry.outcome if entry.outcome == "keeps up" else entry.outcome.upper(),
            with_interval(entry.summary, "cost_with_owed_mean") if weighted else "",
            number(entry.summary["wip_mean"]) if weighted else with_interval(entry.summary, "wip_mean"),
            number(entry.summary["wip_max"]),
            number(entry.summary["owed_mean"]) if result.owes else "",
        )
        for entry in result.ranking
    )
    out.print()
    out.print(
        plain_table(
            ("Policy", "Rule", "Guaranteed", "Outcome", "Cost", "Stock", "Peak", "Owed"), rows, words=4
        )
    )
    out.print("* in the cell file now")
    for sentence in result.key + [LUMPS] * any(entry.summary["lumps"] for entry in result.ranking):
        out.print(sentence, soft_wrap=True)
    out.print()
    out.print(result.advice, style="bold", soft_wrap=True)
    if result.lines:
        out.print("The lines for the cell file, above its first [table]:\n")
        out.print("\n".join(result.lines) + ("\n" if result.notes else ""))
    for note in result.notes:
        out.print(note, soft_wrap=True)
