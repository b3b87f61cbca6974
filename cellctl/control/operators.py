"""What people ask of a controller, and what they make without it."""

from collections.abc import Mapping
from dataclasses import replace

from cellctl.cell.model import Machine
from cellctl.control.events import MadeByHand, Requested
from cellctl.control.hand_work import HandWork
from cellctl.control.inputs import Now, Request
from cellctl.control.state import State, Step


def take_request(step: Step, request: Request, machine: Machine, now: Now) -> None:
    state, name = step.state, request.operation
    record = Requested(request.id, request.action, name, request.by, None, request.owed)
    if request.action in ("hold", "resume"):
        state.held_by = request.by if request.action == "hold" else None
    elif name is None or name not in machine.by_name:
        record.refusal = f"{machine.name} has no operation {name}"
    elif request.action == "run_next":
        state.asked_for = name
        if state.job is not None and state.job.idles_at(now.work_s):
            state.job.cancel("the operator asked for another job before it began")
    elif request.action == "withdraw" and name == state.asked_for:
        state.asked_for = None
    elif request.action == "withdraw":
        record.refusal = f"{name} has begun already, or is no longer asked for"
    elif state.ledger.made is not None:
        record.refusal = "the order book and the stock say what is due. Correct those"
    elif name not in state.ledger.owed:
        record.refusal = f"{name} does not draw from a store, so its count says what is due"
    elif request.owed is None:
        record.refusal = "it does not say how many pieces are owed"
    else:
        record.owed_before = state.ledger.owed[name]
        state.ledger.correct_owed(name, request.owed)
        _reconsider(state, name, "what is owed was corrected", now)
    step.emit(record)


def count_pieces(state: State, operation: str, pieces: int, now: Now) -> None:
    """The PLC counted these, of an operation that draws from a store."""
    work = state.hand_work.get(operation, HandWork())
    _take(state, operation, replace(work, counted=work.counted + pieces), now)


def count_hand_work(
    step: Step, machine: Machine, counts: Mapping[str, int | None], remote: bool, now: Now
) -> None:
    """Follow the stores while the machine is in manual, and record the totals when it is handed back."""
    state = step.state
    if state.exchange.work is None:
        for name in state.ledger.owed:
            work = state.hand_work.get(name, HandWork())
            _take(state, name, work.with_store(machine.by_name[name], counts, now.work_s), now)
    if remote:
        step.events += [
            MadeByHand(name, work.pieces) for name, work in state.hand_work.items() if work.pieces
        ]
        state.hand_work = {}


def _take(state: State, operation: str, work: HandWork, now: Now) -> None:
    more = work.pieces - state.hand_work.get(operation, HandWork()).pieces
    state.hand_work = state.hand_work | {operation: work}
    if more:
        state.ledger.count_made(operation, more)
        _reconsider(state, operation, "pieces were made by hand", now)


def _reconsider(state: State, operation: str, reason: str, now: Now) -> None:
    if (job := state.job) is not None and (job.operation == operation or job.idles_at(now.work_s)):
        job.cancel(reason)
