"""What a machine will do next, on the wall clock: its changeovers, and the end of its idle time."""

from cellctl.cell.model import Machine
from hmi.live.cell_clock import CellClock
from hmi.live.last_statuses import Heard
from hmi.live.setters import Turn
from hmi.views import Changeover


def expected_at(heard: Heard, in_s: float, clock: CellClock) -> float | None:
    return clock.after(heard.heard_at, in_s, heard.status.speed)


def _delay_s(turn: Turn, index: int) -> float:
    return turn.delays_s[index] if index < len(turn.delays_s) else 0.0


def next_at(heard: Heard, clock: CellClock, turn: Turn) -> list[float | None]:
    jobs = enumerate(heard.status.next_jobs, 1)
    return [expected_at(heard, job.in_s + _delay_s(turn, index), clock) for index, job in jobs]


def resumes_at(heard: Heard, clock: CellClock, turn: Turn, is_off: bool) -> float | None:
    """A machine that `is_off` by its own hours starts again with them."""
    status, job = heard.status, heard.status.job
    if is_off:
        return expected_at(heard, 0.0, clock)
    if status.activity not in ("idle", "off_shift") or status.waiting not in ("plan", "pieces", "off_shift"):
        return None
    if job is not None:
        in_s = (job.planned_s or 0.0) if job.phase == "waiting" else 0.0
        return expected_at(heard, in_s + _delay_s(turn, 0), clock)
    return next(iter(next_at(heard, clock, turn)), None)


def changeovers(machine: Machine, heard: Heard, clock: CellClock, turn: Turn) -> list[Changeover]:
    status, job = heard.status, heard.status.job

    def to(
        name: str, at: float | None, takes_s: float | None, quota: int | None, under_way: bool = False
    ) -> Changeover:
        # The controller may have another version of the cell file.
        operation = machine.by_name.get(name)
        return Changeover(
            operation=name,
            part=operation.part if operation else None,
            family=operation.family if operation else None,
            under_way=under_way,
            at=at,
            takes_s=takes_s,
            quota=quota,
        )

    found = []
    if job is not None and job.phase == "changeover":
        waits = turn.call if turn.call and turn.call.place else None
        found.append(to(job.operation, waits.at if waits else None, job.planned_s, job.quota, not waits))
    elif job is not None and job.phase == "waiting" and job.operation != status.set_up_for:
        known = job.operation in machine.by_name
        takes_s = machine.changeover_s(status.set_up_for, job.operation) if known else None
        at = expected_at(heard, (job.planned_s or 0.0) + _delay_s(turn, 0), clock)
        found.append(to(job.operation, at, takes_s, job.quota))
    later = zip(status.next_jobs, next_at(heard, clock, turn), strict=True)
    found += [to(it.operation, at, it.changeover_s, it.quota) for it, at in later]
    return [changeover for changeover in found if changeover.takes_s != 0]
