"""Stock after a long stop, on random cells whose racks are as large as `cellctl check` asks.

Run `python -m benchmarks.after_a_stop [FIRST_SEED CELLS] [--racks 1.25]`. It is not part of
`make benchmarks`, as it takes a quarter of an hour. Times are a sixth of a plant's: changeovers of 2 to 10
minutes, a stop of 12 hours.
"""

import argparse
import math
from functools import partial
from multiprocessing import Pool
from operator import truediv
from statistics import fmean
from typing import NamedTuple

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.outlets import capacities_for, routing_of
from tests.policy.cells import stops
from tests.simulation.rig import simulation_of
from tests.support.random_cells import random_cell, with_racks

DAY_S = 86_400 / 6
MOST = 1.2


class After(NamedTuple):
    stock_over_calm: float
    on_plan: bool


def after_a_stop(seed: int, racks: float) -> tuple[After, After] | None:
    """Three weeks after it, and unless all is well then, six. None if the cell is not guaranteed."""
    cell = random_cell(seed, load=(0.8, 0.8), products=(1, 2), setup_s=(20, 100))
    bounds, raw = buffer_bounds(cell), routing_of(cell.parts).raw
    cell = with_racks(cell, lambda rack, least: None if rack.name in raw else max(least, bounds[rack.name]))
    needs = capacities_for(cell.parts, bounds)
    cell = with_racks(cell, lambda rack, _: rack.capacity and max(rack.capacity, needs[rack.name]))
    if not assess(cell).stable:
        return None
    cell = with_racks(cell, lambda rack, _: rack.capacity and math.ceil(racks * rack.capacity))
    busiest = max(cell.working_machines, key=lambda machine: len(machine.operations)).name

    def held(day: float, scenario: str = "") -> tuple[tuple[float, float], bool]:
        """Over two days: stock, also with what is owed (a store hides a backlog), and if none recovered."""
        from_s = (day - 1) * DAY_S
        simulation = simulation_of(cell, from_s + 2 * DAY_S, scenario, bounds=bounds, warmup_s=from_s)
        run = simulation.run()
        recoveries = filter(None, (link.state.ledger.last_recovery for link in simulation.links.values()))
        on_plan = all(it.returned_s is not None and it.returned_s < from_s for it in recoveries)
        return (run["wip_mean"], run["wip_mean"] + fmean(run.get("owed_by_tenth", [0]))), on_plan

    calm, _ = held(5)

    def after(weeks: int) -> After:
        day = 1.5 + 7 * weeks
        stopped, on_plan = held(day, stops((busiest, DAY_S, DAY_S / 2)))
        ratio = max(map(truediv, stopped, calm))
        # Most calm cells have settled by day 5, and some take longer.
        return After(ratio if ratio <= MOST else max(map(truediv, stopped, held(day)[0])), on_plan)

    soon = after(3)
    return soon, soon if soon.stock_over_calm <= MOST and soon.on_plan else after(6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, nargs="?", default=4000)
    parser.add_argument("cells", type=int, nargs="?", default=200)
    parser.add_argument("--racks", type=float, default=1.0, help="times what check asks for")
    arguments = parser.parse_args()
    seeds, found = range(arguments.first_seed, arguments.first_seed + arguments.cells), []
    with Pool() as pool:
        results = pool.imap(partial(after_a_stop, racks=arguments.racks), seeds)
        for seed, result in zip(seeds, results, strict=True):
            if result is None:
                continue
            found.append(result)
            soon, later = result
            if max(soon.stock_over_calm, later.stock_over_calm) > MOST or not later.on_plan:
                still = "" if later.on_plan else ", and still recovering"
                ratios = f"{soon.stock_over_calm:.2f} times calm stock, later {later.stock_over_calm:.2f}"
                print(f"seed {seed}: {ratios}{still}", flush=True)
    for weeks, cells in zip((3, 6), zip(*found, strict=True), strict=True):
        within, on_plan = sum(it.stock_over_calm <= MOST for it in cells), sum(it.on_plan for it in cells)
        print(
            f"After {weeks} weeks, of {len(cells)} cells: {within} within {MOST}, {on_plan} on their plans."
        )


if __name__ == "__main__":
    main()
