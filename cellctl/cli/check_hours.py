"""What `cellctl check` says of machines' own hours, and of crews."""

from dataclasses import dataclass

from cellctl.analysis.assessment import Assessment
from cellctl.analysis.hours import CrewLoad, crew_loads
from cellctl.cell.model import Cell, Crew


@dataclass(frozen=True)
class CrewFigures:
    """Times are for a week. With orders, changeovers depend on the book, so the load is unknown."""

    crew: Crew
    hours_s: float
    budgets_s: dict[str, float]
    """By machine: its part of the crew's hours."""
    changeovers_s: dict[str, float] | None
    size_needed: int | None
    """Only if it is overloaded."""

    @property
    def load(self) -> float | None:
        return None if self.changeovers_s is None else sum(self.changeovers_s.values()) / self.hours_s

    def share(self, machine: str) -> float | None:
        return None if self.changeovers_s is None else self.changeovers_s[machine] / self.hours_s


def crew_figures(cell: Cell, assessment: Assessment) -> list[CrewFigures]:
    """With dated demand, each crew in its busiest period."""
    periods = [(it.cell, assessment.periods[it.label]) for it in cell.periods] or [(cell, assessment)]
    each = ([_figures(load, steady, found) for load in crew_loads(steady)] for steady, found in periods)
    return [max(its, key=lambda it: (it.size_needed or 0, it.load or 0)) for its in zip(*each, strict=True)]


def _figures(load: CrewLoad, cell: Cell, assessment: Assessment) -> CrewFigures:
    budgets_s, changeovers_s = {}, {}
    for machine in (cell.machines[name] for name in load.crew.machines):
        name, week_s = machine.name, cell.week_s(machine)
        budgets_s[name] = machine.setters.share * week_s if machine.setters else 0.0
        # Racks can cut runs shorter than a budget would have them.
        changeovers_s[name] = max(
            load.least_s[name], (assessment.machines[name].changeover_share or 0) * week_s
        )
    return CrewFigures(
        load.crew,
        load.hours_s,
        budgets_s,
        None if cell.for_orders else changeovers_s,
        load.size_needed if load.overloaded else None,
    )


def machine_hours(cell: Cell) -> dict[str, float]:
    """In a week. Empty if all simply work when the cell does."""
    if not any(machine.calendar for machine in cell.machines.values()):
        return {}
    return {name: round(cell.week_s(machine) / 3600, 3) for name, machine in cell.machines.items()}


def crew_json(it: CrewFigures) -> dict[str, object]:
    def rounded(share: float | None) -> float | None:
        return None if share is None else round(share, 6)

    return {
        "size": it.crew.size,
        "hours_per_week": round(it.hours_s / 3600, 3),
        "load": rounded(it.load),
        "overloaded": None if it.load is None else it.size_needed is not None,
        "size_needed": it.size_needed,
        "machines": {
            name: {"share": rounded(it.share(name)), "budget_hours_per_week": round(budget_s / 3600, 3)}
            for name, budget_s in it.budgets_s.items()
        },
    }
