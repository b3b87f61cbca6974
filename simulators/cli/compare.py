"""`cellctl compare`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from cellctl.cell.model import PolicyName, RuleName
from cellctl.cell.names import printable
from cellctl.cell.units import format_duration
from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import CellArgument, JsonOption, console, print_json
from cellctl.errors import CellctlError, InputError, suggestion
from simulators.cli import files, studies
from simulators.cli.progress import shown_progress

if TYPE_CHECKING:
    from simulators.simulation.model import Summary
    from simulators.studies.budget_ranking import BudgetRanking
    from simulators.studies.comparison import Comparison
    from simulators.studies.study import Study

_FIGURES = (
    "cost_mean", "cost_mean_ci95", "owed_mean", "cost_with_owed_mean", "cost_with_owed_mean_ci95", "wip_mean",
    "wip_max", "wip_by_tenth", "violations", "deadlock", "lumps", "verdict",
)  # fmt: skip


@takes_book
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
    book: BookOptions = NO_BOOK,
) -> None:
    """Simulate each policy with each rule, rank them, and say what to put in the cell file.

    For a cell for orders it ranks changeover budgets, by late orders and then by stock.
    """
    from simulators.studies import comparison

    policies, rules = _checked("--policy", policy, PolicyName), _checked("--rule", rule, RuleName)
    files.require_writable("--report", report)
    cell = studies.cell_for(cell_file, book, policy=policy, rule=rule)
    study = studies.study_of(cell, book, duration, warmup, scenario, seed, seeds, report)
    study = replace(study, jobs=jobs, lumps=not no_lumps)
    if cell.for_orders:
        _compare_budgets(study, report, as_json)
        return
    field = comparison.candidates(study, policies, rules)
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


def _compare_budgets(study: "Study", report: Path | None, as_json: bool) -> None:
    from simulators.cli.summary import plain_table
    from simulators.studies.budget_ranking import candidates, rank

    field = candidates(study)
    with shown_progress((len(field) + bool(report)) * len(study.seeds)) as progress:
        result = rank(field, progress)
        if report:
            from simulators.report.page import report_page

            shown = (result.recommended or result.ranking[0]).study
            page = report_page(shown, *shown.record(progress), result, progress)
    if report:
        files.write_report(report, page)
    if as_json:
        print_json(_budgets_as_json(result))
    else:
        out = console()
        out.print(_title(study, result.ranking[0].summary), soft_wrap=True)
        out.print("", plain_table(result.headings, map(result.cells, result.ranking)), sep="\n")
        out.print(result.key, soft_wrap=True)
        _print_advice(result)
    if result.ranking[0].lateness[0]:
        raise CellctlError(result.advice)


def _budgets_as_json(result: "BudgetRanking") -> dict[str, object]:
    run_out, best = {"policy": "run_out", "rule": "run_out"}, result.recommended
    return {
        "ranking": [
            run_out
            | {
                "changeover_share": entry.share,
                "in_file": entry.share is None,
                "guaranteed": False,
                "outcome": entry.summary["verdict"]["outcome"],
                "setups": entry.setups,
                "orders": {key: it for key, it in entry.summary["orders"].items() if key != "rows"},
            }
            | {key: entry.summary[key] for key in _FIGURES if key in entry.summary}
            for entry in result.ranking
        ],
        "recommended": best and run_out | {"changeover_share": best.share, "lines": list(result.lines)},
    } | _remarks(result)


def _remarks(result: "Comparison | BudgetRanking") -> dict[str, object]:
    first = result.ranking[0].summary
    return {"notes": [result.advice, *result.notes], "seeds": first["seeds"], "start": first["start"]}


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
    } | _remarks(result)


def _title(study: "Study", summary: "Summary") -> str:
    from simulators.studies.wording import day

    seeds = len(summary["seeds"])
    return (
        f"{printable(study.cell.name)}: {format_duration(summary['measured_s'])}"
        + (f", begun on {day(summary['start'])}" if summary["start"] else "")
        + (f"; means of {seeds} seeds, ± their 95% confidence intervals" if seeds > 1 else "")
    )


def _print_text(result: "Comparison") -> None:
    from simulators.cli.summary import plain_table
    from simulators.studies.wording import LUMPS, number, with_interval

    out = console()
    first = result.ranking[0]
    out.print(_title(first.candidate.study, first.summary), soft_wrap=True)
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
    _print_advice(result)


def _print_advice(result: "Comparison | BudgetRanking") -> None:
    out = console()
    out.print()
    out.print(result.advice, style="bold", soft_wrap=True)
    if result.lines:
        out.print(f"The line{'s' * (len(result.lines) > 1)} for the cell file, above its first [table]:\n")
        out.print("\n".join(result.lines) + ("\n" if result.notes else ""))
    for note in result.notes:
        out.print(note, soft_wrap=True)
