"""Gathers what a report shows, and fills in the template."""

import math
import unicodedata
from collections.abc import Iterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from statistics import fmean

from jinja2 import Environment, PackageLoader, StrictUndefined

from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cell.units import format_duration
from simulators.report import flow, schedule
from simulators.report.budgets import Point, simulate_budgets
from simulators.report.charts import Chart, Plot, TimeAxis, calm_group, grouped
from simulators.report.racks import provisions
from simulators.report.recording import Recording
from simulators.scenario import ScenarioFile
from simulators.simulation.model import Summary
from simulators.studies import wording
from simulators.studies.budget_ranking import BudgetRanking
from simulators.studies.comparison import Comparison
from simulators.studies.findings import CANNOT_KEEP_UP, failures, lost_s, room_waits, verdict
from simulators.studies.parallel import Progress
from simulators.studies.study import Study, unwatched

_MOST_BUFFER_CHARTS = 24
_MOST_PART_CHARTS = 12
_MOST_ROWS = 60
_PAGE_WIDTH = 1020


def report_page(
    study: Study,
    summary: Summary,
    recording: Recording,
    comparison: Comparison | BudgetRanking | None = None,
    progress: Progress = unwatched,
) -> str:
    """It runs further simulations: for the budgets, and of a later seed that locked up."""
    cell, deadlock = study.cell, summary["deadlock"] or {}
    recording = study.telling(summary, recording, progress)
    budgets, this_run = simulate_budgets(study, summary, progress), Point.of(study, None, summary)
    plotted = [this_run, *(point for point in budgets if point.keeps_up)]
    candidates = (
        [entry.candidate for entry in comparison.ranking] if isinstance(comparison, Comparison) else []
    )
    compared = {name for it in candidates for name in (it.policy, it.rule)}
    working = cell.calendar is not None
    axis = TimeAxis(recording.edges_s[0], recording.edges_s[-1], working)
    buffers, machines = summary["buffers"], summary["machines"]
    charted = set(sorted(recording.means, key=lambda name: _concern(buffers[name]))[-_MOST_BUFFER_CHARTS:])
    finished = [summary["parts"][name] for name in recording.produced]
    racks = [name for name, buffer in buffers.items() if lost_s(buffer) or buffer.get("outside_max")]
    declared = {it.name: study.assessment.machines[it.name].load for it in cell.working_machines}
    loads = {name: machines[name]["load"] for name in declared}
    if len(cell.periods) > 1:  # The summary's are those at the end.
        loads = {name: max(load, declared[name]) for name, load in loads.items()}
    busiest = max(loads, key=loads.__getitem__)
    page = environment().get_template("page.html")
    return page.render(
        study=study,
        cell=cell,
        summary=summary,
        comparison=comparison,
        verdict=verdict(summary, cell),
        failures=failures(summary),
        scenario=list(islice(_scenario_lines(study.scenario), _MOST_ROWS)),
        scheduling=wording.scheduling(cell),
        recording=recording,
        produced=sum(part["produced"] for part in finished),
        demanded=sum(part["demanded"] for part in finished),
        loads=loads,
        busiest=busiest,
        by_scenario=not cell.for_orders and abs(loads[busiest] - declared[busiest]) > 1e-4,
        meanings={name: it for name, it in wording.MEANINGS.items() if name in compared},
        provisions={} if cell.for_orders else provisions(study, summary),
        flow=flow.lay_out(cell, _PAGE_WIDTH),
        box_width=flow.BOX_WIDTH,
        stock_chart=Chart(axis, [("mean", recording.stock)], width=_PAGE_WIDTH, height=170),
        budgets=budgets,
        this_run=this_run,
        budget_plot=Plot([(it.changeovers_per_week, it.backlog) for it in plotted], _PAGE_WIDTH),
        buffer_charts={
            name: _buffer_chart(axis, recording, name, buffers[name]) for name in buffers if name in charted
        },
        part_charts={} if cell.for_orders else _part_charts(axis, recording, summary),
        schedule=schedule.schedule_chart(
            recording.model.schedule(),
            cell,
            study.timeline,
            recording.model.end_s,
            dated=summary["start"] is not None,
            focus_s=deadlock.get("since_s"),
            first=deadlock.get("blocked", ()),
        ),
        full_racks=sorted(racks, key=lambda name: -lost_s(buffers[name])),
        lost_s=lost_s,
        room_waits=room_waits(summary),
        machines=sorted(
            cell.working_machines,
            key=lambda m: -machines[m.name]["blocked_s"] - machines[m.name].get("no_room_s", 0),
        ),
        most_rows=_MOST_ROWS,
    )


def overload_page(cell: Cell, sentences: list[str]) -> str:
    page = environment().get_template("overloaded.html")
    return page.render(cell=cell, headline=CANNOT_KEEP_UP, sentences=sentences)


def environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("simulators.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "share": wording.share,
        "interval": wording.with_interval,
        "duration": format_duration,
        "working_hours": _working_hours,
        "fit": _fit,
        "day": wording.day,
        "day_and_month": wording.day_and_month,
        "minute": wording.minute,
        "file_name": lambda source: printable(Path(source).name),
        "rough": lambda value: wording.number(float(f"{value:.3g}")),
    }
    environment.globals |= {
        "activities": wording.ACTIVITIES,
        "schedule_left": schedule.LEFT,
        "version": version("cellctl"),
    }
    return environment


def _working_hours(seconds: float) -> str:
    return f"{wording.number(round(seconds / 3600, 1))} h" if seconds >= 7200 else format_duration(seconds)


def _fit(text: str, width: float) -> str:
    """As much of a name as fits in so many pixels. Its end is kept, where similar names tend to differ."""

    def needs(part: str) -> float:
        return sum(
            12 if unicodedata.east_asian_width(c) in "WF" else 8.2 if c.isupper() else 6.7 for c in part
        )

    if needs(text) <= width:
        return text
    cuts = (f"{text[:keep]}…{text[-3:]}" for keep in range(len(text) - 4, 2, -1))
    return next((cut for cut in cuts if needs(cut) <= width), "")


def _concern(buffer: Summary) -> tuple[float, bool, float]:
    return buffer.get("blocking_s", 0.0), buffer["max"] > buffer.get("bound", math.inf), buffer["max"]


def _buffer_chart(axis: TimeAxis, recording: Recording, name: str, buffer: Summary) -> Chart:
    limits = [(kind, buffer.get(kind)) for kind in ("bound", "capacity")]
    size = calm_group(recording.means[name])
    means, peaks = grouped(recording.means[name], size, fmean), grouped(recording.peaks[name], size, max)
    return Chart(axis, [("mean", means)], [("peak", peaks)], limits)


def _part_charts(axis: TimeAxis, recording: Recording, summary: Summary) -> dict[str, tuple[Chart, Chart]]:
    """Production against demand, and the gap between them, for the parts with the largest gaps."""
    made, asked = recording.produced, recording.demanded
    charted = set(sorted(made, key=lambda name: asked[name][-1] - made[name][-1])[-_MOST_PART_CHARTS:])
    charts = {}
    for name in filter(charted.__contains__, made):
        totals = [("demand", asked[name]), ("mean", made[name])]
        behind = [demanded - produced for demanded, produced in zip(asked[name], made[name], strict=True)]
        behind = behind[:1] + grouped(behind[1:], calm_group(behind), max)
        charts[name] = (
            Chart(axis, [(kind, [count - series[0] for count in series]) for kind, series in totals]),
            Chart(
                axis, [("mean", behind)], limits=[("bound", summary["parts"][name].get("shortfall_bound"))]
            ),
        )
    return charts


def _scenario_lines(scenario: ScenarioFile) -> Iterator[str]:
    time = format_duration
    for stop in scenario.stops:
        again = f", and again every {time(stop.every)}" if stop.every else ""
        yield f"{stop.machine} stops for {time(stop.lasts)} after {time(stop.at)}{again}."
    for refusal in scenario.refusals:
        which = f"to change over to {refusal.part}" if refusal.part else "every changeover"
        yield f"{refusal.machine} refuses {which} for {time(refusal.lasts)} after {time(refusal.at)}."
    for shutdown in scenario.shutdowns:
        yield f"Everything stands still for {time(shutdown.lasts)} after {time(shutdown.at)}."
    for breakdown in scenario.breakdowns:
        yield (
            f"{breakdown.machine} breaks down at random: on average after {time(breakdown.mtbf)},"
            f" for {time(breakdown.mttr)}."
        )
    for machine, factor in scenario.time_factor.items():
        yield f"{machine} takes {factor:g} times its declared time for each piece."
    for machine, share in scenario.rejects.items():
        yield f"{machine} rejects {share:.1%} of its pieces."
    for change in scenario.demand_changes:
        yield f"After {time(change.at)}, raw parts arrive at {change.factor:g} times the planned rate."
    for buffer, pieces in scenario.initial_stock.items():
        yield f"{buffer} starts with {pieces:,} pieces."
    if scenario.command_latency:
        yield f"Each command takes {time(scenario.command_latency)} to take effect."
    if scenario.variation:
        yield f"Piece and changeover times vary, with a standard deviation of {scenario.variation:.0%}."
    if scenario.arrivals == "poisson":
        yield "Raw parts arrive at random."
    if scenario.splits == "random":
        yield "Rework and scrap fall at random."
    if scenario.start is not None:
        yield f"The simulation begins on {scenario.start}."
