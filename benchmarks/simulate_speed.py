"""`cellctl simulate` against a plain SimPy model, and against itself at ten times the duration.

Run `python -m benchmarks.simulate_speed`. Times are process time, the best of three, taken in turns.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from benchmarks.simpy_cell import SimpyCell
from cellctl.cell.load import load_cell
from simulators.virtual import Simulation

CELLS = Path(__file__).parents[1] / "examples" / "cells"
AGAINST_SIMPY = (("loop", 50_000.0), ("paint-line", 15 * 86_400.0))
SHORT_S = 20_000.0


def timed(*jobs: Callable[[], float]) -> list[tuple[float, float]]:
    """For each job, its best time and its result."""
    best = [(math.inf, 0.0)] * len(jobs)
    for _ in range(3):
        for index, job in enumerate(jobs):
            start_s = time.process_time()
            result = job()
            best[index] = min(best[index], (time.process_time() - start_s, result))
    return best


def peak_bytes(job: Callable[[], float]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def simulating(name: str, duration_s: float) -> Callable[[], float]:
    cell = load_cell(CELLS / f"{name}.toml").scheduled("backoff", "index")
    return lambda: float(Simulation(cell, duration_s).run()["wip_mean"])


def against_simpy(name: str, duration_s: float) -> bool:
    cell = load_cell(CELLS / f"{name}.toml")
    (own_s, own_stock), (simpy_s, simpy_stock) = timed(
        simulating(name, duration_s), lambda: SimpyCell(cell).mean_stock(duration_s)
    )
    print(
        f"{name}, {duration_s:,.0f} s: simulate {own_s:.2f} s, SimPy {simpy_s:.2f} s,"
        f" {simpy_s / own_s:.1f} times as fast; mean stock {own_stock:,.1f} and {simpy_stock:,.1f}"
    )
    return simpy_s >= 2 * own_s and math.isclose(own_stock, simpy_stock, rel_tol=0.01)


def ten_times_as_long() -> bool:
    jobs = simulating("loop", SHORT_S), simulating("loop", 10 * SHORT_S)
    (short_s, _), (long_s, _) = timed(*jobs)
    short_bytes, long_bytes = map(peak_bytes, jobs)
    print(
        f"loop, {SHORT_S:,.0f} s and ten times that: {short_s:.2f} s and {long_s:.2f} s,"
        f" {long_s / short_s:.1f} times as long; peak memory {short_bytes / 1e3:,.0f} kB"
        f" and {long_bytes / 1e3:,.0f} kB"
    )
    return long_s <= 13 * short_s and long_bytes <= 1.1 * short_bytes


def main() -> None:
    met = [*(against_simpy(*case) for case in AGAINST_SIMPY), ten_times_as_long()]
    if not all(met):
        sys.exit("simulate missed a target: twice SimPy's speed, the same stock, linear time, level memory.")


if __name__ == "__main__":
    main()
