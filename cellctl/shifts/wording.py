"""The report's figures in words, for the terminal and the page."""

from datetime import datetime
from typing import Any

from cellctl.cell.names import some

STATE_WORDS = {
    "running": "Running",
    "changeover": "Changeover",
    "down": "Down",
    "starved": "Starved",
    "blocked": "Blocked",
    "no_room": "No room",
    "idle": "Idle",
    "off": "Off, as planned",
    "unknown": "Unknown",
}
TOO_FAST = (
    "It runs faster than the cell file says, so the file's times are wrong. `cellctl learn` mends them."
)


def period(it: dict[str, Any]) -> str:
    start, end = (datetime.fromisoformat(it[key]) for key in ("start", "end"))
    day = "" if start.date() == end.date() else f"{end:%a %Y-%m-%d} "
    return f"{start:%a %Y-%m-%d %H:%M} to {day}{end:%H:%M}" + ("" if it.get("whole", True) else ", in part")


def hours(seconds: float) -> str:
    """As hours and minutes, which line up in a column."""
    minutes = round(seconds / 60)
    return f"{minutes // 60}:{minutes % 60:02}"


def number(value: int | None) -> str:
    return "?" if value is None else f"{value:,}"


def percent(share: float | None) -> str:
    return "?" if share is None else f"{share:.0%}"


def oee(machine: dict[str, Any]) -> str:
    if machine["oee"] is None and machine["oee_at_most"] is not None:
        return f"at most {percent(machine['oee_at_most'])}"
    return percent(machine["oee"])


def orders(shift: dict[str, Any]) -> list[str]:
    def listed(rows: list[dict[str, Any]]) -> str:
        return (
            some([f"{it['order']} {it['part']} ({it['quantity']:,})".strip() for it in rows], most=20)
            or "none"
        )

    if "orders" not in shift:
        return []
    return [
        f"Orders finished: {listed(shift['orders']['finished'])}",
        f"Fell late: {listed(shift['orders']['late'])}",
    ]
