"""Everything that can be said of a cell before it runs. None is what can't be promised."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cellctl.analysis.bounds import credits_by_operation, figures_of, off_plan, plans_of
from cellctl.analysis.changeovers import estimated_changeovers, with_last_pieces
from cellctl.analysis.credit import Credits, Mapper, PlanFigures
from cellctl.analysis.guarantee import a_loop, objections
from cellctl.analysis.hours import crew_loads
from cellctl.analysis.lockups import lockups
from cellctl.analysis.paper import paper_bounds
from cellctl.analysis.periods import Period, Steady, over_periods
from cellctl.analysis.routes import gain
from cellctl.analysis.runs import places_for_a_run
from cellctl.analysis.streams import Streams
from cellctl.cell.graph import components
from cellctl.cell.model import Cell, Machine, Part, RuleName
from cellctl.cell.outlets import capacities_for
from cellctl.policy.auto import rule_for
from cellctl.policy.budget import as_planned
from cellctl.policy.rates import rates_per_s, with_rates


@dataclass(frozen=True)
class MachineAssessment:
    load: float
    overloaded: bool
    policy: str
    """The one in force."""
    rule: RuleName
    """With `auto` resolved, unless there is nothing to choose or no time to choose in."""
    cycle: tuple[str, ...] | None
    """The order of the wheel."""
    cost_lower_bound: float | None
    stock_upper_bound: float | None
    work_upper_bound_s: float | None
    runs: Mapping[str, PlanFigures]
    """By operation, under backoff."""
    changeovers_per_week: float | None
    changeover_share: float | None
    """Both as planned, or estimated if the machine has no plan. None if it is overloaded."""
    unbounded_by: str | None
    """The machine, overloaded or not on backoff, because of which this one's buffers have no bounds."""


@dataclass(frozen=True)
class BufferAssessment:
    bound: int | None
    """For a store, the most pieces owed."""
    proven: bool
    """False if it rests on a plan that was followed by computer, or if there is no bound."""
    capacity: int | None
    is_store: bool
    needs: int | None
    """The capacity that its bound takes, with any places that are kept free. With orders, one run."""

    @property
    def fits(self) -> bool | None:
        if self.needs is None or self.capacity is None or self.is_store:
            return None
        return self.needs <= self.capacity


@dataclass(frozen=True)
class PartAssessment:
    demand_per_hour: float
    """Through the route, returning rework included."""
    shortfall_bound: int | None
    lead_time_s: float | None
    """An estimate of the mean, from raw material to the end of the route."""


@dataclass(frozen=True)
class Assessment:
    reasons: tuple[str, ...]
    """Why the cell is not guaranteed, as sentences."""
    lockups: tuple[str, ...]
    """Those of the reasons for which it may lock up."""
    loop: tuple[str, ...] | None
    machines: Mapping[str, MachineAssessment]
    buffers: Mapping[str, BufferAssessment]
    parts: Mapping[str, PartAssessment]
    figures: Period = field(default_factory=dict)
    periods: Mapping[str, "Assessment"] = field(default_factory=dict)
    """By date, each as if its demand held for ever. The figures above are then the worst of them."""

    @property
    def stable(self) -> bool:
        return not self.reasons

    @property
    def acyclic(self) -> bool:
        return self.loop is None


def assess(cell: Cell, mapper: Mapper = map) -> Assessment:
    if cell.for_orders:
        return _for_orders(cell)
    return _over_periods(cell, mapper) if cell.periods else _steady(cell, mapper)


def _for_orders(cell: Cell) -> Assessment:
    """It has no rates, so its loads and demands are zero here, and say nothing of its orders."""
    risks, places = tuple(lockups(cell)), places_for_a_run(cell)
    return Assessment(
        ("A cell for orders has no bounds. cellctl orders says whether a book will be on time.", *risks),
        risks,
        a_loop(cell),
        {
            name: MachineAssessment(
                0.0, False, it.policy, it.rule, None, None, None, None, {}, None, None, name
            )
            for name, it in cell.machines.items()
        },
        {
            name: BufferAssessment(None, False, it.capacity, it.is_store, places.get(name))
            for name, it in cell.buffers.items()
        },
        {name: PartAssessment(0.0, None, None) for name in cell.parts},
    )


def _over_periods(cell: Cell, mapper: Mapper) -> Assessment:
    periods = {period.label: _steady(period.cell, mapper) for period in cell.periods}
    each = list(periods.values())
    bounds = over_periods([it.figures for it in each])
    behind = over_periods([_behind(it) for it in each])
    machines = {name: _worst([it.machines[name] for it in each]) for name in cell.machines}
    busiest = {
        name: max((it.parts[name] for it in each), key=lambda it: it.demand_per_hour) for name in cell.parts
    }
    risks = tuple(lockups(cell))
    # The first period that is overloaded says most. If none is, the one with the most operations in use.
    telling = max(cell.periods, key=lambda it: _trouble(it.cell))
    needed = capacities_for(telling.cell.parts, bounds)
    reasons = objections(telling.cell, bounds, needed, f"From {telling.label}, ")
    return Assessment(
        (*reasons, *risks),
        risks,
        each[0].loop,
        machines,
        {
            name: replace(it, bound=bounds.get(name), proven=False, needs=needed.get(name))
            for name, it in each[0].buffers.items()
        },
        {name: replace(it, shortfall_bound=behind.get(name)) for name, it in busiest.items()},
        periods=periods,
    )


def _worst(periods: list[MachineAssessment]) -> MachineAssessment:
    """The busiest, with the most changeovers of any."""
    busiest = max(periods, key=lambda it: it.load)
    most = busiest if busiest.overloaded else max(periods, key=lambda it: it.changeovers_per_week or 0)
    return replace(
        busiest, changeovers_per_week=most.changeovers_per_week, changeover_share=most.changeover_share
    )


def _behind(assessment: Assessment) -> Period:
    bounds = {name: part.shortfall_bound for name, part in assessment.parts.items()}
    return {name: Steady(bound, 0.0, 0.0) for name, bound in bounds.items() if bound is not None}


def _trouble(cell: Cell) -> float:
    machines = cell.working_machines
    if any(it.overloaded for it in machines) or any(it.overloaded for it in crew_loads(cell)):
        return math.inf
    return sum(len(rates_per_s(it)) for it in machines)


def _steady(cell: Cell, mapper: Mapper) -> Assessment:
    unplanned = off_plan(cell)
    plans = plans_of(
        cell,
        (m.name for m in cell.working_machines if m.policy_name == "backoff" and not m.overloaded),
        mapper,
    )
    credits = credits_by_operation(cell, plans, unplanned)
    streams = Streams(cell, credits)
    proven = Streams(
        cell, credits_by_operation(cell, {n: p for n, p in plans.items() if p.proven}, unplanned)
    )
    figures = figures_of(cell.buffers.values(), streams)
    bounds = {name: it.bound for name, it in figures.items()}
    lead_times_s = _lead_times_s(cell, plans, credits)
    risks, needed = tuple(lockups(cell)), capacities_for(cell.parts, bounds)
    return Assessment(
        (*objections(cell, bounds, needed), *risks),
        risks,
        a_loop(cell),
        {
            name: _machine(m, plans.get(name), unplanned.get(name), cell.week_s(m))
            for name, m in cell.machines.items()
        },
        {
            name: BufferAssessment(
                bounds.get(name), math.isfinite(proven.levels[name]), b.capacity, b.is_store, needed.get(name)
            )
            for name, b in cell.buffers.items()
        },
        {
            name: PartAssessment(part.rate_per_s * 3600, _shortfall(part, streams), lead_times_s[name])
            for name, part in cell.parts.items()
        },
        figures,
    )


def _machine(
    machine: Machine, plan: Credits | None, unbounded_by: str | None, week_s: float
) -> MachineAssessment:
    whole, machine = machine, with_rates(machine)
    chooses = len(machine.operations) > 1 and not machine.overloaded
    rule = plan.rule if plan else rule_for(machine) if chooses else None
    paper = None if machine.overloaded or machine.waits_for_setters else paper_bounds(as_planned(machine))
    changeovers = with_last_pieces(
        plan.changeovers if plan else estimated_changeovers(machine), whole, week_s
    )
    return MachineAssessment(
        machine.load,
        machine.overloaded,
        machine.policy_name,
        rule.name if rule else machine.rule,
        rule.cycle if rule and rule.name == "wheel" else None,
        paper.cost_lower_bound if paper else None,
        paper.stock_upper_bound if paper else None,
        paper.work_upper_bound_s if paper else None,
        plan.figures if plan else {},
        None if machine.overloaded else changeovers.per_s * week_s,
        None if machine.overloaded else changeovers.share,
        unbounded_by,
    )


def _shortfall(part: Part, streams: Streams) -> int | None:
    lag = streams.finished[part.name].lag
    if part.from_store and not part.route:  # It is produced when it is drawn.
        lag = sum(streams.levels[buffer] for buffer in part.assembled_in)
    lag += part.rate_per_s * part.wait_after_s * part.leaves
    return math.ceil(lag - 1e-6) if math.isfinite(lag) else None


def _lead_times_s(
    cell: Cell, plans: Mapping[str, Credits], credits: Mapping[str, float]
) -> dict[str, float | None]:
    """Little's law on the mean lag.

    Pieces left over at the worst coincidence of two plans stay for good, so every operation but the last
    adds its peak credit and not its mean.
    """
    figures = {name: run for plan in plans.values() for name, run in plan.figures.items()}
    peaks = {name: run.peak_credit for name, run in figures.items() if name in credits}
    peaks |= {
        name: 0.0 for name in credits if cell.operations[name].machine not in plans or not credits[name]
    }
    streams = Streams(cell, peaks, whole_pieces=False)
    lags: dict[str, float] = {}
    for name, part in cell.parts.items():
        if part.route:
            lags[name] = streams.finished[name].lag - _below_peak(part, figures)
    without_route = {
        n: [s.name for s in streams.sources[n] if not s.route] for n in cell.parts if n not in lags
    }
    for (name,) in reversed(components(without_route)):
        lags[name] = sum(gain(source, name) * lags[source.name] for source in streams.sources[name])
    return {
        name: lag / rate + cell.parts[name].wait_after_s
        if (rate := cell.parts[name].rate_per_s) and math.isfinite(lag)
        else None
        for name, lag in lags.items()
    }


def _below_peak(part: Part, figures: Mapping[str, PlanFigures]) -> float:
    """How far the mean lag is below the worst, at the end of the route.

    The last planned run makes that up. A slower machine after it, which simply runs, makes up less.
    """
    slowest = 0.0
    for step in reversed(part.steps):
        slowest = max(slowest, *(operation.load for operation in step))
        if runs := [(figures[o.name], o.load) for o in step if o.name in figures]:
            return sum((run.peak_credit - run.mean_credit) * (1 - slowest) / (1 - load) for run, load in runs)
    return 0.0
