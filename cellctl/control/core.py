"""The controller: a state machine without I/O or clock, driven alike live, in simulation and in replay."""

import math
from collections.abc import Mapping
from typing import Any

from cellctl.cell.model import Machine
from cellctl.control.alarm_rules import active_alarms, count_alarms, machine_alarms
from cellctl.control.dispatch import Dispatcher
from cellctl.control.events import (
    AlarmCleared,
    AlarmRaised,
    CommandRefused,
    Finished,
    HandedToRemote,
    MadeAgain,
    PlcRestarted,
    SetUpByHand,
    TakenToManual,
)
from cellctl.control.exchange import Exchange
from cellctl.control.handshake import RUN, Code, Loss, PlcStatus
from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.job import Job
from cellctl.control.levels import level
from cellctl.control.operators import count_hand_work, count_pieces, take_request
from cellctl.control.outcomes import (
    Accepted,
    CommandOutcome,
    Ended,
    Lost,
    Outcome,
    Overdue,
    Progressed,
    Refused,
    Restarted,
    Retooled,
    Switched,
    Uncommanded,
)
from cellctl.control.state import Alarm, State, Step
from cellctl.policy.rates import within_capacity
from cellctl.policy.select import policy_for

_OF_WORK = (Ended, Progressed, Accepted, Overdue, Lost)


class Controller:
    def __init__(self, machine: Machine, settings: Settings) -> None:
        excess = machine.load / within_capacity(machine).load if machine.overloaded else 1.0
        self.machine = machine = within_capacity(machine)
        self.settings = settings
        self.policy = policy_for(machine, settings.steady_bounds or settings.bounds, settings.needs)
        self._dispatcher = Dispatcher(machine, settings, self.policy)
        self.set_up_for = self._dispatcher.set_up_for
        self._rates = rates = self.policy.rates_per_s
        self._stores = {o.name: excess * rates.get(o.name, 0.0) for o in machine.operations if o.from_store}
        self._fills = machine.fills
        self._has_store = any(buffer.is_store for buffer in machine.buffers)
        self._count_alarms = count_alarms(machine, settings)
        low: dict[str, float] = dict(self.policy.notes_above)
        for _, buffer, above, _ in self._count_alarms:
            low[buffer.name] = min(low.get(buffer.name, math.inf), math.inf if above is None else above)
        self._low = list(low.items())

    def step(self, state: State, inputs: Inputs, now: Now) -> Step:
        """`state` is left as it was."""
        return self.advance(state.copy(), inputs, now)

    def advance(self, state: State, inputs: Inputs, now: Now, recorded: bool = True) -> Step:
        """`step`, for a caller that has no more use for the state before it."""
        step, plc, setbacks = Step(state, recorded), inputs.plc, state.setbacks
        state.ledger.add_demand(self._stores, now.work_s, state.handed_over if self._stores else False)
        if setbacks.barred or setbacks.pause_until_s is not None:
            setbacks.expire(now.link_s)
        calm = not state.alarms and self._all_low(inputs.counts)
        for request in inputs.requests:
            take_request(step, request, self.machine, now)

        outcomes, no_contact = state.exchange.read(plc, now, self.settings)
        for outcome in outcomes:
            if type(outcome) is Ended or isinstance(outcome, _OF_WORK):
                self._follow_job(step, outcome, inputs, now)
            else:
                self._follow(step, outcome, inputs, now)
        for name, pieces in inputs.rejected.items() if inputs.rejected else ():
            if state.ledger.take_back(name, pieces):
                step.emit(MadeAgain(name, pieces))
        # Pieces that are counted before they are known to be made would later be taken to be on the way.
        if self._fills and not ((work := state.exchange.work) and work.is_run and not work.made):
            state.racks.read(self._fills, inputs, now.work_s)
        if plc is None or no_contact:
            step.waiting = no_contact
        else:
            if state.job is not None and state.job.phase == "running":
                self._note_lowest(state, state.job, inputs)
            if self._stores and (state.hand_work or not plc.remote):
                count_hand_work(step, self.machine, inputs.counts, plc.remote, now)
            step.waiting = self._dispatcher.act(step, inputs, plc, now)
            if not calm or setbacks.not_found:
                self._note_counts(state, inputs, now)
        if step.waiting or setbacks.stall or not calm:
            setbacks.note_stall(_stall(step, plc), now.link_s)

        if calm and no_contact is None:
            alarms = machine_alarms(state, now, self.settings)
        else:
            alarms = active_alarms(state, inputs, now, no_contact, self._count_alarms, self.settings)
        if alarms != state.alarms:
            _announce(step, alarms)
        self._wake(step, now)
        return step

    def _all_low(self, counts: Mapping[str, Any]) -> bool:
        """As nearly always, every count is known and too low to matter. That is quick to find out."""
        try:
            for name, low in self._low:
                if counts[name] > low:
                    return False
        except (KeyError, TypeError):  # A count is not wired, or unknown.
            return False
        return not self._has_store

    def adopt(self, state: State, keep_wait: bool = False) -> State:
        """A state from another version of the cell file, less what does not hold under this one."""
        state, known = state.copy(), self.machine.by_name
        state.ledger.keep_only(self.machine, self._rates)
        state.setbacks.keep_only(known)
        state.racks.keep_only(self.machine.fills)
        state.hand_work = {name: work for name, work in state.hand_work.items() if name in self._stores}
        state.asked_for = state.asked_for if state.asked_for in known else None
        if (job := state.job) is not None:
            if job.operation not in known:
                job.cancel("the cell file no longer has it")
            elif not keep_wait and job.idles_at(state.ledger.owed_at_s):
                job.cancel("the files or the demand changed before it began")
        if self.machine.for_orders:
            self._take_needs(state)
        return state

    def _take_needs(self, state: State) -> None:
        """A job that has begun goes on, as far as it is still needed."""
        needs, job, work = self.settings.needs, state.job, state.exchange.work
        state.ledger.take_needs(needs)
        current = self.set_up_for(state)
        state.stripped |= current is not None and self.machine.by_name[current].tool in needs.tools_elsewhere
        if job is None or job.cancel_reason or job.quota is None:
            return
        operation, used = self.machine.by_name[job.operation], job.used + (work.used if work else 0)
        if job.operation not in needs.orders and operation.tool is not None:
            job.cancel("its tool is wanted elsewhere")
        elif job.is_for_needs:
            rest = self.policy.rest_of_run(state.ledger, job.operation, state.ledger.owed_at_s)
            wanted = math.ceil(min(job.quota, used + rest))
            quota = max(operation.lot, operation.in_packs(wanted + operation.multiple - 1)) if wanted else 0
            if quota <= used:
                job.cancel("the new needs have no more for it now")
            job.quota = min(job.quota, max(1, quota))

    def take_over(self, state: State, now: Now) -> State:
        """A state from another mode, whose commands were never this PLC's."""
        state = state.copy()
        if (job := state.job) is not None and (work := state.exchange.work) is not None:
            self._note_sent(state, job.operation, work.command.quota - work.made, Inputs(None, {}), now)
            job.follow(Lost(work, Loss.OVERTAKEN))
        if job is not None:
            job.cancel("the controller's mode was changed")
            if job.phase == "ended":
                self._close(state, job, now)
        state.exchange = Exchange(state.exchange.seq)
        return state

    def _follow(self, step: Step, outcome: Outcome, inputs: Inputs, now: Now) -> None:
        state = step.state
        job, work = state.job, state.exchange.work
        match outcome:
            case Restarted(boots):
                step.emit(PlcRestarted(boots))
            case Switched(remote):
                step.emit(HandedToRemote() if remote else TakenToManual())
            case Retooled(recipe):
                operation = self._dispatcher.operations.get(recipe)
                step.emit(SetUpByHand(recipe, operation))
                state.stripped = False
                if job is not None and job.operation != operation:
                    job.cancel("the machine was set up for something else by hand")
            case Uncommanded(recipe, pieces):
                if (operation := self._dispatcher.operations.get(recipe)) is not None:
                    self._note_sent(state, operation, pieces, inputs, now)
                    if operation in self._stores:
                        count_pieces(state, operation, pieces, now)
                    else:
                        state.ledger.count_made(operation, pieces)
            case Refused(command, answer) if command.code == Code.STOP:
                step.emit(CommandRefused(command.seq, Code.STOP, answer))
                state.setbacks.pause(now.link_s + self.settings.answer_s)
                if job is not None and work is not None and job.phase == "stopping":
                    job.commanded(work.command.code)
            case Refused():
                self._follow_job(step, outcome, inputs, now)

    def _follow_job(self, step: Step, outcome: CommandOutcome, inputs: Inputs, now: Now) -> None:
        state, job = step.state, step.state.job
        assert job is not None, "every changeover and run belongs to a job"
        name, setbacks = job.operation, state.setbacks
        if type(outcome) is Ended or type(outcome) is Lost:
            work = outcome.work
            if step.recorded:
                step.emit(_finished(outcome, name, now))
            if work.command.code == RUN:
                self._note_lowest(state, job, inputs)
                if type(outcome) is Lost or not (work.made or self.settings.sees_pieces):
                    # It may have made all the rest unseen.
                    self._note_sent(state, name, work.command.quota - work.made, inputs, now)
            elif type(outcome) is Ended and outcome.worked:
                state.stripped = False
            went_well = type(outcome) is Ended and outcome.worked and not outcome.in_vain
        elif went_well := type(outcome) is Progressed:
            state.ledger.count_made(name, outcome.pieces)
            if name in self.machine.outlets:
                self._note_sent(state, name, outcome.pieces, inputs, now)
        elif type(outcome) is Refused:
            step.emit(CommandRefused(outcome.command.seq, outcome.command.code, outcome.answer, name))
        matters = (not went_well or setbacks.refusals or setbacks.not_found) and name in self.machine.by_name
        if matters and (
            reason := setbacks.follow(outcome, name, job.phase == "stopping", now, self.settings)
        ):
            job.cancel(reason)
        job.follow(outcome)
        if job.phase == "ended":
            self._close(state, job, now)

    def _note_sent(self, state: State, name: str, pieces: int, inputs: Inputs, now: Now) -> None:
        if pieces and name in self.machine.outlets:
            state.racks.sent(self.machine.outlets[name], pieces, inputs, now.work_s)

    def _note_lowest(self, state: State, job: Job, inputs: Inputs) -> None:
        if job.cancel_reason is None:
            counts = inputs.counts | inputs.dips if inputs.dips else inputs.counts
            job.note_level(level(self.machine.by_name[job.operation], counts, state.ledger.owed))

    def _close(self, state: State, job: Job, now: Now) -> None:
        """A plan that ran ahead of the clock would heap up credit for an operation that is being refused."""
        state.job = None
        state.ledger.settle(self._rates, math.inf, now.work_s if state.setbacks.refusals else math.inf)
        if job.lowest is not None and job.operation in state.ledger.behind:
            state.ledger.note_lowest(job.operation, self.machine.by_name[job.operation].in_packs(job.lowest))

    def _note_counts(self, state: State, inputs: Inputs, now: Now) -> None:
        """What the counts say for later decisions."""
        counts, ledger = inputs.counts, state.ledger
        for name in state.setbacks.not_found:
            if level(self.machine.by_name[name], counts, ledger.owed) == 0:
                state.setbacks.found(name)
        self.policy.note(ledger, counts, now.work_s)

    def _wake(self, step: Step, now: Now) -> None:
        exchange = step.state.exchange
        if (at_s := exchange.next_look_s(self.settings)) is not None and math.inf > at_s > now.link_s:
            step.wake_by_link(at_s)
        work, plc = exchange.work, exchange.seen
        if work and work.due_s is not None and plc and work.due_s > now.work_s and not plc.is_halted:
            step.wake_by_work(work.due_s)


def _finished(outcome: Ended | Lost, operation: str, now: Now) -> Finished:
    work, command = outcome.work, outcome.work.command
    ending = outcome.ending if isinstance(outcome, Ended) else outcome.how
    took_s = now.work_s - work.started_s
    return Finished(
        command.seq,
        command.code,
        operation,
        ending,
        work.made,
        work.used,
        took_s,
        work.planned_s,
        work.halted,
    )


def _stall(step: Step, plc: PlcStatus | None) -> str | None:
    """These waits are ordinary for a moment, and nothing else would tell of one that does not end."""
    if plc is None:
        return None
    if plc.owner == 0:
        return "not_heard"
    stuck = step.waiting == "busy" or (("not_ready", "") in step.state.alarms and not plc.is_free)
    return "not_ready" if stuck and not plc.is_running else None


def _announce(step: Step, alarms: tuple[Alarm, ...]) -> None:
    before, after = set(step.state.alarms), set(alarms)
    step.events += [AlarmRaised(*alarm) for alarm in alarms if alarm not in before]
    step.events += [AlarmCleared(*alarm) for alarm in step.state.alarms if alarm not in after]
    step.state.alarms = alarms
