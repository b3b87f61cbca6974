"""The racks that a cell needs under a scenario, found by simulation.

Each inner rack goes the same fraction of the way from what its bound needs to its peak without any limit. The
least fraction is found at which, seed by seed, the cell holds about as much as it would with unlimited racks.
Under random stops that is the edge, and a worse month falls behind, so the racks then go a little further.

With orders, one run takes the place of the bound, and racks are enough when they make no more orders late.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from cellctl.analysis.bounds import buffer_bounds
from cellctl.analysis.loads import require_capacity
from cellctl.analysis.runs import places_for_a_run
from cellctl.cell.book import Book
from cellctl.cell.capacities import text_with_capacities
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell, PolicyName
from cellctl.cell.outlets import capacities_for, routing_of
from cellctl.errors import CellctlError, InputError
from simulators.scenario import ScenarioFile
from simulators.simulation.model import Summary
from simulators.simulation.timeline import Timeline
from simulators.simulation.virtual import Simulation
from simulators.studies.deliveries import nothing_fell_due
from simulators.studies.findings import scenario_loads
from simulators.studies.parallel import Progress, run_all
from simulators.studies.settling import backlog_by_tenth, follows_demand
from simulators.studies.study import run_model

_FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.5, 4.0, 8.0, 16.0)
_MARGIN = 0.2
_AT_ONCE = 2
"""Fractions tried together. It is fixed, so that the findings do not depend on the number of cores."""
_WARMUP = 1 / 6
_MORE_STOCK, _MORE_AT_THE_END, _PIECES = 1.05, 1.25, 2.0
_AMPLE = 10**9

Capacities = Mapping[str, int | None]
_Racks = tuple[tuple[str, int], ...]


@dataclass
class Trial:
    capacities: dict[str, int]
    runs: dict[int, Summary] = field(default_factory=dict)
    """By seed."""

    @property
    def places(self) -> int:
        return sum(self.capacities.values())

    @property
    def waited_for_room(self) -> bool:
        return any(it.get("no_room_s") for run in self.runs.values() for it in run["machines"].values())


@dataclass(frozen=True)
class Sizing:
    cell: Cell
    """With the chosen capacities, in its text too."""
    bounds: Mapping[str, int]
    unlimited: Mapping[int, Summary]
    trials: Sequence[Trial]
    """From the smallest to the chosen one."""
    seeds: range
    fresh_seeds: range

    def output_lost(self, trial: Trial) -> float:
        """As a share of what unlimited racks make on the same seeds."""
        leaving = [name for name, part in self.cell.parts.items() if part.leaves]
        made, could = (
            sum(runs[seed]["parts"][name]["produced"] for seed in trial.runs for name in leaving)
            for runs in (trial.runs, self.unlimited)
        )
        return max(0.0, 1 - made / could) if could else 0.0


@dataclass(frozen=True)
class Search:
    cell: Cell
    policy: PolicyName | None
    duration_s: float
    scenario: ScenarioFile
    seeds: range
    fresh_seeds: range
    jobs: int | None = None
    lumps: bool = True
    book: Book | None = None

    @property
    def usual_runs(self) -> int:
        return 2 * (len(self.seeds) + len(self.fresh_seeds)) + 2 * _AT_ONCE - 1

    def run(self, progress: Progress) -> Sizing:
        # The racks go into the cell file, so their bounds are those of all dates to come.
        cell = Timeline(self.cell, self.scenario).reached(self.cell, math.inf).scheduled(self.policy)
        raw = routing_of(cell.parts).raw
        inner = [name for name, buffer in cell.buffers.items() if not buffer.is_store and name not in raw]
        # The file's racks may be what overloads a crew.
        require_capacity(self._with_dates_to_come(dict.fromkeys(inner)) if cell.crews else cell)
        self._require_time(cell)
        bounds = {} if cell.for_orders else buffer_bounds(cell)

        def simulate(tasks: Sequence[tuple[Capacities, int]]) -> list[Summary]:
            return run_all(lambda task, told: self._one(*task, bounds, told), tasks, progress, self.jobs)

        every_seed = [*self.seeds, *self.fresh_seeds]
        unlimited = dict(
            zip(every_seed, simulate([(dict.fromkeys(inner), s) for s in every_seed]), strict=True)
        )
        self._require_level(cell, unlimited)
        least = places_for_a_run(cell) if cell.for_orders else bounds
        sizes = self._sizes(inner, least, [unlimited[seed] for seed in self.seeds])
        fractions = {tuple(sizes(fraction).items()): fraction for fraction in _FRACTIONS}
        if cell.crews:
            fractions = self._enough_for_crews(fractions)
        trials = [Trial(dict(capacities)) for capacities in fractions]

        def first_keeps_up(together: Sequence[Trial], seeds: range) -> bool:
            wanted = [(it, seed) for it in together for seed in seeds if seed not in it.runs]
            for (it, seed), run in zip(wanted, simulate([(t.capacities, s) for t, s in wanted]), strict=True):
                it.runs[seed] = run
            return all(_keeps_up(together[0].runs[seed], unlimited[seed]) for seed in seeds)

        for at, (trial, fraction) in enumerate(zip(trials, fractions.values(), strict=True)):
            together = [trial] if trial.runs else trials[at : at + _AT_ONCE]
            if not (first_keeps_up(together, self.seeds[:1]) and first_keeps_up([trial], self.seeds[1:])):
                continue
            tried = trials[: at + 1]
            if self.fresh_seeds and trial.waited_for_room:
                tried.append(Trial(sizes(fraction + _MARGIN)))
            if first_keeps_up(tried[-1:], self.fresh_seeds):
                sized = self._with(tried[-1].capacities)
                return Sizing(sized, bounds, unlimited, tried, self.seeds, self.fresh_seeds)
        raise CellctlError(_never_enough(cell, trials[-1]))

    def _with_dates_to_come(self, capacities: Capacities) -> Cell:
        return Timeline(self.cell, self.scenario).reached(self._with(capacities), math.inf)

    def _enough_for_crews(self, fractions: dict[_Racks, float]) -> dict[_Racks, float]:
        """Without the first few, whose racks make runs too short for a crew's hours."""
        rest = list(fractions.items())
        while True:
            try:
                require_capacity(self._with_dates_to_come(dict(rest[0][0])))
                return dict(rest)
            except CellctlError:
                if not (rest := rest[1:]):
                    raise

    def _one(self, capacities: Capacities, seed: int, bounds: Mapping[str, int], told: Progress) -> Summary:
        cell = self._with(capacities).scheduled(self.policy)
        return run_model(
            Simulation(
                cell,
                self.duration_s,
                0.0 if cell.for_orders else _WARMUP * self.duration_s,
                self.scenario,
                seed,
                bounds=bounds,
                lumps=self.lumps,
                book=self.book,
            ),
            told,
        )

    def _with(self, capacities: Capacities) -> Cell:
        text = text_with_capacities(self.cell, capacities)
        return replace(parse_cell(text, self.cell.source, self.cell.for_orders), name=self.cell.name)

    def _sizes(
        self, inner: Sequence[str], bounds: Mapping[str, int], unlimited: Sequence[Summary]
    ) -> Callable[[float], dict[str, int]]:
        least = {
            name: max(
                *(self.cell.buffers[name].for_pieces(taker.lot) for taker in self.cell.takers[name]),
                self.scenario.initial_stock.get(name, 0),
            )
            for name in inner
        }
        reserve = dict.fromkeys(inner, 0)
        ample = self._with(dict.fromkeys(inner, _AMPLE))
        for name, outlets in ample.outlets.items():
            for outlet in outlets:
                rack = outlet.rack.name
                least[rack] = max(least[rack], outlet.least_capacity)
                if not outlet.certain:  # Every piece on the way needs a place, wherever it is bound.
                    on_the_way = math.ceil(
                        outlet.rack.transport_s / ample.operations[name].time_s / outlet.pack
                    )
                    reserve[rack] += outlet.places * (1 + on_the_way)
        ends, needed = {}, capacities_for(ample.parts, bounds)
        for name in inner:
            mean, peak = (fmean(run["buffers"][name][key] for run in unlimited) for key in ("mean", "max"))
            low = max(least[name], needed.get(name, math.ceil(mean)))
            # A rack that stays within its bound without a limit must still grow if nothing smaller will do.
            ends[name] = low, max(peak + reserve[name] - low, 0.1 * low)
        return lambda fraction: {name: math.ceil(low + fraction * more) for name, (low, more) in ends.items()}

    def _require_time(self, cell: Cell) -> None:
        loads = scenario_loads(cell, self.scenario, self.duration_s)
        if full := [f"{name} takes {load:.0%}" for name, load in loads.items() if load >= 1]:
            raise CellctlError(
                f"No racks are enough: in this scenario the work on {', on '.join(full)} of the time"
                " in which it can run. Cut its work or its stops."
            )

    def _require_level(self, cell: Cell, unlimited: Mapping[int, Summary]) -> None:
        if cell.for_orders:
            if nothing_fell_due(unlimited[self.seeds[0]]["orders"]):
                raise InputError(
                    "--duration: no order falls due in this time. Lengthen it, or check the start."
                )
            return
        timeline = Timeline(cell, self.scenario)
        reached = timeline.reached(cell, self.duration_s)
        measured_s = timeline.measured_s(self.duration_s, _WARMUP * self.duration_s)
        runs = unlimited.values()
        if any(not run["rising"] or follows_demand(run, reached, timeline, *measured_s) for run in runs):
            return
        loads = scenario_loads(cell, self.scenario, self.duration_s)
        name = max(loads, key=loads.__getitem__)
        raise CellctlError(
            f"No racks are enough: even without any limit, stock is still rising when the run ends."
            f" {name} has the least time to catch up, with a load of {loads[name]:.0%} in this scenario."
            " If the cell only needs longer to settle, lengthen --duration."
        )


def _keeps_up(run: Summary, unlimited: Summary) -> bool:
    if orders := run.get("orders"):
        without = unlimited["orders"]
        return (
            run["deadlock"] is None
            and orders["late"] <= without["late"]
            and all(orders[key] <= _MORE_STOCK * without[key] for key in ("pieces_short", "forecast_short"))
        )
    held, would = backlog_by_tenth(run), backlog_by_tenth(unlimited)
    return (
        run["deadlock"] is None
        and fmean(held) <= _MORE_STOCK * fmean(would) + _PIECES
        and fmean(held[7:]) <= _MORE_AT_THE_END * fmean(would[7:]) + _PIECES
    )


def _never_enough(cell: Cell, largest: Trial) -> str:
    caused: dict[str, float] = {machine.name: 0.0 for machine in cell.working_machines}
    for run in largest.runs.values():
        for machine in run["machines"].values():
            for causes in machine.get("no_room", {}).values():
                for name, seconds in causes.items():
                    caused[name] += seconds
    return (
        f"No racks are enough: with {largest.places:,} places the cell still falls behind, and most"
        f" waiting is for {max(caused, key=caused.__getitem__)}. cellctl check says whether it can lock up."
    )
