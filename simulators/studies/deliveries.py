"""What a study of a cell for orders says: whether its orders, and its forecast, were met on time."""

from collections.abc import Sequence
from datetime import datetime

from simulators.simulation.model import Summary
from simulators.studies.wording import counted, number, with_interval


def worst_rows(runs: Sequence[Summary]) -> list[Summary]:
    """Each line as it fared in its worst run, with the number of runs in which it was late."""
    return [
        rows[0]
        | {
            "short": max(row["short"] for row in rows),
            "done_at": _latest([row["done_at"] for row in rows]),
            "seeds_late": sum(row["short"] > 0 for row in rows),
        }
        for rows in zip(*(run["orders"]["rows"] for run in runs), strict=True)
    ]


def _latest(moments: Sequence[str]) -> str | None:
    return max(moments, key=datetime.fromisoformat) if all(moments) else None


def is_late(orders: Summary) -> bool:
    return bool(orders["late"] or orders.get("forecast_short"))


def nothing_fell_due(orders: Summary) -> bool:
    return not (orders["due"] or orders.get("forecast_pieces"))


def headline(orders: Summary) -> str:
    """Over several seeds, the figures are means."""
    due, short = counted(orders["due"], "order"), orders.get("forecast_short")
    said = []
    if orders["late"]:
        are = "is" if orders["late"] == 1 else "are"
        pieces = with_interval(orders, "pieces_short")
        which = (
            f"{with_interval(orders, 'late')} of {due}"
            if orders["late"] < 1 or orders["due"] > 1
            else "The one order"
        )
        said.append(f"{which} {are} late, with {pieces} {'piece' if pieces == '1' else 'pieces'} short.")
    elif orders["due"]:
        said.append(f"All {due} are on time." if orders["due"] > 1 else "The one order is on time.")
    if forecast := orders.get("forecast_pieces"):
        of = f"{number(forecast)} pieces of the forecast"
        said.append(f"{number(short)} of the {of} are late." if short else f"All {of} are on time.")
    return " ".join(said) or "No order fell due in this run."
