"""The next command, if there is to be one."""

import math
from collections.abc import Mapping

from cellctl.cell.model import Machine
from cellctl.control.events import Commanded, Decided, JobDropped
from cellctl.control.handshake import (
    ACCEPTED,
    DOWN_STATES,
    READY_STATES,
    RUN,
    SETUP,
    STOP,
    Command,
    PlcStatus,
)
from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.job import Job
from cellctl.control.policy_input import policy_input
from cellctl.control.state import State, Step, Waiting
from cellctl.policy.choice import PolicyInput, owed_pieces
from cellctl.policy.protocol import Policy
from cellctl.policy.room import Room, worth_waiting

_WORTH_REPLANNING_S = 1.0
"""Less is the time that a command takes."""


class Dispatcher:
    def __init__(self, machine: Machine, settings: Settings, policy: Policy) -> None:
        self._machine = machine
        self._settings = settings
        self._policy = policy
        self.operations = {settings.recipes[name]: name for name in machine.by_name}
        """By recipe."""
        most = settings.max_quota
        self._largest_quotas = {o.name: o.in_packs(most) or most for o in machine.operations}

    def set_up_for(self, state: State) -> str | None:
        plc = state.exchange.seen
        return None if plc is None or state.stripped else self.operations.get(plc.recipe)

    def act(self, step: Step, inputs: Inputs, plc: PlcStatus, now: Now) -> Waiting | None:
        """Gives the reason, if no work is being asked for."""
        state = step.state
        exchange, job = state.exchange, state.job
        if not plc.remote:
            return "manual"
        if plc.owner == 0:
            return "link"  # The PLC has not heard our heartbeat yet.
        if exchange.stop is not None:
            step.command = exchange.repeat(plc, now, self._settings)
            return None
        unwanted: Waiting | None = (
            "held" if state.held_by is not None else None if now.working else "off_shift"
        )
        if (until_s := state.setbacks.pause_until_s) is not None:
            step.wake_by_link(until_s)
            return unwanted or "refused"
        if job is not None and job.phase != "waiting":
            if job.starve_s and self._policy.gives_way_from:
                self._give_way(step, job, inputs, plc, now)
            self._supervise(step, job, plc, now, bool(unwanted or job.cancel_reason))
            return None
        if unwanted and plc.is_running and (plc.ack_seq == plc.active_seq or plc.answer != ACCEPTED):
            self._send(step, Command(0, STOP), plc, now, None)  # A run from before the journal was lost.
            return None
        if unwanted and job is not None and job.cancel_reason is not None and self._machine.for_orders:
            self._give_up(step, job, job.cancel_reason, now)  # Another machine may be waiting for its tool.
        if plc.state in DOWN_STATES:
            return "down"
        if unwanted or inputs.inhibited:
            return unwanted or "inhibited"
        if not plc.is_free:
            return "busy"

        rooms = state.racks.rooms(self._machine, inputs) if self._machine.outlets else {}
        if job is not None and job.cancel_reason is not None:
            self._give_up(step, job, job.cancel_reason, now)
        elif rooms and job is not None and (room := rooms.get(job.operation)) is not None and not room.pieces:
            operation, done = self._machine.by_name[job.operation], 0 if job.starve_s else job.used
            if worth_waiting(self._machine, operation, room, done, now.work_s):
                return _wait_for_room(step, [room])
            self._give_up(step, job, f"there is no more room in {room.rack}", now)
        elif (
            job is not None
            and job.looks_from
            and job.idles_at(now.work_s)
            and _reaches(inputs, job.looks_from)
        ):
            self._give_up(step, job, "more pieces have come", now)
        elif job is not None and self._may_start_sooner(job, inputs, rooms, now):
            self._reconsider(step, job, inputs, now, rooms)
        if state.job is None and (waiting := self._decide(step, inputs, now, rooms)):
            return waiting
        assert state.job is not None
        if now.work_s < state.job.start_s:
            step.wake_by_work(state.job.start_s)
            step.wake_from = state.job.looks_from or self._policy.looks_from
            return "plan"
        self._start(step, state.job, plc, now, rooms.get(state.job.operation))
        if state.job.starve_s and self._policy.gives_way_from:
            self._give_way(step, state.job, inputs, plc, now)
        return None

    def _may_start_sooner(self, job: Job, inputs: Inputs, rooms: dict[str, Room], now: Now) -> bool:
        if not job.idles_at(now.work_s):
            return False
        if _reaches(inputs, self._policy.looks_from):
            return True
        return job.idle_for == "budget" and any(room.is_full for room in rooms.values())

    def _reconsider(self, step: Step, job: Job, inputs: Inputs, now: Now, rooms: dict[str, Room]) -> None:
        state, policy = step.state, self._policy
        seen = policy_input(self._machine, state, inputs.counts, self.set_up_for(state), now.work_s, rooms)
        present = state.ledger.copy()
        present.end_wait(policy.rates_per_s, now.work_s)
        if not policy.may_end_wait(present, seen, job.idle_for):
            return
        choice = policy.decide(present, seen)
        latest_s = now.work_s if seen.full else job.start_s - _WORTH_REPLANNING_S
        if choice is not None and choice.commitment.clock_s <= now.work_s and choice.start_s <= latest_s:
            self._give_up(step, job, "there is work that can start sooner", now, waited=True)
        elif (at_s := policy.next_look_s(present, seen)) < math.inf:
            step.wake_by_work(at_s)

    def _give_way(self, step: Step, job: Job, inputs: Inputs, plc: PlcStatus, now: Now) -> None:
        """No machine sits out a run in front of a backlog."""
        state, machine = step.state, self._machine
        if job.phase != "running" or job.cancel_reason:
            return
        if not _reaches(inputs, self._policy.gives_way_from):
            step.wake_from = self._policy.gives_way_from
            return
        step.wake_by_work(now.work_s + max(job.starve_s, machine.by_name[job.operation].setup_s))
        if plc.starved:
            rooms, present = state.racks.rooms(machine, inputs), state.ledger.copy()
            present.settle(self._policy.rates_per_s, math.inf, now.work_s)
            seen = policy_input(machine, state, inputs.counts, job.operation, now.work_s, rooms)
            if self._policy.gives_way(present, seen):
                job.cancel("it has no pieces, and other work is waiting")

    def _supervise(self, step: Step, job: Job, plc: PlcStatus, now: Now, unwanted: bool) -> None:
        exchange = step.state.exchange
        work = exchange.work
        assert work is not None
        if work.accepted:
            # New needs may have cut the job's quota below the command's.
            cut = not unwanted and work.command.quota > job.left(self._machine.by_name[job.operation].batch)
            must_stop = (unwanted or cut) and job.phase == "running"
        else:
            # The command may still be on its way. A later number makes the PLC ignore it, or end it.
            must_stop = unwanted or (work.is_run and plc.recipe != work.command.recipe)
        if must_stop:
            job.commanded(STOP)
            self._send(step, Command(0, STOP), plc, now, None)
        elif plc.state in READY_STATES:
            step.command = exchange.repeat(plc, now, self._settings)

    def _give_up(self, step: Step, job: Job, reason: str, now: Now, waited: bool = False) -> None:
        state = step.state
        job.take("given_up")
        state.job = None
        if job.begun:
            state.ledger.settle(self._policy.rates_per_s, job.used, now.work_s)
        elif waited:
            state.ledger.end_wait(self._policy.rates_per_s, now.work_s)
        else:
            state.ledger.cancel()
        step.emit(JobDropped(job.number, job.operation, reason))

    def _decide(self, step: Step, inputs: Inputs, now: Now, rooms: dict[str, Room]) -> Waiting | None:
        state, machine, ledger = step.state, self._machine, step.state.ledger
        seen = policy_input(machine, state, inputs.counts, self.set_up_for(state), now.work_s, rooms)
        choice = self._policy.decide(ledger, seen)
        # A wait for the others must not outlast the bar that is its cause, so it is not committed.
        if choice is None or (choice.start_s > now.work_s and (seen.barred or self._short(seen))):
            if choice is not None:
                step.wake_by_work(choice.start_s)
            return self._stand_by(step, seen, rooms)
        ledger.commit(choice.commitment)
        state.setbacks.new_job()
        state.decisions += 1
        if seen.asked_for is not None:
            state.asked_for = None
        name = choice.operation
        state.job = Job(
            state.decisions,
            name,
            choice.quota,
            choice.starve_s,
            choice.start_s,
            choice.reason,
            "waiting",
            choice.idle_for,
            is_for_needs=choice.is_for_needs,
            looks_from=choice.looks_from,
        )
        if step.recorded:
            step.emit(
                Decided(
                    state.decisions,
                    name,
                    choice.quota,
                    choice.reason,
                    machine.policy_name,
                    self._policy.rule_name,
                    seen.current,
                    seen.levels,
                    choice.commitment.credits,
                    choice.scores,
                    choice.late_s,
                    choice.extra_s,
                    choice.start_s - now.work_s,
                    {name: room.pieces for name, room in rooms.items()} or None,
                    ledger.is_recovering or None,
                )
            )
        return None

    def _short(self, seen: PolicyInput) -> list[str]:
        return [name for name, room in seen.rooms.items() if self._policy.waits_for_room(name, room)]

    def _stand_by(self, step: Step, seen: PolicyInput, rooms: dict[str, Room]) -> Waiting:
        setbacks = step.state.setbacks
        step.wake_from = self._policy.awaited(step.state.ledger, seen)
        for until_s in setbacks.barred.values():
            step.wake_by_link(until_s)
        for name, owed in step.state.ledger.owed.items():
            lot, rate = self._machine.by_name[name].lot, self._policy.rates_per_s.get(name)
            if rate and owed_pieces(owed) < lot:
                step.wake_by_work(seen.now_s + (lot - owed) / rate)
        if cramped := [
            room
            for name, room in rooms.items()
            if (not room.pieces or name in seen.short_of_room or name in self._short(seen))
            and seen.levels[name] != 0
        ]:
            return _wait_for_room(step, cramped)
        if setbacks.barred.keys() & setbacks.refusals.keys():
            return "refused"
        return "count_unknown" if None in seen.levels.values() else "pieces"

    def _start(self, step: Step, job: Job, plc: PlcStatus, now: Now, room: Room | None) -> None:
        recipe = self._settings.recipes[job.operation]
        if (current := self.set_up_for(step.state)) != job.operation:
            command = Command(0, SETUP, recipe)
            planned_s = self._machine.changeover_s(current, job.operation)
        else:
            operation = self._machine.by_name[job.operation]
            quota = self._largest_quotas[job.operation]
            if room is not None:
                quota = min(quota, room.pieces)
            quota = int(min(quota, job.left(operation.batch)))
            command = Command(0, RUN, recipe, quota, job.starve_s)
            planned_s = operation.run_s(quota)
        job.commanded(command.code)
        self._send(step, command, plc, now, job, planned_s)

    def _send(
        self, step: Step, command: Command, plc: PlcStatus, now: Now, job: Job | None, planned_s: float = 0.0
    ) -> None:
        until_empty = job is not None and job.quota is None and command.code == RUN
        step.command = sent = step.state.exchange.send(command, plc, now, planned_s, until_empty)
        if step.recorded:
            operation, number = (job.operation, job.number) if job else (None, None)
            step.emit(Commanded(sent.seq, sent.boots, sent.code, operation, number, sent.recipe, sent.quota))


def _reaches(inputs: Inputs, counts: Mapping[str, int]) -> bool:
    return any((inputs.counts.get(name) or 0) >= count for name, count in counts.items())


def _wait_for_room(step: Step, rooms: list[Room]) -> Waiting:
    step.full_racks = tuple(dict.fromkeys(room.rack for room in rooms))
    for room in rooms:
        if room.clearer_s is not None:
            step.wake_by_work(room.clearer_s)
    return "room"
