"""The jobs that a machine is expected to do next, so that tooling can be fetched."""

from dataclasses import dataclass

from cellctl.control.core import Controller
from cellctl.control.levels import level
from cellctl.control.state import State
from cellctl.policy.choice import PolicyInput, clearing_quota


@dataclass(frozen=True)
class Expected:
    operation: str
    in_s: float
    changeover_s: float
    quota: int


def forecast(
    controller: Controller, state: State, counts: dict[str, int | None], work_s: float, jobs: int = 3
) -> list[Expected]:
    """Asks the policy itself, supposing steady arrivals and that everything takes its planned time."""
    machine = controller.machine
    operations = machine.by_name
    known = {name: level(operation, counts, state.ledger.owed) for name, operation in operations.items()}
    levels = {name: float(sets) for name, sets in known.items() if sets is not None}
    ledger = state.ledger.copy()
    stores = {name: operations[name].rate_per_s for name in ledger.owed}
    current = controller.set_up_for(state.exchange.seen) if state.exchange.seen else None
    at_s = work_s

    def carry_out(name: str, before_s: float, quota: int | None, until_empty: bool) -> int:
        nonlocal at_s
        operation = operations[name]
        if quota is None or until_empty:
            waiting = levels.get(name, 0.0) + operation.rate_per_s * before_s
            emptying = max(0, clearing_quota(operation, waiting))
            quota = emptying if quota is None else min(quota, emptying)
        span_s = before_s + operation.run_s(quota)
        at_s += span_s
        for other in levels:
            levels[other] += operations[other].rate_per_s * span_s - (quota if other == name else 0)
        ledger.add_demand(stores, ledger.owed_at_s + span_s, True)
        ledger.count_made(name, quota, operation.time_s)
        return quota

    if (job := state.job) is None or job.cancel_reason:
        ledger.cancel()
    else:
        ledger.settle(machine)
        work = state.exchange.work
        if work is not None and not work.is_run:
            before_s = max(0.0, work.started_s + work.planned_s - work_s)
        else:
            before_s = max(0.0, job.start_s - work_s) + machine.changeover_s(current, job.operation)
        left = job.quota and job.quota - job.used - (work.used if work else 0)
        carry_out(job.operation, before_s, left, not job.starve_s)
        current = job.operation

    expected = []
    asked_for = state.asked_for
    for _ in range(jobs if len(operations) > 1 else 0):
        whole = {name: max(0, int(levels[name])) if name in levels else None for name in operations}
        seen = PolicyInput(at_s, whole, current, asked_for, state.setbacks.barred)
        if (choice := controller.policy.decide(ledger, seen)) is None:
            break
        ledger.commit(choice.commitment)
        ledger.settle(machine)
        changeover_s = machine.changeover_s(current, choice.operation)
        quota = carry_out(
            choice.operation, choice.start_s - at_s + changeover_s, choice.quota, not choice.starve_s
        )
        expected.append(Expected(choice.operation, choice.start_s - work_s, changeover_s, quota))
        current, asked_for = choice.operation, None
    return expected
