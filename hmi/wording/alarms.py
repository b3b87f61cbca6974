"""The alarms that only the HMI can notice, beside the controllers' own."""

import re
from collections.abc import Collection
from dataclasses import replace

from cellctl.cell.names import some
from cellctl.control.alarms import ALARMS, AlarmKind

_OWN_ALARMS = {
    # Here one of these stands for a whole backlog, which outlasts the level that raised it.
    "above_bound": replace(
        ALARMS["above_bound"], title="Backlog", consequence="Parts are later than planned."
    ),
    "above_capacity": replace(
        ALARMS["above_capacity"],
        title="Backlog fills racks",
        consequence="Parts are later than planned, and a machine before a full rack waits for room.",
    ),
    "controller_silent": AlarmKind(
        "Controller silent",
        "high",
        "Its values are stale. If the controller has stopped, the machine stops after its piece.",
        "Look at the machine. Have its controller and the edge box's network checked.",
    ),
    "controllers_silent": AlarmKind(
        "No controller is heard",
        "high",
        "All values are stale. If the controllers have stopped, the machines stop after their pieces.",
        "Have the edge box and its network checked.",
    ),
    "broker_lost": AlarmKind(
        "Broker lost",
        "high",
        "All values are stale, and no action can be sent. Machines linked through the broker stop.",
        "Have the MQTT broker and its network checked.",
    ),
    "versions_differ": AlarmKind(
        "Cell files differ",
        "medium",
        "Machines plan for different demand, so the bounds may not hold.",
        "Tell the production engineer, who can give every controller and the HMI the same cell file.",
    ),
    "book_held": AlarmKind(
        "Order book held",
        "medium",
        "The cell goes on with the book that it had.",
        "Tell the planner, who can accept or discard the new one on the Orders screen.",
    ),
    "book_lost": AlarmKind(
        "Order book lost",
        "medium",
        "No order is made until a book arrives.",
        "Upload a new export on the Orders screen. Have the HMI's disk checked.",
    ),
    "planner_failed": AlarmKind(
        "Planner has failed",
        "medium",
        "Machines work off the needs that they have. The planner keeps trying.",
        "Tell the production engineer, who can find the cause in the HMI's log.",
    ),
    "move_waits": AlarmKind(
        "Work waits for this machine",
        "medium",
        "No other machine gets its tool or its work until it has given them up.",
        "Get it working. If it will stay out of work, choose Plan without it on the Orders screen.",
    ),
    "history_failed": AlarmKind(
        "History can't be written",
        "medium",
        "Trends and acknowledgements are not being kept. The machines are not affected.",
        "Have the HMI's disk checked, and space freed.",
    ),
    "history_set_aside": AlarmKind(
        "History was damaged",
        "low",
        "A new history has begun. Decisions fill in again from the controllers' journals.",
        "Have the HMI's disk checked.",
    ),
}


OFF = "is off"


def backlog_words(
    cause: str, stopped: str | None, full: Collection[str], over: Collection[str], takes_s: float | None
) -> tuple[str, str]:
    """Its detail, and what to do."""
    found = [
        f"{words}: {some(sorted({*names}), most=4)}."
        for words, names in (("Full", full), ("Above the mark", over))
        if names
    ]
    detail = " ".join(found) or "Every buffer is within its limit at this moment."
    if stopped == OFF:
        return detail, f"{cause} {OFF}, as planned. It catches up when it starts again."
    if takes_s is None and stopped:
        return detail, f"Get {cause} working: it {stopped}."
    if takes_s is None:
        return (
            detail,
            "Tell the production engineer: with this demand and these racks it may never be worked off.",
        )
    takes = f"roughly {_roughly(takes_s)} of work" if takes_s > 0 else "one more round of jobs"
    if stopped:
        return detail, f"Get {cause} working: it {stopped}. Catching up will then take {takes}."
    return (
        detail,
        f"Let it run: catching up should take {takes}. If that grows, tell the production engineer.",
    )


def _roughly(time_s: float) -> str:
    minutes = 10 * max(1, round(time_s / 600))
    return f"{minutes} min" if minutes < 100 else f"{round(time_s / 3600):,} h"


def plain_detail(detail: str) -> str:
    """PackML has a state Held, and these screens a button Hold."""
    return re.sub(
        r"^the PLC's state is (held|holding)$", r"the machine has paused itself (PackML: \1)", detail
    )


def alarm_kind(alarm: str) -> AlarmKind:
    """A newer controller may raise an alarm that this release does not know. It is still shown."""
    return (
        _OWN_ALARMS.get(alarm)
        or ALARMS.get(alarm)
        or AlarmKind(
            alarm.replace("_", " ").capitalize(),
            "medium",
            "This screen is older than the controller, and does not know this alarm.",
            "Look at the machine, and tell the controls engineer.",
        )
    )
