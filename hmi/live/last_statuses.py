"""What was last heard from each controller, and whether it is still fresh."""

from dataclasses import dataclass

from cellctl.runtime.telemetry.messages import Status
from hmi.timing import CONTROLLER_STALE_S

LATEST_TIME = 2.0**34
"""Five centuries on. Later times, like larger numbers below, would overflow dates and SQLite."""
LARGEST = 2**53


@dataclass
class Heard:
    status: Status
    heard_s: float
    """Monotonic, like the other times whose names end in `_s`."""
    heard_at: float
    since_s: float
    """When this unbroken series of statuses began."""
    since_at: float
    """The same by the controller's clock, which dates its records."""
    stale: bool = False
    rival_s: float | None = None
    """When a second controller of this machine was last heard."""


class LastStatuses:
    def __init__(self, now_s: float) -> None:
        self.machines: dict[str, Heard] = {}
        self.unreadable: dict[str, str] = {}
        """By machine, why its last status could not be used."""
        self.started_s = now_s
        self.connected = False
        self.broker_changed_s = now_s
        self.broker_problem = ""
        self._aged_s = now_s

    def hear(self, status: Status, now_s: float, now: float) -> bool:
        """False for the status of a second controller, while the first is alive."""
        _check_sizes(status)
        self.unreadable.pop(status.machine, None)
        last = self.machines.get(status.machine)
        heard = Heard(status, now_s, now, now_s, status.at)
        if last is not None and not last.stale:
            if status.session == last.status.session:
                heard.since_s, heard.since_at, heard.rival_s = last.since_s, last.since_at, last.rival_s
            elif status.waiting == "second_controller" and last.status.waiting != "second_controller":
                last.rival_s = now_s
                return False
        self.machines[status.machine] = heard
        return True

    def broker(self, problem: str | None, now_s: float) -> None:
        if self.connected != (problem is None):
            self.connected, self.broker_changed_s = problem is None, now_s
        self.broker_problem = problem or ""

    def age(self, now_s: float) -> list[str]:
        """The machines that have just gone stale."""
        if now_s - self._aged_s > CONTROLLER_STALE_S:
            self.broker_changed_s = now_s  # It was the HMI that stood still: no cause to blame anyone yet.
        self._aged_s = now_s
        gone = [
            name
            for name, heard in self.machines.items()
            if not heard.stale and (not self.connected or now_s - heard.heard_s > CONTROLLER_STALE_S)
        ]
        for name in gone:
            self.machines[name].stale = True
        return gone

    def fresh(self, machine: str) -> Heard | None:
        heard = self.machines.get(machine)
        return None if heard is None or heard.stale else heard


def _check_sizes(status: Status) -> None:
    numbers: list[float | None] = [status.beat, status.last_record]
    for buffer in status.buffers.values():
        numbers += [buffer.count, buffer.bound, buffer.owed]
    if (job := status.job) is not None:
        numbers += [job.quota, job.made, job.used, job.elapsed_s, job.planned_s]
    if (run := status.run) is not None:
        numbers += [run.made, run.loaded, run.load_left_s]
    for later in status.next_jobs:
        numbers += [later.in_s, later.changeover_s, later.quota]
    if any(number is not None and abs(number) >= LARGEST for number in numbers):
        raise ValueError("a number in it is too large")
    if not (0 <= status.at < LATEST_TIME and 1e-3 <= status.speed <= 1e9):
        raise ValueError("its time or speed is impossible")
    if not 0 < len(status.session) <= 500 or len(status.journal) > 500:
        raise ValueError("its session or journal has an impossible name")
