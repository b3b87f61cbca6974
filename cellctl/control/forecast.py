"""The jobs that a machine is expected to do next, so that tooling can be fetched."""

import math
from dataclasses import dataclass

from cellctl.control.core import Controller
from cellctl.control.inputs import Inputs
from cellctl.control.levels import level
from cellctl.control.policy_input import policy_input
from cellctl.control.racks import Racks
from cellctl.control.state import State
from cellctl.policy.choice import clearing_quota

_MOST_JOBS = 50
"""Each is a decision, and a status must not hold up the scan."""


@dataclass(frozen=True)
class Expected:
    operation: str
    in_s: float
    changeover_s: float
    quota: int


def forecast(
    controller: Controller,
    state: State,
    counts: dict[str, int | None],
    work_s: float,
    jobs: int = 3,
    horizon_s: float = 0.0,
    begun_s: float = 0.0,
) -> list[Expected]:
    """So many jobs, and more until one starts beyond the horizon. The policy is asked as for a decision.

    The piece or batch in the machine was begun `begun_s` ago, and `counts` include it.
    """
    machine, policy, ahead = controller.machine, controller.policy, _Ahead(controller, state, counts, work_s)
    state, ledger = ahead.state, ahead.state.ledger
    current = controller.set_up_for(state)
    if (job := state.job) is None or job.cancel_reason:
        ledger.cancel()
    else:
        ledger.settle(policy.rates_per_s)
        work = state.exchange.work
        if work is not None and not work.is_run:
            before_s = max(0.0, work.started_s + work.planned_s - work_s)
        else:
            before_s = max(0.0, job.start_s - work_s) + machine.changeover_s(current, job.operation)
        left = job.quota and job.quota - job.used - (work.used if work else 0)
        ahead.carry_out(job.operation, before_s - begun_s, left, not job.starve_s)
        ahead.wait(max(0.0, work_s - ahead.at_s))
        current = job.operation

    expected: list[Expected] = []
    while len(machine.operations) > 1 and len(expected) < _MOST_JOBS:
        inputs = ahead.inputs()
        rooms = state.racks.rooms(machine, inputs)
        choice = policy.decide(
            ledger, policy_input(machine, state, inputs.counts, current, ahead.at_s, rooms)
        )
        if choice is None and ahead.at_s < work_s + horizon_s:  # Pieces or room may come.
            ahead.wait(horizon_s / _MOST_JOBS)
            continue
        if choice is None:
            break
        ledger.commit(choice.commitment)
        ledger.settle(policy.rates_per_s)
        changeover_s = machine.changeover_s(current, choice.operation)
        before_s = choice.start_s - ahead.at_s + changeover_s
        quota = ahead.carry_out(choice.operation, before_s, choice.quota, not choice.starve_s)
        expected.append(Expected(choice.operation, choice.start_s - work_s, changeover_s, quota))
        current, state.asked_for, state.decisions = choice.operation, None, state.decisions + 1
        if len(expected) >= jobs and choice.start_s >= work_s + horizon_s:
            break
    return expected


class _Ahead:
    """The racks as they would be if the other machines worked steadily, and this one as planned."""

    def __init__(
        self, controller: Controller, state: State, counts: dict[str, int | None], work_s: float
    ) -> None:
        self.state, self.at_s = state.copy(), work_s
        self._machine, self._rates = controller.machine, controller.policy.rates_per_s
        self._counts = counts
        self._known = {name: float(count) for name, count in counts.items() if count is not None}

    def inputs(self) -> Inputs:
        inputs = Inputs(None, self._counts | {name: max(0, int(it)) for name, it in self._known.items()})
        self.state.racks = Racks(trusting=self.state.racks.trusting)
        self.state.racks.read(self._machine.fills, inputs, self.at_s)
        return inputs

    def carry_out(self, name: str, before_s: float, quota: int | None, until_empty: bool) -> int:
        operation, ledger = self._machine.by_name[name], self.state.ledger
        self.wait(before_s)
        inputs, outlets = self.inputs(), self._machine.outlets.get(name, ())
        if quota is None or until_empty:
            emptying = max(0, clearing_quota(operation, level(operation, inputs.counts, ledger.owed) or 0))
            quota = emptying if quota is None else min(quota, emptying)
        if (room := self.state.racks.room(outlets, inputs)) is not None:  # It empties while it is filled.
            quota = min(quota, max(0, clearing_quota(operation, room.pieces)))
        changes = {b.name: -float(b.per_piece) for b in operation.buffers if not b.is_store}
        changes |= {it.rack.name: it.places / it.pack for it in outlets if it.certain}
        for rack in changes.keys() & self._known.keys():
            self._known[rack] += changes[rack] * quota
        self.wait(operation.run_s(quota))
        ledger.count_made(name, quota)
        return quota

    def wait(self, span_s: float) -> None:
        machine, known, ledger = self._machine, self._known, self.state.ledger
        self.at_s += span_s
        ledger.add_demand(
            {it: self._rates.get(it, 0.0) for it in ledger.owed}, max(ledger.owed_at_s, self.at_s), True
        )
        for buffer in machine.buffers:
            fed_here = buffer.name in machine.fills and machine.fills[buffer.name].certain
            if buffer.name in known and not (buffer.is_store or fed_here):
                come = self._rates.get(buffer.operation, 0.0) * buffer.per_piece * span_s
                known[buffer.name] = min(known[buffer.name] + come, buffer.capacity or math.inf)
        for name, outlet in machine.fills.items():
            if name in known and outlet.certain and outlet.emptied_by != machine.name:
                known[name] = max(0.0, known[name] - outlet.rack.rate_per_s * span_s)
