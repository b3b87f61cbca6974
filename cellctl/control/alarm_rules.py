"""Which alarms are active. This changes nothing.

An alarm ends only when its cause is seen to have gone. What can't be seen is neither raised nor cleared.
"""

from collections.abc import Iterator

from cellctl.cell.model import Buffer, Machine
from cellctl.control.exchange import NoContact
from cellctl.control.handshake import DOWN_STATES, PackML
from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.levels import backlog
from cellctl.control.state import Alarm, State

_UNHEARD_S = 5.0
_TRIES_BEFORE_ALARM = 4
_EMPTY_RUNS_BEFORE_ALARM = 3
_CLEARS_AT = 0.9
"""Of a buffer's limit, so that a level which hovers there does not raise an alarm with each piece."""
_LINK_LOST, _SECOND = ("link_lost", ""), ("second_controller", "")


def active_alarms(
    state: State,
    inputs: Inputs,
    now: Now,
    no_contact: NoContact | None,
    machine: Machine,
    settings: Settings,
) -> tuple[Alarm, ...]:
    standing = state.alarms
    if no_contact is None:
        return (*machine_alarms(state, now, settings), *_of_buffers(state, inputs, machine, settings))
    if inputs.plc is None:
        return standing if _LINK_LOST in standing else (*standing, _LINK_LOST)
    standing = tuple(alarm for alarm in standing if alarm != _LINK_LOST)
    return (*standing, _SECOND) if no_contact == "second_controller" and _SECOND not in standing else standing


def machine_alarms(state: State, now: Now, settings: Settings) -> tuple[Alarm, ...]:
    setbacks, exchange = state.setbacks, state.exchange
    plc, work, stop = exchange.seen, exchange.work, exchange.stop
    found: tuple[Alarm, ...] = ()
    if setbacks.stall is not None:
        kind, since_s = setbacks.stall
        patience_s = _UNHEARD_S if kind == "not_heard" else settings.overdue_margin_s
        if now.link_s >= since_s + patience_s or (kind, "") in state.alarms:
            found += ((kind, ""),)
    for name in setbacks.not_found:
        if setbacks.not_found[name] >= _EMPTY_RUNS_BEFORE_ALARM:
            found += (("piece_not_found", name),)
    # Stopping a machine in manual is the operator's business, but an abort may itself drop remote.
    down = plc is not None and plc.state in DOWN_STATES
    if down and plc and (plc.remote or plc.state == PackML.ABORTED or ("machine_fault", "") in state.alarms):
        found += (("machine_fault", ""),)
    if setbacks.refusals:
        found += (("command_refused", ""),)
    if work is not None and work.overdue:
        found += (("run_overdue" if work.is_run else "changeover_overdue", ""),)
    if (stop is not None and stop.tries >= _TRIES_BEFORE_ALARM) or (
        work is not None and not work.accepted and work.tries >= _TRIES_BEFORE_ALARM
    ):
        found += (("no_answer", ""),)
    return found


def _of_buffers(state: State, inputs: Inputs, machine: Machine, settings: Settings) -> Iterator[Alarm]:
    counts, bounds, standing = inputs.counts, settings.bounds, state.alarms
    for buffer in machine.buffers:
        name = buffer.name
        count = waiting = counts.get(name)
        if count is None and (not buffer.is_store or name in counts):
            yield "count_unknown", name
        if buffer.is_store:
            waiting = backlog(buffer, counts, state.ledger.owed)
        elif buffer.capacity is not None and _is_above(
            count, buffer.capacity - 1, "above_capacity", name, standing
        ):
            yield "above_capacity", name
        if name in bounds and _is_above(waiting, bounds[name], "above_bound", name, standing):
            yield "above_bound", name
        if buffer.name in machine.full_at and _is_overfull(count, buffer, standing):
            yield "count_too_high", name
    for name, outlet in machine.fills.items():
        if name in counts and outlet.emptied_by != machine.name:
            if counts[name] is None:
                yield "room_unknown", name
            if _is_overfull(counts[name], outlet.rack, standing):
                yield "count_too_high", name


def _is_overfull(count: int | None, rack: Buffer, standing: tuple[Alarm, ...]) -> bool:
    return ("count_too_high", rack.name) in standing if count is None else count > (rack.capacity or count)


def _is_above(count: int | None, limit: int, kind: str, buffer: str, standing: tuple[Alarm, ...]) -> bool:
    if count is not None and count > limit:
        return True
    return (kind, buffer) in standing and (count is None or count > _CLEARS_AT * limit)
