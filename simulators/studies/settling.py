"""Whether a run was long enough for its figures to be those of the settled cell."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from cellctl.analysis.assessment import Assessment
from cellctl.analysis.bounds import buffer_bounds
from cellctl.analysis.stock import swings
from cellctl.cell.model import Cell
from cellctl.cell.units import DAY_S, WEEK_S
from simulators.simulation.model import Summary
from simulators.simulation.timeline import Timeline

_TOO_LOW = 0.1
"""A mean that the empty start pulls down by more than this is not given as the answer."""
_FILLS = 3
"""After so many filling times, a few percent of the stock are still missing."""
_CYCLES_MEASURED = 5
_UNITS = (("weeks", WEEK_S), ("d", DAY_S), ("h", 3600), ("min", 60))


@dataclass(frozen=True)
class Settling:
    """How a cell of steady demand fills from empty, in working time. Each operation counts by its stock."""

    stocks: list[float]
    fills_s: list[float]
    cycles_s: list[float]

    @staticmethod
    def of(cell: Cell, assessment: Assessment | None = None) -> "Settling":
        """Runs lengthen until changeovers take only the spare time. The work that then waits at a machine
        has gathered at about the rate of that spare time, and only once the steps before it have filled."""
        machines = assessment.machines.values() if assessment else ()
        found = swings(cell, {name: run for it in machines for name, run in it.runs.items()})
        gather_s = {
            machine.name: sum(
                found[it.name].pieces * it.time_s for it in machine.operations if it.name in found
            )
            / (1 - machine.load)
            * (cell.week_s() / cell.week_s(machine))
            for machine in cell.working_machines
            if len(machine.operations) > 1
        }
        settling = Settling([], [], [])
        for part in cell.parts.values():
            reached_s = 0.0
            for step in part.steps:
                running = [(it, found[it.name]) for it in step if it.name in found]
                delay_s = max(buffer.transport_s for buffer in step[0].buffers)
                reached_s += delay_s + sum(it.share * swing.every_s / 2 for it, swing in running)
                for it, swing in running:
                    settling.stocks.append(swing.pieces + it.rate_per_s * delay_s)
                    settling.fills_s.append(reached_s + gather_s.get(it.machine, 0.0))
                    settling.cycles_s.append(swing.every_s)
            if resting := part.rate_per_s * part.wait_after_s * part.leaves:
                settling.stocks.append(resting)
                settling.fills_s.append(reached_s + part.wait_after_s / 2)
                settling.cycles_s.append(0.0)
        return settling

    def _mean(self, values: list[float]) -> float:
        return fmean(values, self.stocks) if sum(self.stocks) > 0 else 0.0

    @property
    def filled_s(self) -> float:
        return _FILLS * self._mean(self.fills_s)

    def is_too_short(self, start_s: float, end_s: float, summary: Summary) -> bool:
        """Where the run goes on after the cell should have filled, its own figures have the last word."""
        span_s = end_s - start_s
        missing = [(math.exp(-start_s / s) - math.exp(-end_s / s)) * s / span_s / 2 for s in self.fills_s]
        if span_s < self._mean(self.cycles_s):
            return True
        tenths = backlog_by_tenth(summary)
        began_low = not summary["rising"] and fmean(tenths) < (1 - _TOO_LOW) * fmean(tenths[5:])
        return (end_s < self.filled_s or began_low) and self._mean(missing) > _TOO_LOW / 2

    def advice(self, timeline: Timeline, least_warmup_s: float = 0.0) -> tuple[str, str]:
        """A duration and a warm-up, as they are typed."""
        warmup_s = max(self.filled_s, least_warmup_s)
        end_s = warmup_s + max(warmup_s, _CYCLES_MEASURED * self._mean(self.cycles_s))
        warmup_s, end_s = (timeline.elapsed_s(it) for it in (warmup_s, end_s))
        unit, unit_s = next((it for it in _UNITS if warmup_s >= 2 * it[1]), _UNITS[-1])
        warmup = max(1, math.ceil(warmup_s / unit_s))
        return f"{warmup + max(1, math.ceil((end_s - warmup_s) / unit_s))} {unit}", f"{warmup} {unit}"


def backlog_by_tenth(summary: Summary) -> list[float]:
    """Stock, and what is owed from stores."""
    owed = summary.get("owed_by_tenth", [0] * 10)
    return [a + b for a, b in zip(summary["wip_by_tenth"], owed, strict=True)]


def follows_demand(summary: Summary, cell: Cell, timeline: Timeline, start_s: float, end_s: float) -> bool:
    """Whether a backlog that rose only followed a rise in dated demand.

    That rise came too late for the cell to have settled by the middle of the run, with which its end is
    compared. And the backlog is no more than the plans of one of the periods can hold.
    """
    rises = [
        after
        for before, after in pairwise(cell.periods)
        if any(
            part.rate_per_s > before.cell.parts[name].rate_per_s for name, part in after.cell.parts.items()
        )
    ]
    if not rises:
        return False
    settled_s = timeline.working_by_s(rises[-1].from_s) + 2 * Settling.of(rises[-1].cell).filled_s
    if settled_s < start_s + 0.3 * (end_s - start_s):
        return False
    in_machines = sum(it.batch + it.pack - 1 for it in cell.operations.values())
    backlog = fmean(backlog_by_tenth(summary)[7:]) - in_machines
    return any(backlog <= sum(buffer_bounds(it.cell.scheduled("backoff")).values()) for it in reversed(rises))
