"""Which alarms are active. This changes nothing.

An alarm ends only when its cause is seen to have gone. What can't be seen is neither raised nor cleared.
"""

from collections.abc import Iterator
from typing import NamedTuple

from cellctl.cell.model import Buffer, Machine
from cellctl.control.exchange import NoContact
from cellctl.control.handshake import DOWN_STATES, PackML
from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.state import Alarm, State
from cellctl.policy.choice import backlog

_UNHEARD_S = 5.0
_TRIES_BEFORE_ALARM = 4
_EMPTY_RUNS_BEFORE_ALARM = 3
_CLEARS_AT = 0.9
"""Of a buffer's limit, so that a level which hovers there does not raise an alarm with each piece."""
_LINK_LOST, _SECOND = ("link_lost", ""), ("second_controller", "")


class CountAlarm(NamedTuple):
    kind: str
    buffer: Buffer
    above: int | None = None
    """The count above which it is raised. None: it is raised while the count is unknown."""
    clears_at: float = _CLEARS_AT


def count_alarms(machine: Machine, settings: Settings) -> list[CountAlarm]:
    """Every alarm that a count can raise. The core takes from these which counts are too low to matter."""
    rules = []
    for buffer in machine.buffers:
        rules.append(CountAlarm("count_unknown", buffer))
        capacity = None if buffer.is_store else buffer.capacity
        if capacity is not None:
            rules.append(CountAlarm("above_capacity", buffer, capacity - 1))
        if buffer.name in settings.bounds:
            rules.append(CountAlarm("above_bound", buffer, settings.bounds[buffer.name]))
        if capacity is not None and buffer.name in machine.full_at:
            rules.append(CountAlarm("count_too_high", buffer, capacity, 1.0))
    for rack in (outlet.rack for outlet in machine.fills.values() if outlet.emptied_by != machine.name):
        rules += [CountAlarm("room_unknown", rack), CountAlarm("count_too_high", rack, rack.capacity, 1.0)]
    return rules


def active_alarms(
    state: State,
    inputs: Inputs,
    now: Now,
    no_contact: NoContact | None,
    rules: list[CountAlarm],
    settings: Settings,
) -> tuple[Alarm, ...]:
    standing = state.alarms
    if no_contact is None:
        return (*machine_alarms(state, now, settings), *_of_counts(state, inputs, rules))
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


def _of_counts(state: State, inputs: Inputs, rules: list[CountAlarm]) -> Iterator[Alarm]:
    counts = inputs.counts
    for kind, buffer, above, clears_at in rules:
        alarm, wired = (kind, buffer.name), buffer.name in counts
        if above is None:  # A store, or a rack that the machine fills, need not be counted.
            active = counts[buffer.name] is None if wired else kind == "count_unknown" and not buffer.is_store
        elif (count := backlog(buffer, counts, state.ledger.owed)) is None:
            active = wired and alarm in state.alarms
        else:
            active = count > above or (alarm in state.alarms and count > clears_at * above)
        if active:
            yield alarm
