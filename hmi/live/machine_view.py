"""One machine as the screens show it."""

from cellctl.cell.model import Machine
from cellctl.policy.choice import owed_pieces
from cellctl.runtime.telemetry.messages import Status
from hmi.live.cell_clock import CellClock
from hmi.live.coming import changeovers, expected_at, resumes_at
from hmi.live.last_statuses import Heard
from hmi.views import Cause, MachineView, Resting
from hmi.wording.machine import doing, shown_activity, state_words, why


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


def machine_view(
    machine: Machine,
    heard: Heard | None,
    clock: CellClock,
    cause: tuple[str, str] | None,
    resting: dict[str, Resting],
) -> MachineView:
    status = heard.status if heard else None
    return MachineView(
        name=machine.name,
        stale=heard is None or heard.stale,
        activity=shown_activity(status) if status else "unknown",
        cause=cause and Cause(machine=cause[0], sentence=cause[1]),
        state=state_words(status) if status else "Not heard",
        sentence=doing(status, in_shifts=clock.calendar is not None)
        if status
        else "Nothing has been heard from this machine's controller yet.",
        why=why(status) if status else None,
        levels=levels(machine, status),
        resting=resting,
        next_at=[expected_at(heard, job.in_s, clock) for job in heard.status.next_jobs] if heard else [],
        resumes_at=resumes_at(heard, clock) if heard else None,
        changeovers=changeovers(machine, heard, clock) if heard else [],
        heard_at=heard.heard_at if heard else None,
        status=status,
    )
