"""What a machine will do next, on the wall clock: its changeovers, and the end of its idle time."""

from cellctl.cell.model import Machine
from hmi.live.cell_clock import CellClock
from hmi.live.last_statuses import Heard
from hmi.views import Changeover


def expected_at(heard: Heard, in_s: float, clock: CellClock) -> float | None:
    return clock.after(heard.heard_at, in_s, heard.status.speed)


def resumes_at(heard: Heard, clock: CellClock) -> float | None:
    status, job = heard.status, heard.status.job
    if status.activity not in ("idle", "off_shift") or status.waiting not in ("plan", "pieces", "off_shift"):
        return None
    if job is not None:
        return expected_at(heard, (job.planned_s or 0.0) if job.phase == "waiting" else 0.0, clock)
    return expected_at(heard, status.next_jobs[0].in_s, clock) if status.next_jobs else None


def changeovers(machine: Machine, heard: Heard, clock: CellClock) -> list[Changeover]:
    status, job = heard.status, heard.status.job

    def to(name: str, in_s: float | None, takes_s: float | None, quota: int | None) -> Changeover:
        # The controller may have another version of the cell file.
        operation = machine.by_name.get(name)
        return Changeover(
            operation=name,
            part=operation.part if operation else None,
            family=operation.family if operation else None,
            under_way=in_s is None,
            at=None if in_s is None else expected_at(heard, in_s, clock),
            takes_s=takes_s,
            quota=quota,
        )

    found = []
    if job is not None and job.phase == "changeover":
        found.append(to(job.operation, None, job.planned_s, job.quota))
    elif job is not None and job.phase == "waiting" and job.operation != status.set_up_for:
        known = job.operation in machine.by_name
        takes_s = machine.changeover_s(status.set_up_for, job.operation) if known else None
        found.append(to(job.operation, job.planned_s or 0.0, takes_s, job.quota))
    found += [to(later.operation, later.in_s, later.changeover_s, later.quota) for later in status.next_jobs]
    return [changeover for changeover in found if changeover.takes_s != 0]
