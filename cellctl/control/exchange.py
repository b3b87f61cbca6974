"""The controller's half of the handshake: numbers, repeats, answers and restarts. It knows of no job."""

from dataclasses import dataclass, replace
from typing import Literal

from cellctl.control.handshake import (
    ACCEPTED,
    COMPLETE,
    DOWN_STATES,
    EMPTY,
    LARGEST_NUMBER,
    RUN,
    STOP,
    Answer,
    Command,
    Ending,
    Loss,
    PlcStatus,
    following,
    is_newer,
)
from cellctl.control.inputs import Now, Settings
from cellctl.control.outcomes import (
    Accepted,
    Ended,
    Lost,
    Outcome,
    Overdue,
    PendingCommand,
    Progressed,
    Refused,
    Restarted,
    Retooled,
    Switched,
    Uncommanded,
)
from cellctl.policy.copyable import Copyable

_LATEST_BEATS = 120
"""No message is half a minute late. A heartbeat that is further back has started anew."""
_SILENT_PIECES = 10
"""A run until empty is allowed the time of this many pieces from its last one."""
_PASSING = (Ending.MANUAL, Ending.NO_HEARTBEAT)

NoContact = Literal["link", "second_controller"]


@dataclass(slots=True)
class Exchange(Copyable):
    seq: int = 0
    seen: PlcStatus | None = None
    work: PendingCommand | None = None
    """A changeover or a run."""
    stop: PendingCommand | None = None
    disorder_since_s: float | None = None
    cleared: tuple[float, int] | None = None
    """While statuses look late, and show cleared numbers: since when, and the last one's heartbeat."""

    def copy(self) -> "Exchange":
        work, stop = self.work, self.stop
        return Exchange(
            self.seq,
            self.seen,
            work and work.copy(),
            stop and stop.copy(),
            self.disorder_since_s,
            self.cleared,
        )

    def resume(self) -> None:
        """In a new process, whose link clock has started anew."""
        self.disorder_since_s = self.cleared = None
        for pending in filter(None, (self.work, self.stop)):
            pending.sent_s, pending.halted = None, True

    def send(
        self,
        command: Command,
        plc: PlcStatus,
        now: Now,
        planned_s: float = 0.0,
        until_empty: bool = False,
    ) -> Command:
        """Give it its number and its date. It must be a new one, which nothing else refers to."""
        ahead = self.seq != plc.ack_seq and is_newer(self.seq, plc.ack_seq)
        self.seq = following(self.seq if ahead else plc.ack_seq)
        if self.seq == plc.done_seq:  # After a whole circle of refusals, it would look done already.
            self.seq = following(self.seq)
        command.seq, command.beat, command.boots = self.seq, plc.beat, plc.boots
        pending = PendingCommand(command, now.link_s, now.work_s, planned_s, until_empty)
        if command.code == STOP:
            self.stop = pending
        else:
            self.work = pending
        return command

    def repeat(self, plc: PlcStatus, now: Now, settings: Settings) -> Command | None:
        """The command that has gone unanswered for too long, under its own number and a fresh date."""
        pending = self.stop or self.work
        if pending is None or pending.accepted:
            return None
        if pending.sent_s is not None and now.link_s < pending.sent_s + settings.answer_s:
            return None
        pending.sent_s, pending.tries = now.link_s, pending.tries + 1
        return replace(pending.command, beat=plc.beat)

    def next_look_s(self, settings: Settings) -> float | None:
        """The link time at which the exchange has something to do even if nothing arrives."""
        if self.disorder_since_s is not None:
            return self.disorder_since_s + settings.disorder_s
        pending = self.stop or self.work
        if pending is None or pending.accepted or pending.sent_s is None:
            return None
        return pending.sent_s + settings.answer_s

    def read(
        self, plc: PlcStatus | None, now: Now, settings: Settings
    ) -> tuple[list[Outcome], NoContact | None]:
        """What has happened since the last status, and why this one can't be acted on, if it can't."""
        outcomes: list[Outcome] = []
        if plc is None:
            if self.work is not None:
                self.work.halted, self.work.due_s = True, None
            return outcomes, "link"
        if not self._in_order(plc, now, settings, outcomes):
            return outcomes, "link"
        if plc.owner not in (0, settings.controller_id):
            return outcomes, "second_controller"
        seen, self.seen = self.seen, plc
        if seen is not None:
            self._by_hand(seen, plc, outcomes)
        if (stop := self.stop) is not None and not is_newer(stop.command.seq, plc.ack_seq):
            if plc.ack_seq == stop.command.seq and plc.answer != ACCEPTED:
                outcomes.append(Refused(stop.command, plc.answer))
            self.stop = None
        if (work := self.work) is None:
            return outcomes, None
        seq = work.command.seq
        if plc.active_seq == seq:
            self._progress(work, plc, seen, now, settings, outcomes)
        elif plc.done_seq == seq:
            self._finish(work, plc, seen, now, outcomes)
        elif plc.ack_seq == seq and plc.answer != ACCEPTED:
            self.work = None
            in_manual = plc.answer == Answer.MANUAL and not plc.remote
            broke_down = plc.answer == Answer.FAULTED and plc.state in DOWN_STATES
            outcomes.append(Refused(work.command, plc.answer, in_manual, broke_down))
        elif plc.ack_seq == seq or (work.accepted and not plc.active_seq and not is_newer(plc.done_seq, seq)):
            # Accepted, but neither active nor done. Its other tags may be a scan behind.
            self._progress(work, plc, seen, now, settings, outcomes)
            if work.overdue and not plc.changeover:
                self._lose(work, Loss.FORGOTTEN, outcomes)
        elif is_newer(plc.ack_seq, seq):
            self._lose(work, Loss.OVERTAKEN, outcomes)
        return outcomes, None

    def _in_order(self, plc: PlcStatus, now: Now, settings: Settings, outcomes: list[Outcome]) -> bool:
        """False for a status older than one already seen, unless that lasts, which means a reset PLC."""
        seen, work = self.seen, self.work
        if seen is None:
            return True
        cleared, self.cleared, counts_anew = self.cleared, None, False
        if plc.boots != seen.boots:
            older = is_newer(seen.boots, plc.boots)
        elif work is not None and work.command.seq == plc.ack_seq == plc.done_seq == following(seen.ack_seq):
            older = False  # As usual.
        else:
            # Refusals use numbers up, so the end that is awaited may lie any way round from the last.
            awaited = work is not None and work.command.seq == plc.done_seq
            older = is_newer(seen.ack_seq, plc.ack_seq) or (
                is_newer(seen.done_seq, plc.done_seq) and not awaited
            )
            if older and (seen.beat - plc.beat) % LARGEST_NUMBER <= _LATEST_BEATS:
                # Its heartbeat dates it as a late message, however long the next one takes to come.
                self.disorder_since_s = None
                if plc.ack_seq and (plc.done_seq or plc.active_seq):
                    return False
                # Or a PLC that keeps no Boots has restarted young, and then that heartbeat counts on.
                since_s, beat = cleared if cleared and cleared[1] <= plc.beat else (now.link_s, plc.beat)
                counts_anew = plc.beat > beat and now.link_s >= since_s + settings.disorder_s
                if not counts_anew:
                    self.cleared = since_s, plc.beat
                    return False
        if older and not counts_anew:
            if self.disorder_since_s is None:
                self.disorder_since_s = now.link_s
            if now.link_s < self.disorder_since_s + settings.disorder_s:
                return False
        self.disorder_since_s = None
        if older or plc.boots != seen.boots:
            outcomes.append(Restarted(plc.boots))
            self.stop = self.seen = None
            if work is not None and work.command.seq != plc.done_seq:
                self._lose(work, Loss.RESTART, outcomes)
        return True

    def _by_hand(self, seen: PlcStatus, plc: PlcStatus, outcomes: list[Outcome]) -> None:
        work = self.work
        if seen.remote != plc.remote:
            outcomes.append(Switched(plc.remote))
        if plc.recipe not in (seen.recipe, 0) and (
            work is None or plc.recipe != work.command.recipe or work.command.code == RUN
        ):
            outcomes.append(Retooled(plc.recipe))
        if work is None and plc.made > seen.made:
            outcomes.append(Uncommanded(plc.recipe or seen.recipe, plc.made - seen.made))

    def _progress(
        self,
        work: PendingCommand,
        plc: PlcStatus,
        seen: PlcStatus | None,
        now: Now,
        settings: Settings,
        outcomes: list[Outcome],
    ) -> None:
        made = work.made
        if not work.accepted:
            work.accepted = True
            outcomes.append(Accepted(work.command.code))
        if work.is_run and plc.active_seq == work.command.seq:
            _count(work, plc, seen, outcomes)
        if now.setters_off and not work.is_run:
            work.halted, work.due_s = True, None
            return
        halted = plc.is_halted or (seen is not None and seen.is_halted)
        by_piece = work.until_empty and settings.sees_pieces
        if halted or (not work.overdue and (work.due_s is None or (by_piece and work.made > made))):
            # Time down, blocked, in transit or out of sight is no slowness, so the allowance starts again.
            planned_s = work.planned_s * _SILENT_PIECES / work.command.quota if by_piece else work.planned_s
            work.due_s = now.work_s + settings.overdue_factor * planned_s + settings.overdue_margin_s
            work.due_s += 0.0 if work.is_run else settings.setter_queue_s
            work.halted |= halted
        elif work.due_s is not None and now.work_s >= work.due_s:
            work.overdue, work.due_s = True, None
            outcomes.append(Overdue(work.command.code))

    def _finish(
        self, work: PendingCommand, plc: PlcStatus, seen: PlcStatus | None, now: Now, outcomes: list[Outcome]
    ) -> None:
        self.work = None
        command, complete = work.command, plc.ending == COMPLETE
        # Manual and a lost heartbeat are no failures, unless the PLC keeps naming them without cause.
        passing = plc.ending in _PASSING
        excused = passing and not (plc.remote and plc.owner and not work.halted)
        if command.code != RUN:
            outcomes.append(Ended(work, plc.ending, plc.recipe == command.recipe, False, False, excused))
            return
        # The last figures are believed, unless the run may have been cut short before it cleared them.
        took_s = now.work_s - work.started_s
        had_time = took_s >= plc.made * work.planned_s / command.quota / 2
        believed = complete or (plc.ending == EMPTY and had_time)
        watched = seen is not None and seen.active_seq == command.seq
        _count(work, plc, seen if watched and not believed else None, outcomes)
        # PackML has no word for an empty buffer, so some PLCs call that complete too.
        emptied = plc.ending == EMPTY or (complete and not command.starve_s and work.used < command.quota)
        in_vain = not work.made and (emptied or (complete and took_s < work.planned_s / 2))
        outcomes.append(Ended(work, plc.ending, complete or work.used > 0, emptied, in_vain, excused))

    def _lose(self, work: PendingCommand, how: Loss, outcomes: list[Outcome]) -> None:
        self.work = None
        outcomes.append(Lost(work, how))


def _count(work: PendingCommand, plc: PlcStatus, seen: PlcStatus | None, outcomes: list[Outcome]) -> None:
    """A figure that has not changed since `seen` is no news, and may still be the last run's."""
    made = plc.made if plc.made > work.made and (seen is None or plc.made != seen.made) else work.made
    used = plc.used if plc.used > work.used and (seen is None or plc.used != seen.used) else work.used
    if made != work.made or used != work.used:
        outcomes.append(Progressed(made - work.made))
        work.made, work.used = made, used if used > made else made
