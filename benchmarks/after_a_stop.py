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

from cellctl.analysis.assessment import assess
from cellctl.analysis.bounds import buffer_bounds
from cellctl.cell.outlets import capacities_for, routing_of
from tests.policy.cells import stops
from tests.simulation.rig import simulation_of
from tests.support.random_cells import random_cell, with_racks

DAY_S = 86_400 / 6
MOST = 1.2


def stock_over_calm(seed: int, racks: float) -> tuple[float, float] | None:
    """Three weeks after the stop, and if that is too much, after six. None if the cell is not guaranteed."""
    cell = random_cell(seed, load=(0.8, 0.8), products=(1, 2), setup_s=(20, 100))
    bounds, raw = buffer_bounds(cell), routing_of(cell.parts).raw
    cell = with_racks(cell, lambda rack, least: None if rack.name in raw else max(least, bounds[rack.name]))
    needs = capacities_for(cell.parts, bounds)
    cell = with_racks(cell, lambda rack, _: rack.capacity and max(rack.capacity, needs[rack.name]))
    if not assess(cell).stable:
        return None
    cell = with_racks(cell, lambda rack, _: rack.capacity and math.ceil(racks * rack.capacity))
    busiest = max(cell.working_machines, key=lambda machine: len(machine.operations)).name

    def held(day: float, scenario: str = "") -> tuple[float, float]:
        """Over two days: stock, and stock with what is owed, since a store hides a backlog."""
        run = simulation_of(
            cell, (day + 1) * DAY_S, scenario, bounds=bounds, warmup_s=(day - 1) * DAY_S
        ).run()
        return run["wip_mean"], run["wip_mean"] + fmean(run.get("owed_by_tenth", [0]))

    calm = held(5)

    def after(weeks: int) -> float:
        day = 1.5 + 7 * weeks
        stopped = held(day, stops((busiest, DAY_S, DAY_S / 2)))
        ratio = max(map(truediv, stopped, calm))
        # Most calm cells have settled by day 5, and some take longer.
        return ratio if ratio <= MOST else max(map(truediv, stopped, held(day)))

    soon = after(3)
    return soon, soon if soon <= MOST else after(6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, nargs="?", default=4000)
    parser.add_argument("cells", type=int, nargs="?", default=200)
    parser.add_argument("--racks", type=float, default=1.0, help="times what check asks for")
    arguments = parser.parse_args()
    seeds, found = range(arguments.first_seed, arguments.first_seed + arguments.cells), []
    with Pool() as pool:
        results = pool.imap(partial(stock_over_calm, racks=arguments.racks), seeds)
        for seed, ratios in zip(seeds, results, strict=True):
            if ratios is None:
                continue
            found.append(ratios)
            if ratios[0] > MOST:
                print(f"seed {seed}: {ratios[0]:.2f} times calm stock, later {ratios[1]:.2f}", flush=True)
    soon, later = (sum(ratios[at] <= MOST for ratios in found) for at in (0, 1))
    print(f"Of {len(found)} guaranteed cells, {soon} are within {MOST} after three weeks, {later} after six.")


if __name__ == "__main__":
    main()
