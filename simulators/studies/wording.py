"""Figures as the terminal and the reports both write them."""

from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Any

from cellctl.cell.model import Cell
from cellctl.cell.names import some

ACTIVITIES = ("running", "changeover", "starved", "idle", "no_room", "blocked", "down", "no_setter", "off")
LUMPS = "Long runs were simulated in lumps of pieces. --no-lumps moves each piece by itself."
MEANINGS = {
    "backoff": "follows each machine's own plan, and idles when it is ahead. Only it bounds each buffer.",
    "clear": "runs an operation until its buffer is empty. Where routes loop, stock can grow without limit.",
    "supervised": "clears too, but cuts long runs short and serves long buffers first. It is safe on loops.",
    "auto": "is the rule that cellctl check picks for each machine.",
    "index": "takes what is most overdue, for what its changeover costs.",
    "clb": "takes the most pieces due.",
    "clw": "takes the most work due.",
    "caf": "takes the quickest changeover among operations with a fair share of the pieces due.",
    "wheel": "goes round the operations in a fixed order.",
}
"""Of the policies and the rules."""


def number(value: float) -> str:
    """About four figures, or every whole digit."""
    if abs(value) >= 999.5 or value == round(value):
        return f"{round(value):,}"
    return f"{value:.4g}" if abs(value) >= 1 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(fraction: float) -> str:
    return "<1%" if 0 < fraction < 0.005 else f"{fraction:.0%}"


def with_interval(figures: Mapping[str, Any], key: str) -> str:
    low, high = figures.get(f"{key}_ci95", (0, 0))
    half = float(f"{(high - low) / 2:.2g}")
    return number(figures[key]) + (f" ± {number(half)}" if half else "")


def day(moment: str) -> str:
    """From ISO 8601."""
    at = datetime.fromisoformat(moment)
    return f"{at:%A %Y-%m-%d}" + f" at {at:%H:%M}" * (at.time() != time())


def day_and_month(day: date) -> str:
    return f"{day.day} {day:%b}"


def minute(moment: str) -> str:
    """From ISO 8601, in its own zone. A date stays a date."""
    return moment[:16].replace("T", " ")


def scheduling(cell: Cell) -> str:
    """Such as "backoff, rule auto"."""
    if cell.for_orders:
        return "the run-out rule"
    pairs = dict.fromkeys(f"{it.policy_name}, rule {it.rule}" for it in cell.working_machines)
    return some(pairs, "; ")
