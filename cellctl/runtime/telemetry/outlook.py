"""What a status says of the future: when the piece in the machine is done, and which jobs come next."""

from cellctl.cell.model import Operation
from cellctl.control.core import Controller
from cellctl.control.forecast import Expected, forecast
from cellctl.control.outcomes import PendingCommand
from cellctl.control.state import State
from cellctl.policy.needs import crowded_from
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.messages import STATUS_EVERY_S, Activity, NextJob, RunStatus

_SHORTEST_SHIFT_S = 8 * 3600


class Outlook:
    """It remembers what it saw for the last status."""

    def __init__(self) -> None:
        self._load: tuple[int, int] | None = None
        self._worked_s = self._looked_s = 0.0
        self._expected: list[Expected] = []
        self._premises: object = None
        self._link_s = self._work_s = 0.0

    def run(self, scanner: Scanner, activity: Activity) -> RunStatus | None:
        job, work = scanner.step.state.job, scanner.step.state.exchange.work
        operation = job and scanner.config.controller.machine.by_name.get(job.operation)
        if not (operation and work and work.is_run):
            return None
        worked_s = self._time_load(work, operation, activity == "running", scanner.now.work_s)
        is_loaded = work.accepted and (activity == "running" or (activity != "starved" and worked_s > 0))
        return RunStatus(
            seq=work.command.seq,
            made=work.made,
            loaded=max(0, min(operation.batch, work.command.quota - work.made)) if is_loaded else 0,
            load_s=operation.run_s(1),
            load_left_s=operation.run_s(1) - worked_s,
        )

    def next_jobs(self, scanner: Scanner, run: RunStatus | None) -> list[NextJob]:
        """A shift of short jobs takes milliseconds, so a count that changes does not have it done again."""
        state, now = scanner.step.state, scanner.now
        premises = (state.decisions, state.exchange.seq, state.asked_for, state.job is None)
        if premises != self._premises or now.link_s - self._link_s >= STATUS_EVERY_S / 2:
            self._expected = _forecast(scanner, run)
            self._premises, self._link_s, self._work_s = premises, now.link_s, now.work_s
        age_s = now.work_s - self._work_s
        return [
            NextJob(
                operation=it.operation,
                in_s=max(0.0, it.in_s - age_s),
                changeover_s=it.changeover_s,
                quota=it.quota,
            )
            for it in self._expected
        ]

    def _time_load(self, run: PendingCommand, operation: Operation, working: bool, work_s: float) -> float:
        """How long the piece or batch has been worked on. A PLC reports only finished ones."""
        load = (run.command.seq, run.made)
        if self._load is None or self._load[0] != load[0]:  # It may have begun long before it is first seen.
            self._worked_s = max(0.0, work_s - run.started_s - run.used * operation.time_s)
        elif self._load != load:
            self._worked_s = 0.0
        elif working:
            self._worked_s += work_s - self._looked_s
        self._load, self._looked_s = load, work_s
        return min(self._worked_s, operation.run_s(1))


def _forecast(scanner: Scanner, run: RunStatus | None) -> list[Expected]:
    controller, calendar, state = scanner.config.controller, scanner.clock.calendar, scanner.step.state
    shift_s = max(
        [_SHORTEST_SHIFT_S, *(it.end_s - it.start_s for it in (calendar.shifts if calendar else ()))]
    )
    counts, begun_s = dict(scanner.snapshot.counts), 0.0
    job, work = state.job, state.exchange.work
    if run and job and work and not job.cancel_reason and scanner.mode != "shadow":
        operation = controller.machine.by_name[job.operation]
        # Starving uses a batch's time up piece by piece.
        begun_s = work.used % operation.batch * operation.time_s if job.starve_s else 0.0
        begun_s += run.load_s - run.load_left_s if run.loaded else 0.0
        taken = run.loaded
        if scanner.mode == "operator" and job.quota is not None:  # No piece is reported before the last.
            begun_s = min(scanner.now.work_s - work.started_s, work.planned_s)
            taken = max(taken, int(begun_s / operation.time_s))
        for buffer in operation.buffers:
            if (count := counts.get(buffer.name)) is not None:
                counts[buffer.name] = count + buffer.for_pieces(taken)
    if controller.machine.for_orders:
        counts |= _as_planned(controller, state, counts)
    return forecast(controller, state, counts, scanner.now.work_s, horizon_s=shift_s, begun_s=begun_s)


def _as_planned(controller: Controller, state: State, counts: dict[str, int | None]) -> dict[str, int]:
    """The planner has the steps before this machine deliver in time for its needs."""
    machine, needs, made = controller.machine, controller.settings.needs, state.ledger.made or {}
    planned = {}
    for buffer in (it for it in machine.buffers if not it.is_store):
        if (count := counts.get(buffer.name)) is not None:
            wanted = buffer.for_pieces(needs.total(buffer.operation) - made.get(buffer.operation, 0))
            full_at = machine.full_at.get(buffer.name)  # A crowded rack would start its job at once.
            planned[buffer.name] = max(count, min(wanted, crowded_from(full_at) - 1) if full_at else wanted)
    return planned
