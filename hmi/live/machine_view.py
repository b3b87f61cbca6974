"""One machine as the screens show it."""

from cellctl.cell.model import Machine
from cellctl.policy.choice import owed_pieces
from cellctl.runtime.telemetry.messages import Status
from hmi.live.cell_clock import CellClock
from hmi.live.coming import changeovers, next_at, resumes_at
from hmi.live.last_statuses import Heard
from hmi.live.setters import Turn
from hmi.views import Cause, MachineView, Resting
from hmi.wording.machine import doing, off_words, setter_words, shown_activity, state_words, why


def levels(machine: Machine, status: Status | None) -> dict[str, int | None]:
    """A store's count is no backlog, so its level is what demand is owed from it."""
    found: dict[str, int | None] = {}
    for buffer in machine.buffers:
        told = status.buffers.get(buffer.name) if status else None
        if told is not None and buffer.is_store and told.owed is not None:
            found[buffer.name] = buffer.for_pieces(owed_pieces(told.owed))
        else:
            found[buffer.name] = told.count if told else None
    return found


def is_off(machine: Machine, heard: Heard, clock: CellClock) -> bool:
    """By hours of its own. It may then be switched off, so a PLC that is down or silent is nothing odd."""
    if machine.calendar is None or clock.own(machine.calendar).is_working(heard.heard_at):
        return False
    return heard.status.activity in ("off_shift", "unknown", "down")


def machine_view(
    machine: Machine,
    heard: Heard | None,
    clock: CellClock,
    cause: tuple[str, str] | None,
    resting: dict[str, Resting],
    turn: Turn,
) -> MachineView:
    status, clock = heard.status if heard else None, clock.own(machine.calendar)
    activity, state, sentence = _words(machine, heard, clock, turn)
    return MachineView(
        name=machine.name,
        stale=heard is None or heard.stale,
        activity=activity,
        cause=cause and Cause(machine=cause[0], sentence=cause[1]),
        state=state,
        sentence=sentence,
        why=why(status) if status else None,
        levels=levels(machine, status),
        resting=resting,
        next_at=next_at(heard, clock, turn) if heard else [],
        resumes_at=resumes_at(heard, clock, turn, activity == "off_shift" and bool(machine.calendar))
        if heard
        else None,
        changeovers=changeovers(machine, heard, clock, turn) if heard else [],
        setter=turn.call,
        heard_at=heard.heard_at if heard else None,
        status=status,
    )


def _words(machine: Machine, heard: Heard | None, clock: CellClock, turn: Turn) -> tuple[str, str, str]:
    """Its activity, its state and a sentence."""
    if heard is None:
        return "unknown", "Not heard", "Nothing has been heard from this machine's controller yet."
    status, call = heard.status, turn.call
    waits = call is not None and call.place is not None and status.activity == "changeover"
    if machine.calendar and (
        is_off(machine, heard, clock) or (waits and not clock.is_working(heard.heard_at))
    ):
        wall_s = clock.pace.wall_s(heard.heard_at)
        ends_s = [end_s for start_s, end_s in machine.calendar.off if start_s <= wall_s < end_s]
        return "off_shift", *off_words(status, max(ends_s, default=None))
    if call and waits:
        return "no_setter", *setter_words(status, call)
    return shown_activity(status), state_words(status), doing(status, in_shifts=clock.calendar is not None)
