"""Every alarm that a controller can raise: how urgent it is, what it does to the machine, what to do."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class AlarmKind:
    title: str
    priority: Literal["high", "medium", "low"]
    consequence: str
    action: str


ALARMS = {
    "link_lost": AlarmKind(
        "Link lost",
        "high",
        "The machine finishes its piece and stops until the link is back.",
        "Check the PLC's power and network cable.",
    ),
    "tags_moved": AlarmKind(
        "PLC's tags have moved",
        "high",
        "Nothing is written to that PLC, and its values are unknown.",
        "Tell the controls engineer: since a download, the site file's addresses name other variables.",
    ),
    "second_controller": AlarmKind(
        "Second controller",
        "high",
        "Another controller has this machine. This one writes nothing.",
        "Stop one of the two controllers.",
    ),
    "machine_fault": AlarmKind(
        "Machine fault",
        "high",
        "No work starts until the machine is ready.",
        "Clear the fault and reset the machine at its own panel.",
    ),
    "journal_failed": AlarmKind(
        "Journal can't be written",
        "high",
        "Decisions can't be recorded. Unless the site file says to go on, no new work starts.",
        "Have the edge box's disk checked, and space freed.",
    ),
    "journal_lost": AlarmKind(
        "Journal lost or damaged",
        "medium",
        "The machine goes on working. If what a store was owed is lost, it counts from zero.",
        "Enter what each store is owed. Have the edge box's disk checked.",
    ),
    "clock_wrong": AlarmKind(
        "Clock is wrong",
        "medium",
        "Shifts, dates and records follow a time counted on from the last good one, which may be late.",
        "Have the computer's clock set, and its battery checked.",
    ),
    "disk_slow": AlarmKind(
        "Disk is slow",
        "medium",
        "Each command waits for its record, so the machine stands longer between jobs.",
        "Have the edge box's disk or SD card checked, and replaced if it is worn.",
    ),
    "no_answer": AlarmKind(
        "PLC does not answer",
        "high",
        "The command is repeated until the PLC answers.",
        "Have the PLC's handshake block and the tags' write access checked.",
    ),
    "not_heard": AlarmKind(
        "PLC does not hear the controller",
        "high",
        "No work starts until the PLC hears the controller's heartbeat.",
        "Have the PLC's handshake block, and write access to CtlId and CtlBeat, checked.",
    ),
    "not_ready": AlarmKind(
        "Machine not ready",
        "medium",
        "No work starts until the machine is idle.",
        "Bring the machine to idle at its own panel.",
    ),
    "piece_not_found": AlarmKind(
        "Pieces not found",
        "medium",
        "The machine is sent to pieces that it can't find, and may change over for nothing.",
        "Compare the count with the rack, and check the machine's feed.",
    ),
    "command_refused": AlarmKind(
        "Command refused",
        "medium",
        "It is tried again. After three failures other work goes first.",
        "See the reason, and check the machine's recipe and permissions.",
    ),
    "count_unknown": AlarmKind(
        "Count unknown",
        "medium",
        "Under backoff the plan goes on. Under other policies no new job is chosen.",
        "Check the sensor and its connection.",
    ),
    "changeover_overdue": AlarmKind(
        "Changeover overdue",
        "medium",
        "The run waits until the changeover is finished.",
        "Finish the changeover and confirm it, or call for help.",
    ),
    "run_overdue": AlarmKind(
        "Run overdue",
        "medium",
        "The run is stopped after its piece, and the next job is chosen afresh.",
        "Check whether the machine is jammed or running slowly.",
    ),
    "above_capacity": AlarmKind(
        "Buffer full",
        "medium",
        "The machine before it waits for room, or does other work.",
        "Get this machine working, or run this operation next.",
    ),
    "count_too_high": AlarmKind(
        "Count above capacity",
        "medium",
        "Nothing is made for this rack until its count is below its capacity.",
        "Compare the count with the rack. If it is right, tell the production engineer.",
    ),
    "room_unknown": AlarmKind(
        "Room unknown",
        "medium",
        "The machine fills the places that were last known to be free, and then waits.",
        "Check the PLC or sensor that counts this rack, and this controller's access to it.",
    ),
    "above_bound": AlarmKind(
        "Buffer above its bound",
        "low",
        "Runs are made longer until the backlog has gone.",
        "Nothing, if a machine was stopped. If it lasts, tell the production engineer.",
    ),
    "drift": AlarmKind(
        "Differs from the cell file",
        "low",
        "The bounds no longer hold.",
        "Tell the production engineer, who can correct the cell file.",
    ),
    "left_behind": AlarmKind(
        "Left behind by the new cell file",
        "medium",
        "These pieces are in no plan any more.",
        "Enter what is still owed at the machine that now makes it. Take stranded pieces off their racks.",
    ),
    "overloaded": AlarmKind(
        "More demand than time",
        "low",
        "The machine works all it can, and a backlog builds until demand falls.",
        "Tell the planner, who can move demand or add hours.",
    ),
    "needs_stale": AlarmKind(
        "No news from the planner",
        "medium",
        "The machine works off the needs that it has, and learns of no new or cancelled order.",
        "Have the HMI's server, the broker, and their cell file checked.",
    ),
    "stock_unknown": AlarmKind(
        "Finished stock unknown",
        "medium",
        "The planner reckons from the last count, and takes the forecast for what has been shipped since.",
        "Check the sensor and its connection.",
    ),
    "cell_refused": AlarmKind(
        "New cell file refused",
        "medium",
        "The machine goes on with the cell file that it had.",
        "Tell the production engineer, who can mend the file and reload it.",
    ),
}
