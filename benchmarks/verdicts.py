"""Figures, each printed beside its target."""

import math
import sys
from collections.abc import Sequence

MISSED = 3
"""The exit status of a benchmark that ran to its end and missed a target."""


def percentile(samples: Sequence[float], percent: float) -> float:
    """By nearest rank, so it is always a value that was measured."""
    return sorted(samples)[math.ceil(len(samples) * percent / 100) - 1]


def spread(samples_s: Sequence[float]) -> str:
    p50, p99, worst = (percentile(samples_s, percent) * 1000 for percent in (50, 99, 100))
    return f"p50 {p50:6.2f} ms   p99 {p99:6.2f} ms   worst {worst:6.1f} ms   {len(samples_s):,} samples"


class Verdicts:
    def __init__(self) -> None:
        self._missed = False

    def at_most(self, what: str, figure: float, target: float, unit: str) -> None:
        hit = figure <= target
        self._missed |= not hit
        print(f"{'hit ' if hit else 'MISS'}  {what}: {figure:.4g}{unit} (target: at most {target:g}{unit})")

    def finish(self) -> None:
        if self._missed:
            sys.exit(MISSED)
