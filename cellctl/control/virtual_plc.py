"""The PLC's side of the handshake for a machine that the controller does not command.

In operator mode a person carries each command out and confirms it. In shadow mode nobody does, and it is
taken as done after its planned time. The core is the same either way.
"""

from dataclasses import replace

from cellctl.control.core import Controller
from cellctl.control.handshake import Answer, Code, Command, Ending, PackML, PlcStatus
from cellctl.control.levels import level
from cellctl.control.outcomes import PendingCommand
from cellctl.control.state import State
from cellctl.policy.choice import clearing_quota

_AT_REST = PlcStatus(
    1, 1, 0, 0, Answer.ACCEPTED, 0, 0, Ending.NONE, 0, 0, 0, PackML.IDLE, False, True, False, False
)


class VirtualPlc:
    """It keeps only the last confirmation and wait, so it survives a restart as the state does."""

    def __init__(self, timed: bool) -> None:
        self._timed = timed
        self._confirmed: tuple[int, int | None] | None = None
        self._wait = (0, 0.0, False)
        """Of a pretended changeover: its number, its wait for the crew, and whether that goes on."""

    def confirm(self, state: State, seq: int | None, made: int | None) -> str | None:
        """Gives the reason, if this can't be confirmed."""
        if self._timed:
            return "this machine is only being watched"
        work = state.exchange.work
        if work is None or work.command.seq != seq or (self._confirmed or (0,))[0] == seq:
            return "that instruction is no longer the present one"
        self._confirmed = (work.command.seq, made)
        return None

    def status(
        self,
        controller: Controller,
        state: State,
        counts: dict[str, int | None],
        work_s: float,
        setters_off: bool = False,
    ) -> PlcStatus:
        plc = replace(
            state.exchange.seen or _AT_REST,
            owner=controller.settings.controller_id,
            ack_seq=state.exchange.seq,
        )
        if (work := state.exchange.work) is None:
            return plc
        command = work.command
        if self._timed:
            waited_s = 0.0 if work.is_run else self._waited_s(work, work_s, setters_off)
            made, ending = self._pretend(controller, state, work, counts, work_s - waited_s)
        elif self._confirmed is not None and self._confirmed[0] == command.seq:
            made, ending = _by_operator(state, command, self._confirmed[1])
        else:
            made, ending = 0, Ending.NONE
        run = command.code == Code.RUN
        if ending == Ending.NONE:
            packml = PackML.EXECUTE if run else PackML.IDLE
            recipe = command.recipe if run else 0
            return replace(
                plc,
                active_seq=command.seq,
                recipe=recipe,
                made=made,
                used=made,
                state=packml,
                changeover=not run,
            )
        return replace(
            plc,
            active_seq=0,
            done_seq=command.seq,
            ending=ending,
            recipe=command.recipe,
            made=made,
            used=made,
            state=PackML.IDLE,
            changeover=False,
        )

    def _waited_s(self, changeover: PendingCommand, work_s: float, setters_off: bool) -> float:
        seq, waited_s, waits = self._wait
        if seq != changeover.command.seq:
            waited_s, waits = 0.0, True
        if waits and setters_off:
            waited_s = work_s - changeover.started_s
        self._wait = (changeover.command.seq, waited_s, waits and setters_off)
        return waited_s

    @staticmethod
    def _pretend(
        controller: Controller,
        state: State,
        work: PendingCommand,
        counts: dict[str, int | None],
        work_s: float,
    ) -> tuple[int, Ending]:
        elapsed_s, command = work_s - work.started_s, work.command
        if command.code == Code.SETUP:
            return 0, Ending.COMPLETE if elapsed_s >= work.planned_s else Ending.NONE
        made = min(command.quota, int(elapsed_s * command.quota / work.planned_s))
        if made == command.quota or _is_stopping(state):
            return made, Ending.STOPPED if _is_stopping(state) else Ending.COMPLETE
        operation = state.job and controller.machine.by_name.get(state.job.operation)
        if operation and not command.starve_s:
            # The real buffer does not go down for a pretended run, so its level stands for the whole of it.
            waiting = level(operation, counts, state.ledger.owed)
            if waiting is not None and made >= max(1, min(waiting, clearing_quota(operation, waiting))):
                return made, Ending.EMPTY
        return made, Ending.NONE


def _is_stopping(state: State) -> bool:
    return state.job is not None and state.job.phase == "stopping"


def _by_operator(state: State, command: Command, made: int | None) -> tuple[int, Ending]:
    if command.code == Code.SETUP:
        return 0, Ending.COMPLETE
    # The quota of a run until the buffer is empty is only a ceiling, and no guess at what was made.
    exact = command.starve_s or (state.job is not None and state.job.operation in state.ledger.owed)
    if made is None:
        made = command.quota if exact else 0
    if made < command.quota and _is_stopping(state):  # The operator was told to stop, so the rest is due.
        return made, Ending.STOPPED
    return made, Ending.COMPLETE if exact else Ending.EMPTY
