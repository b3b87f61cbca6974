"""Figures as the terminal and the reports both write them."""

from collections.abc import Mapping
from typing import Any

from cellctl.cell.model import Cell
from cellctl.cell.names import some

ACTIVITIES = ("running", "changeover", "starved", "idle", "no_room", "blocked", "down")
LUMPS = "Long runs were simulated in lumps of pieces. --no-lumps moves each piece by itself."


def number(value: float) -> str:
    """About four figures, or every whole digit."""
    if abs(value) >= 999.5 or value == round(value):
        return f"{round(value):,}"
    return f"{value:.4g}" if abs(value) >= 1 else f"{value:.3g}"


def share(fraction: float) -> str:
    return "<1%" if 0 < fraction < 0.005 else f"{fraction:.0%}"


def with_interval(figures: Mapping[str, Any], key: str) -> str:
    low, high = figures.get(f"{key}_ci95", (0, 0))
    half = float(f"{(high - low) / 2:.2g}")
    return number(figures[key]) + (f" ± {number(half)}" if half else "")


def scheduling(cell: Cell) -> str:
    """Such as "backoff, rule auto"."""
    pairs = dict.fromkeys(f"{machine.policy}, rule {machine.rule}" for machine in cell.working_machines)
    return some(pairs, "; ")
