"""Stock against changeovers a week: the study again, under a few budgets."""

from dataclasses import dataclass, replace

from cellctl.cell.crews import budgeted
from cellctl.cell.units import WEEK_S
from simulators.simulation.model import Summary
from simulators.studies.parallel import Progress, run_all
from simulators.studies.study import Study

_SHARES = (0.02, 0.05, 0.1, 0.2)
_MOST_OPERATIONS = 200
"""Beyond this, the bounds alone take longer for each budget than most simulations."""


@dataclass(frozen=True)
class Point:
    share: float | None
    """None is no budget."""
    changeovers_per_week: float
    summary: Summary

    @staticmethod
    def of(study: Study, share: float | None, summary: Summary) -> "Point":
        week_s = study.cell.calendar.week_s if study.cell.calendar else WEEK_S
        setups = sum(machine["setups"] for machine in summary["machines"].values())
        return Point(share, setups * week_s / (summary["measured_s"] or week_s), summary)

    @property
    def label(self) -> str:
        return f"{self.share:.0%}" if self.share else "none"

    @property
    def backlog(self) -> float:
        return float(self.summary["wip_mean"] + self.summary["owed_mean"])

    @property
    def keeps_up(self) -> bool:
        return bool(self.summary["verdict"]["outcome"] == "keeps up")


def budgets_to_try(study: Study) -> list[float | None]:
    """Those that are less than the time which some machine has to spare for changeovers."""
    cell = study.cell
    if study.fluid or cell.for_orders or len(cell.operations) > _MOST_OPERATIONS:
        return []
    spare = max((1 - it.load for it in cell.working_machines if len(it.operations) > 1), default=0.0)
    shares: list[float | None] = [share for share in _SHARES if share < spare - 1e-9]
    return [*shares, None] if shares else []


def simulate_budgets(study: Study, summary: Summary, progress: Progress) -> list[Point]:
    """With the first seed. A budget that makes hardly fewer changeovers than the next is left out."""
    shares = budgets_to_try(study)
    if summary["verdict"]["outcome"] in ("overloaded", "deadlock"):
        return []

    def run(share: float | None, told: Progress) -> Point:
        other = replace(study, cell=budgeted(study.cell, share), seeds=study.seeds[:1])
        if len(study.seeds) == 1 and other.cell.machines == study.cell.machines:
            told(1.0)
            return Point.of(study, share, summary)
        return Point.of(study, share, other.run(told))

    points: list[Point] = []
    for point in reversed(run_all(run, shares, progress, study.jobs)):
        if not points or point.changeovers_per_week < 0.95 * points[0].changeovers_per_week:
            points.insert(0, point)
    return points if len(points) > 1 else []
