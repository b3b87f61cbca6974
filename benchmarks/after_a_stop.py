"""Stock after a long stop, on random cells whose racks are as large as `cellctl check` asks.

Run `python -m benchmarks.after_a_stop [FIRST_SEED CELLS] [--racks 1.5]`. It is not part of
`make benchmarks`, as it takes some minutes. Times are a sixth of a plant's: changeovers of 2 to 10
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
MOST = 1.3
THREE_WEEKS_ON = 1.5 + 21


class After(NamedTuple):
    stock_over_calm: float
    on_plan: bool


def after_a_stop(seed: int, racks: float) -> After | None:
    """Three weeks after it. None if the cell is not guaranteed."""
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
        """Over two days: stock, also with what is owed (a store hides a backlog), and if none is clearing."""
        from_s = (day - 1) * DAY_S
        simulation = simulation_of(cell, from_s + 2 * DAY_S, scenario, bounds=bounds, warmup_s=from_s)
        run = simulation.run()
        on_plan = not any(link.state.ledger.is_recovering for link in simulation.links.values())
        return (run["wip_mean"], run["wip_mean"] + fmean(run.get("owed_by_tenth", [0]))), on_plan

    calm, _ = held(5)
    stopped, on_plan = held(THREE_WEEKS_ON, stops((busiest, DAY_S, DAY_S / 2)))
    if (
        max(map(truediv, stopped, calm)) > MOST
    ):  # Most calm cells have settled by day 5, and some take longer.
        calm, _ = held(THREE_WEEKS_ON)
    return After(max(map(truediv, stopped, calm)), on_plan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, nargs="?", default=7000)
    parser.add_argument("cells", type=int, nargs="?", default=30)
    parser.add_argument("--racks", type=float, default=1.0, help="times what check asks for")
    arguments = parser.parse_args()
    seeds, found = range(arguments.first_seed, arguments.first_seed + arguments.cells), []
    with Pool() as pool:
        results = pool.imap(partial(after_a_stop, racks=arguments.racks), seeds)
        for seed, result in zip(seeds, results, strict=True):
            if result is not None:
                found.append(result)
                if result.stock_over_calm > MOST:
                    print(f"seed {seed}: {result.stock_over_calm:.2f} times calm stock", flush=True)
    within, on_plan = sum(it.stock_over_calm <= MOST for it in found), sum(it.on_plan for it in found)
    print(f"After three weeks, of {len(found)} cells: {within} within {MOST}, {on_plan} on their plans.")


if __name__ == "__main__":
    main()
