"""The alarms that only the HMI can notice, beside the controllers' own."""

from cellctl.control.alarms import ALARMS, AlarmKind

_OWN_ALARMS = {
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
