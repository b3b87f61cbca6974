"""The first half of a step: square what the PLC reports with what was commanded."""

from dataclasses import replace

from cellctl.cell.model import Machine
from cellctl.control.handshake import DOWN_STATES, Answer, Code, Ending, PlcStatus, is_newer, spoken
from cellctl.control.state import Flight, Now, Settings, Step

_MOST_FAILURES = 3
_BARRED_PAUSES = 12
_TRANSIT_FAULTS = (Answer.TOO_OLD, Answer.BAD_CHECK, Answer.NO_HEARTBEAT)
"""These refusals are about the message, not the job: it is worth sending a fresh one at once."""


class Observer:
    def __init__(self, machine: Machine, settings: Settings) -> None:
        self._machine = machine
        self._settings = settings
        self.operations = {settings.recipes[name]: name for name in machine.by_name}

    def in_order(self, step: Step, plc: PlcStatus, now: Now) -> bool:
        """False for a status older than one already seen, unless that lasts, which means a reset PLC."""
        state, seen = step.state, step.state.seen
        if seen is None:
            return True
        if plc.boots != seen.boots:
            older = is_newer(seen.boots, plc.boots)
        else:
            older = is_newer(seen.ack_seq, plc.ack_seq) or is_newer(seen.done_seq, plc.done_seq)
        if older:
            if state.disorder_since_s is None:
                state.disorder_since_s = now.link_s
            if now.link_s < state.disorder_since_s + self._settings.disorder_s:
                step.wake_by_link(state.disorder_since_s + self._settings.disorder_s)
                return False
        state.disorder_since_s = None
        if older or plc.boots != seen.boots:
            step.tell("plc_restarted", boots=plc.boots)
            state.stop = state.seen = None
            if state.work is not None and state.work.command.seq != plc.done_seq:
                self._end(step, state.work, "lost when the PLC restarted", now)
        return True

    def observe(self, step: Step, plc: PlcStatus, now: Now) -> None:
        state = step.state
        seen, state.seen = state.seen, plc
        if seen is not None and (seen.remote != plc.remote or seen.recipe != plc.recipe):
            self._by_hand(step, seen, plc)
        if state.stop is not None and not is_newer(state.stop.command.seq, plc.ack_seq):
            if plc.ack_seq == state.stop.command.seq and plc.answer != Answer.ACCEPTED:
                step.tell("refused", seq=plc.ack_seq, code="STOP", answer=spoken(Answer, plc.answer))
                state.pause_until_s = now.link_s + self._settings.answer_s
                state.work = state.work and replace(state.work, stopping=False)
            state.stop = None
        if (work := state.work) is None:
            return
        seq = work.command.seq
        if plc.done_seq == seq:
            self._finish(step, work, plc, now)
        elif plc.ack_seq == seq and plc.answer != Answer.ACCEPTED:
            self._refused(step, work, plc, now)
        elif seq in (plc.active_seq, plc.ack_seq):
            halted = plc.blocked or plc.state in DOWN_STATES
            was_halted = seen is not None and (seen.blocked or seen.state in DOWN_STATES)
            self._progress(step, work, plc, now, halted or was_halted)
        elif is_newer(plc.ack_seq, seq):
            self._end(step, work, "overtaken by a later command", now)

    def _by_hand(self, step: Step, seen: PlcStatus, plc: PlcStatus) -> None:
        state = step.state
        if seen.remote != plc.remote:
            step.tell("remote" if plc.remote else "manual")
        commanded = state.work is not None and state.work.command.code == Code.SETUP
        if plc.recipe not in (seen.recipe, 0) and not (
            commanded and state.work and plc.recipe == state.work.command.recipe
        ):
            operation = self.operations.get(plc.recipe)
            step.tell("set_up_by_hand", recipe=plc.recipe, operation=operation)
            if state.job is not None and state.job.operation != operation:
                state.job = replace(state.job, void="the machine was set up for something else by hand")

    def _progress(self, step: Step, work: Flight, plc: PlcStatus, now: Now, halted: bool) -> None:
        if halted or not work.accepted:
            # Time down, blocked or in transit is no slowness of the job's, so its allowance starts again.
            allowed_s = self._settings.overdue_factor * work.planned_s + self._settings.overdue_margin_s
            work = replace(work, accepted=True, halted=work.halted or halted, due_s=now.work_s + allowed_s)
        elif work.due_s is not None and now.work_s >= work.due_s:
            work = replace(work, overdue=True, due_s=None)
            if work.command.code == Code.RUN and step.state.job is not None:
                step.state.job = replace(step.state.job, void="its run took too long")
        if work.command.code == Code.RUN and plc.active_seq == work.command.seq:
            work = self._counted(step, work, plc)
        step.state.work = work
        if not (plc.blocked or plc.state in DOWN_STATES):
            step.wake_work_s = work.due_s

    def _counted(self, step: Step, work: Flight, plc: PlcStatus) -> Flight:
        state = step.state
        if plc.made <= work.made and plc.used <= work.used:
            return work
        made = max(work.made, plc.made)
        if state.job is not None and (name := state.job.operation) in state.owed:
            state.owed = state.owed | {name: state.owed[name] - (made - work.made)}
        return replace(work, made=made, used=max(work.used, plc.used, made))

    def _finish(self, step: Step, work: Flight, plc: PlcStatus, now: Now) -> None:
        state = step.state
        if work.command.code == Code.RUN:
            work = self._counted(step, work, plc)
            worked = plc.ending == Ending.COMPLETE or work.used > 0
        else:
            worked = plc.recipe == work.command.recipe
        self._end(step, work, spoken(Ending, plc.ending), now)
        if (job := state.job) is None:
            return
        if worked:
            state.refusal = None
        elif plc.ending == Ending.EMPTY:
            # The count promised a piece that the machine did not find. Asking again at once would spin.
            state.barred = state.barred | {job.operation: now.link_s + self._settings.refused_s}
        elif not work.stopping and plc.ending not in (Ending.MANUAL, Ending.NO_HEARTBEAT):
            self._failed(step, f"ended with nothing done ({spoken(Ending, plc.ending)})", now, False)
        if work.command.code == Code.RUN:
            # A PLC that calls a run complete is believed, even if its own count falls short.
            used = job.used + (max(0, work.command.quota - work.used) if plc.ending == Ending.COMPLETE else 0)
            if plc.ending == Ending.EMPTY or (job.quota is not None and used >= job.quota):
                self._close(step, 0 if plc.ending == Ending.EMPTY or used > job.made else job.lowest)
            elif used != job.used:
                state.job = replace(job, used=used)

    def _end(self, step: Step, work: Flight, ending: str, now: Now) -> None:
        state, command = step.state, work.command
        step.tell(
            "finished",
            seq=command.seq,
            code=command.code.name,
            operation=state.job and state.job.operation,
            ending=ending,
            made=work.made,
            used=work.used,
            took_s=now.work_s - work.started_s,
            planned_s=work.planned_s,
            halted=work.halted,
        )
        state.work = None
        if state.job is not None and work.used:
            state.job = replace(state.job, made=state.job.made + work.made, used=state.job.used + work.used)
        if state.job is not None and state.job.quota is not None and state.job.used > state.job.quota:
            state.job = replace(state.job, used=state.job.quota)

    def _close(self, step: Step, lowest: int | None) -> None:
        """An operation stays behind until a run finds its buffer empty."""
        state = step.state
        assert state.job is not None
        name, state.job = state.job.operation, None
        if name in state.memory.behind and lowest is not None:
            behind = {other: low for other, low in state.memory.behind.items() if other != name}
            state.memory = replace(state.memory, behind=behind | ({name: lowest} if lowest else {}))

    def _refused(self, step: Step, work: Flight, plc: PlcStatus, now: Now) -> None:
        answer = spoken(Answer, plc.answer)
        operation = step.state.job and step.state.job.operation
        step.tell("refused", seq=plc.ack_seq, code=work.command.code.name, operation=operation, answer=answer)
        step.state.work = None
        # Going to manual as a command arrives is the operator's right, and nothing to raise an alarm for.
        if plc.answer != Answer.MANUAL or plc.remote:
            self._failed(step, f"was refused: {answer}", now, plc.answer in _TRANSIT_FAULTS)

    def _failed(self, step: Step, what: str, now: Now, in_transit: bool) -> None:
        state, settings = step.state, self._settings
        if state.job is None:
            return
        job = state.job = replace(state.job, failures=state.job.failures + 1)
        if in_transit and job.failures < _MOST_FAILURES:
            return
        state.refusal = f"{job.operation} {what}"
        state.pause_until_s = now.link_s + (settings.answer_s if in_transit else settings.refused_s)
        if not in_transit and job.failures >= _MOST_FAILURES and len(self._machine.operations) > 1:
            state.barred = state.barred | {job.operation: now.link_s + _BARRED_PAUSES * settings.refused_s}
            state.job = replace(job, void=f"it {what}")
