"""What a machine is doing and why, in sentences."""

import math

from cellctl.cell.names import some
from cellctl.cell.units import format_duration
from cellctl.runtime.telemetry.messages import JobStatus, Status
from hmi.views import SetterCall

_STATES = {
    "running": "Running",
    "changeover": "Changing over",
    "starved": "Starved",
    "blocked": "Blocked",
    "down": "Down",
    "idle": "Idle",
    "no_room": "Waiting for room",
    "manual": "In manual",
    "held": "Held",
    "off_shift": "Off shift",
    "unknown": "Unknown",
}
_SHADOW_STATES = {
    "running": "Would run",
    "changeover": "Would change over",
    "starved": "Would wait",
    "idle": "Would idle",
    "no_room": "Would wait for room",
    "held": "Would be held",
}
_PREDICATES = ("Running ", "Changing ", "Waiting ", "Idle ", "Held ", "About ")
_WAITING = {
    "link": "The controller can't reach the machine's PLC, so it does not know what the machine is doing.",
    "second_controller": "Another controller has this machine, so this one is standing by.",
    "manual": "The machine is in manual. Work goes on when it is switched back to remote.",
    "down": "The machine is down. Work goes on when it has been reset at its own panel.",
    "off_shift": "It is outside working hours. Work goes on when the break ends or the next shift starts.",
    "inhibited": "No new work starts, because the controller can't write its journal.",
    "refused": "The machine did not take the last command. It will be tried again in a moment.",
    "busy": "The machine is not ready yet. The next job starts as soon as it is.",
    "count_unknown": "A buffer's count is unknown, so the next job can't be chosen fairly.",
    "pieces": "Nothing is waiting to be made. Work starts when pieces arrive.",
}
_IDLE_FOR = {
    "demand": "it is ahead of demand, and working now would only pile up stock",
    "budget": "changing over now would break its changeover budget",
    "least_run": "too few pieces are due for a run",
}


def pieces(count: int) -> str:
    return f"{count:,} piece{'' if count == 1 else 's'}"


def shown_activity(status: Status) -> str:
    """Controllers publish a wait for room as idle, which readers of the first release's messages know."""
    return "no_room" if status.activity == "idle" and status.waiting == "room" else status.activity


def state_words(status: Status) -> str:
    activity = shown_activity(status)
    if status.held_by is not None and status.mode != "shadow" and activity in ("running", "starved"):
        return "Stopping"
    return (
        _SHADOW_STATES[activity]
        if status.mode == "shadow" and activity in _SHADOW_STATES
        else _STATES[activity]
    )


def doing(status: Status, *, in_shifts: bool) -> str:
    sentence = _doing(status, in_shifts)
    if status.pending_version is not None:
        sentence += " It takes the new files when this job ends, or within the hour."
    if status.mode == "shadow" and sentence.startswith(_PREDICATES):
        return f"It would be {sentence[0].lower()}{sentence[1:]}"
    return sentence


def off_words(status: Status, stop_ends_s: float | None) -> tuple[str, str]:
    """The state and a sentence, for a machine that is outside its own hours or in a planned stop."""
    plc = {"unknown": " Its PLC is not heard.", "down": " Its PLC shows it as down."}.get(status.activity, "")
    if stop_ends_s is None:
        return _STATES["off_shift"], f"It is outside this machine's working hours.{plc}"
    if stop_ends_s == math.inf:
        return "Off", f"It has been taken out of use.{plc}"
    return "Planned stop", f"It is off for a planned stop.{plc}"


def setter_words(status: Status, call: SetterCall) -> tuple[str, str]:
    """The state and a sentence, for a machine whose changeover has yet to begin."""
    assert status.job is not None and call.place is not None
    ahead = call.place - 1
    turn = (
        "It is first in the queue"
        if not ahead
        else f"{ahead} other{' is' if ahead == 1 else 's are'} before it"
    )
    held = f" It is held by {status.held_by}, so it stops after that." * (status.held_by is not None)
    return (
        "Waiting for setter",
        f"Waiting for {call.crew} to change it over to {status.job.operation}. {turn}.{held}",
    )


def why(status: Status) -> str | None:
    if status.job is None:
        return None
    verb = "would be" if status.mode == "shadow" else "was"
    recovering = (
        " A rack has been full, so it works off what waits until that has passed." * status.recovering
    )
    return f"{status.job.operation} {verb} chosen because {plain_reason(status.job.reason)}.{recovering}"


def plain_reason(text: str) -> str:
    """A plan calls for pieces at the rate of demand, so they can be due before any have come."""
    return text.replace("pieces due", "pieces due by the plan (arrived or not)")


def _doing(status: Status, in_shifts: bool) -> str:
    job = status.job
    if status.waiting == "link" and any(alarm.alarm == "not_heard" for alarm in status.alarms):
        return "The machine's PLC does not hear the controller, so it takes no work from it."
    if status.waiting in ("link", "second_controller"):
        return _WAITING[status.waiting]
    if status.activity in ("down", "manual"):
        return _WAITING[status.activity]
    if status.waiting == "held":
        return f"Held by {status.held_by or 'an operator'}. Nothing starts until it is resumed."
    if status.waiting == "room":
        racks = f" in {some(status.full_racks)}" if status.full_racks else ""
        return f"Waiting for room{racks}. It starts no piece that has no place to go."
    if status.waiting == "plan" and job is not None:
        reason = _IDLE_FOR[status.idle_for or "demand"]
        return f"Idle on purpose: {reason}. {job.operation} starts {_start(job.planned_s, in_shifts)}."
    if status.waiting == "pieces" and status.idle_for == "least_run":
        return "Too few pieces are waiting for a run. Work starts when there are enough."
    if status.waiting == "pieces" and (needs := status.needs) is not None:
        if needs.serial == 0:
            return "The planner has sent no needs yet. Work starts when it has."
        if all(total <= needs.made.get(name, 0) for name, total in needs.totals.items()):
            return "No order needs this machine at present. Work starts when the planner has some for it."
    if status.waiting is not None:
        return _WAITING.get(status.waiting, f"Waiting: {status.waiting.replace('_', ' ')}.")
    if job is None or job.phase == "waiting":
        return "About to start the next job."
    if status.mode == "operator" and status.instruction and status.instruction.stop and not status.held_by:
        return "This job has been called off. Stop, and confirm what was done."
    if status.held_by is not None:
        end = "this changeover" if job.phase == "changeover" else "the present piece"
        stop = "Stop, and confirm what was done," if status.mode == "operator" else "It stops"
        return f"Held by {status.held_by}. {stop} after {end}."
    return _working(status, job)


def _start(in_s: float | None, in_shifts: bool) -> str:
    if in_s is None:
        return "shortly"
    if not in_shifts:
        return f"in {format_duration(round(in_s))}"
    # Days of working time would be taken for the calendar's.
    wait = f"{in_s / 3600:,.0f} h" if in_s >= 10 * 3600 else format_duration(round(in_s))
    return f"after {wait} of working time"


def _working(status: Status, job: JobStatus) -> str:
    if job.phase == "changeover":
        then = "until its buffer is empty" if job.quota is None else f"for {pieces(job.quota)}"
        return f"Changing over to {job.operation}, which then runs {then}."
    if status.activity == "blocked":
        return f"There is no room for finished pieces of {job.operation}. It goes on when some are taken."
    if status.activity == "starved":
        waiting = f"Waiting for pieces of {job.operation}."
        if (
            status.policy == "backoff"
            and not status.recovering
            and any(other.operation != job.operation for other in status.next_jobs)
        ):
            return f"{waiting} It stays set up on purpose: leaving early would cost an extra changeover."
        return f"{waiting} It goes on as soon as they arrive."
    if job.quota is None:
        return f"Running {job.operation} until its buffer is empty."
    room = status.rooms.get(job.operation)
    cramped = (
        f" So far there is room for {room:,} more."
        if room is not None and room < job.quota - job.used
        else ""
    )
    return f"Running {pieces(job.quota)} of {job.operation}.{cramped}"
