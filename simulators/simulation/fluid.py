"""The paper's continuous model of one machine. Levels are straight lines, so their means are exact."""

from dataclasses import replace
from itertools import pairwise
from typing import NoReturn

from cellctl.analysis.loads import require_capacity
from cellctl.cell.model import Cell, Machine
from cellctl.cell.names import some
from cellctl.errors import InputError
from cellctl.policy.auto import rule_for
from cellctl.policy.fluid import fluid_runs
from simulators.scenario import ScenarioFile, no_scenario
from simulators.simulation.figures import is_rising
from simulators.simulation.model import Reading, Summary
from simulators.simulation.schedule import Row
from simulators.simulation.timeline import Timeline

_INSTANT_S = 1e-6
_MOST_INSTANT_RUNS = 2000


def _refuse(cell: Cell, cause: str) -> NoReturn:
    raise InputError(f"--fluid can't model {cell.source}: {cause}. Leave out --fluid.")


def _beyond_model(cell: Cell) -> str | None:
    if len(cell.working_machines) > 1:
        names = some([each.name for each in cell.working_machines])
        return f"the model is of one machine, and the cell has {names}"
    for name, part in cell.parts.items():
        if len(part.route) > 1 or part.inputs or part.split or part.yields:
            return f"in the model a part visits the machine once and leaves, and {name} does not"
        if cell.periods or any(operation.batch > 1 for operation in part.route):
            return "the model has no batches, and no demand by date"
        if part.from_store:
            return f"in the model every part arrives steadily, and {name} is drawn from a store"
    return None


def is_the_papers_model(cell: Cell, scenario: ScenarioFile) -> bool:
    """Then a simulation of single pieces is what the continuous model is checked against."""
    plain = not any(buffer.capacity or buffer.transport_s for buffer in cell.buffers.values())
    return (
        plain and not (cell.has_dates or cell.crews) and scenario == no_scenario() and not _beyond_model(cell)
    )


def _only_machine(cell: Cell) -> Machine:
    if cause := _beyond_model(cell):
        _refuse(cell, cause)
    (machine,) = cell.working_machines
    if len(machine.operations) == 1:
        _refuse(cell, f"{machine.name} has one operation, so there is nothing to choose")
    if machine.policy == "supervised":
        _refuse(cell, "in the model every run clears its buffer, and the policy supervised cuts runs short")
    return machine


def fluid_warnings(summary: Summary, cell: Cell) -> list[str]:
    found = []
    if summary["cost_mean"] < 0.999 * (summary["cost_lower_bound"] or 0):
        found.append(
            "The cost is below its lower bound, as the start from empty buffers is in it. Lengthen --warmup."
        )
    if any(buffer.capacity is not None for buffer in cell.buffers.values()):
        found.append("The fluid model leaves out the racks' capacities.")
    if any(buffer.transport_s for buffer in cell.buffers.values()):
        found.append("The fluid model leaves out transport times.")
    return found


class FluidSimulation:
    """Fed steadily and alone, a machine does the same under `clear` and `backoff`."""

    def __init__(self, cell: Cell, duration_s: float, warmup_s: float = 0.0) -> None:
        self.cell = cell
        self._machine = machine = _only_machine(cell)
        require_capacity(cell)
        self.timeline = Timeline(cell, no_scenario())
        self.start_s, self.end_s = self.timeline.measured_s(duration_s, warmup_s)
        self._rows: list[Row] | None = None
        self._runs = fluid_runs(rule_for(replace(machine, changeover_share=None, changeovers_per_s=None)))
        self._now_s = self._changed_over_s = self._cleared_s = 0.0
        self._operation: str | None = None
        self._setups = self._instant_runs = 0
        self._seconds = {"changeover": 0.0, "running": 0.0}
        self._levels = dict.fromkeys(machine.by_name, 0.0)
        self._areas, self._peaks, self._recent_peaks = ({**self._levels} for _ in range(3))
        self._stock_peak = 0.0
        span_s = self.end_s - self.start_s
        self._edges_s = [self.start_s + span_s * tenth / 10 for tenth in range(10)] + [self.end_s]
        self._edge_areas: list[float] = []

    def run_until(self, plant_s: float) -> None:
        plant_s = min(plant_s, self.end_s)
        for edge_s in self._edges_s[len(self._edge_areas) :]:
            if edge_s > plant_s:
                break
            self._advance(edge_s)
            if not self._edge_areas:
                self._peaks, self._stock_peak = dict(self._levels), sum(self._levels.values())
                self._first = self.reading(), dict(self._seconds), self._setups
            self._edge_areas.append(sum(self._areas.values()))
        self._advance(plant_s)

    def _advance(self, to_s: float) -> None:
        while self._now_s < to_s:
            if self._now_s >= self._cleared_s:
                self._next_run()
            elif self._now_s < self._changed_over_s:
                self._flow(min(to_s, self._changed_over_s), None)
            else:
                self._flow(min(to_s, self._cleared_s), self._operation)

    def _next_run(self) -> None:
        run = next(self._runs)
        self._operation, self._levels = run.operation, dict(run.levels)
        self._changed_over_s = self._now_s + run.changeover_s
        self._cleared_s = self._changed_over_s + run.run_s
        self._setups += 1
        if self._rows is not None:
            machine, name = self._machine, run.operation
            pieces = round(run.run_s / machine.by_name[name].time_s)
            self._rows.append(Row(machine.name, name, "changeover", self._now_s, self._changed_over_s))
            self._rows.append(Row(machine.name, name, "run", self._changed_over_s, self._cleared_s, pieces))
        self._instant_runs = self._instant_runs + 1 if self._cleared_s - self._now_s < _INSTANT_S else 0
        if self._instant_runs > _MOST_INSTANT_RUNS:
            _refuse(self.cell, "with changeovers that take no time, runs shrink to nothing")

    def _flow(self, to_s: float, running: str | None) -> None:
        span_s, self._now_s = to_s - self._now_s, to_s
        self._seconds["running" if running else "changeover"] += span_s
        for name, operation in self._machine.by_name.items():
            slope = operation.rate_per_s - (1 / operation.time_s if name == running else 0.0)
            before = self._levels[name]
            self._levels[name] = level = max(0.0, before + slope * span_s)
            self._areas[name] += (before + level) / 2 * span_s
            if level > self._recent_peaks[name]:
                self._recent_peaks[name] = level
            if level > self._peaks[name]:
                self._peaks[name] = level
        self._stock_peak = max(self._stock_peak, sum(self._levels.values()))

    def keep_schedule(self) -> None:
        self._rows = []

    def schedule(self) -> list[Row]:
        *rows, last = (row for row in self._rows or () if row.start_s <= self._now_s)
        made = (self._now_s - last.start_s) / self._machine.by_name[last.operation].time_s
        return [*rows, replace(last, end_s=self._now_s, pieces=min(last.pieces, round(made)))]

    def reading(self) -> Reading:
        peaks, self._recent_peaks = self._recent_peaks, dict(self._levels)
        demanded = {name: part.rate_per_s * self._now_s for name, part in self.cell.parts.items()}
        produced = {
            name: demanded[name] - sum(self._levels[operation.name] for operation in part.route)
            for name, part in self.cell.parts.items()
        }
        return Reading(sum(self._areas.values()), dict(self._areas), peaks, produced, demanded)

    def run(self) -> Summary:
        self.run_until(self.end_s)
        machine, span_s = self._machine, self.end_s - self.start_s
        (first, seconds, setups), last = self._first, self.reading()
        means = {name: (last.areas[name] - first.areas[name]) / span_s for name in machine.by_name}
        spent = {f"{what}_s": round(s - seconds[what], 3) for what, s in self._seconds.items()}
        never = {f"{what}_s": 0.0 for what in ("idle", "starved", "blocked", "down")}
        summary = {
            "measured_s": round(span_s, 3),
            "wip_mean": round(sum(means.values()), 3),
            "wip_max": round(self._stock_peak, 3),
            "wip_by_tenth": [round((b - a) / (span_s / 10), 3) for a, b in pairwise(self._edge_areas)],
            "cost_mean": float(f"{sum(o.holding_cost * means[o.name] for o in machine.operations):.9g}"),
            "buffers": {n: {"mean": round(m, 3), "max": round(self._peaks[n], 3)} for n, m in means.items()},
            "parts": {
                name: {
                    "produced": round(last.produced[name] - first.produced[name], 3),
                    "demanded": round(last.demanded[name] - first.demanded[name], 3),
                }
                for name in self.cell.parts
            },
            "machines": {name: {"setups": 0} for name in self.cell.machines}
            | {machine.name: {"setups": self._setups - setups, **spent, **never}},
            "violations": 0,
            "deadlock": None,
            "lumps": False,
        }
        owed = {"owed_mean": 0.0, "cost_with_owed_mean": summary["cost_mean"]}
        return summary | owed | {"rising": is_rising(summary)}
