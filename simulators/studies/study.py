"""A cell, a scenario and a length of time, run for each seed."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from cellctl.analysis.assessment import Assessment, assess
from cellctl.analysis.credit import Credits
from cellctl.analysis.holidays import dropped_by_holidays, holiday_warning
from cellctl.analysis.loads import require_capacity
from cellctl.analysis.lockups import require_racks
from cellctl.cell.book import Book
from cellctl.cell.model import Cell, Machine
from simulators.report.recording import Recording
from simulators.scenario import ScenarioFile, no_scenario
from simulators.simulation.fluid import FluidSimulation, fluid_warnings
from simulators.simulation.model import Model, Summary
from simulators.simulation.timeline import Timeline
from simulators.simulation.virtual import Simulation
from simulators.studies.findings import (
    Verdict,
    judged,
    overloaded,
    scenario_loads,
    scenario_warnings,
    stop_warnings,
    warnings,
)
from simulators.studies.parallel import Progress, run_all
from simulators.studies.seeds import combine
from simulators.studies.settling import Settling, follows_demand

_STEP_S = 0.05
"""About so often a run tells of its progress."""
_WORTH_SHARING = 6
"""Fewer machines' plans than this are followed sooner than workers start."""


def unwatched(share: float) -> None:
    return None


@dataclass(frozen=True)
class Study:
    cell: Cell
    """Only the periods of demand that the study reaches are kept."""
    duration_s: float
    warmup_s: float = 0.0
    scenario: ScenarioFile = field(default_factory=no_scenario)
    seeds: range = range(1)
    fluid: bool = False
    jobs: int | None = None
    """The most runs at a time. By default, one for each core."""
    lumps: bool = True
    book: Book | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", self.timeline.reached(self.cell, self.duration_s))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.cell, self.scenario)

    @cached_property
    def assessment(self) -> Assessment:
        require_capacity(self.cell)
        require_racks(self.cell)
        return assess(self.cell, self._map)

    def _map(self, work: Callable[[Machine], Credits], machines: list[Machine]) -> list[Credits]:
        jobs = self.jobs if len(machines) >= _WORTH_SHARING else 1
        return run_all(lambda machine, _: work(machine), machines, unwatched, jobs)

    def model(self, seed: int) -> Model:
        if self.fluid:
            return FluidSimulation(self.cell, self.duration_s, self.warmup_s)
        bounds = {name: b.bound for name, b in self.assessment.buffers.items() if b.bound is not None}
        return Simulation(
            self.cell,
            self.duration_s,
            self.warmup_s,
            self.scenario,
            seed,
            bounds=bounds,
            lumps=self.lumps,
            book=self.book,
        )

    def run(self, progress: Progress = unwatched) -> Summary:
        return self._concluded(self._runs(self.seeds, progress))

    def record(self, progress: Progress = unwatched) -> tuple[Summary, Recording]:
        """The recording is of the first seed."""
        recording = Recording(self.model(self.seeds[0]), self.seeds[0])
        runs = {recording.seed: run_model(recording.model, progress, recording)}
        return self._concluded(runs | self._runs(self.seeds[1:], progress)), recording

    def telling(self, summary: Summary, first: Recording, progress: Progress = unwatched) -> Recording:
        """The run to show: the first that ended in a deadlock, if any did."""
        if not summary["deadlock"] or (seed := summary["deadlock"]["seeds"][0]) == first.seed:
            return first
        recording = Recording(self.model(seed), seed)
        run_model(recording.model, progress, recording)
        return recording

    def _runs(self, seeds: range, progress: Progress) -> dict[int, Summary]:
        self.assessment  # noqa: B018  Once for all workers.
        runs = run_all(lambda seed, told: run_model(self.model(seed), told), seeds, progress, self.jobs)
        return dict(zip(seeds, runs, strict=True))

    def _concluded(self, runs: Mapping[int, Summary]) -> Summary:
        """The runs as one, beside what was promised of the cell."""
        summary, assessment = combine(runs), self.assessment
        if self.cell.for_orders:
            return self._with_orders(summary)
        for name, load in scenario_loads(self.cell, self.scenario, self.duration_s).items():
            summary["machines"][name]["load"] = round(load, 6)
        if self.fluid:
            summary["cost_lower_bound"] = assessment.machines[
                self.cell.working_machines[0].name
            ].cost_lower_bound
            remarks = fluid_warnings(summary, self.cell)
        else:
            for name, part in assessment.parts.items():
                if part.shortfall_bound is not None:
                    summary["parts"][name]["shortfall_bound"] = part.shortfall_bound
            remarks = scenario_warnings(self.scenario, self.duration_s)
        timeline, dated = self.timeline, self.cell.has_dates
        if dropped := dropped_by_holidays(self.cell, timeline.wall_s, timeline.wall_s + self.duration_s):
            remarks.append(holiday_warning(dropped))
        remarks += stop_warnings(self.cell, timeline, self.duration_s, summary["rising"])
        remarks += [f"Not guaranteed. {reason}" for reason in assessment.reasons[:5]]
        summary["start"] = timeline.start.isoformat() if dated else None
        summary["guaranteed"] = assessment.stable and not overloaded(summary)
        measured_s = timeline.measured_s(self.duration_s, self.warmup_s)
        if summary["rising"] and follows_demand(summary, self.cell, timeline, *measured_s):
            summary["rising"] = False
        summary["verdict"] = asdict(self._verdict(summary, *measured_s))
        return summary | {"warnings": warnings(summary, self.cell) + remarks}

    def _with_orders(self, summary: Summary) -> Summary:
        """Nothing is promised of such a cell, and its stock follows its orders, so it never settles."""
        for machine in summary["machines"].values():
            if "running_s" in machine:
                machine["load"] = round(
                    machine["running_s"] / ((summary["measured_s"] - machine.get("off_s", 0.0)) or 1.0), 6
                )
        summary |= {"start": self.timeline.start.isoformat(), "guaranteed": False, "rising": False}
        summary["verdict"] = asdict(judged(summary, self.cell))
        remarks = scenario_warnings(self.scenario, self.duration_s) + list(self.assessment.lockups[:5])
        if outside := len(self.book.orders if self.book else ()) - summary["orders"]["due"]:
            when = "in the warm-up or after the end" if self.warmup_s else "after the end"
            remarks.append(f"Not counted, since they fall due {when}: {outside:,} of the book's orders.")
        if self.scenario.demand_changes or self.scenario.arrivals != "steady":
            remarks.append("The scenario's demand_changes and arrivals have no effect on a cell for orders.")
        return summary | {"warnings": warnings(summary, self.cell) + remarks}

    def _verdict(self, summary: Summary, start_s: float, end_s: float) -> Verdict:
        """A cell with dated demand is judged by how it fills in its first period."""
        first = next(iter(self.assessment.periods.values()), self.assessment)
        settling = Settling.of(self.cell, first)
        filling = not self.scenario.initial_stock and settling.is_too_short(start_s, end_s, summary)
        # Where the guarantee holds, stock that rises has only not levelled off yet.
        calm = self.scenario.model_copy(update={"start": None}) == no_scenario()
        verdict = judged(
            summary, self.cell, filling or (summary["rising"] and summary["guaranteed"] and calm)
        )
        if verdict.outcome != "too short":
            return verdict
        duration, warmup = settling.advice(self.timeline, start_s if filling else end_s)
        return replace(verdict, duration=duration, warmup=warmup)


def run_model(model: Model, progress: Progress, recording: Recording | None = None) -> Summary:
    done, share = 0.0, 1e-6
    while done < 1:
        share, began_s = min(share, 1 - done), time.monotonic()
        done = 1.0 if share == 1 - done else done + share
        if recording is not None:
            recording.run_until(model.end_s * done)
        model.run_until(model.end_s * done)
        progress(share)
        share *= 2 if time.monotonic() - began_s < _STEP_S else 0.5
    return model.run()
