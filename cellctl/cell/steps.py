"""From one step in the cell file to its operations and buffers."""

import math
from fractions import Fraction
from sys import intern
from typing import NamedTuple

from cellctl.cell.flow import Flow
from cellctl.cell.hours import Times
from cellctl.cell.limits import MOST_IN_A_COMMAND
from cellctl.cell.model import Buffer, Operation
from cellctl.cell.schema import Alternative, CellFile, StepTable
from cellctl.errors import KeyProblem, suggestion

_ROUNDED_SHARES = 0.0101
"""Three shares of 0.33 add up to 1."""

Key = tuple[str | int, ...]


class _Way(NamedTuple):
    key: Key
    """Where its machine is named."""
    machine: str
    speed: StepTable | Alternative
    setup_s: float | None
    share: float


def exact(pieces: float) -> int | Fraction:
    return int(pieces) if pieces.is_integer() else Fraction(pieces).limit_denominator(1_000_000)


def build_step(part: str, index: int, file: CellFile, flow: Flow, times: Times) -> tuple[Operation, ...]:
    """One operation for each machine that can do it."""
    table = file.parts[part]
    step, key = table.route[index], ("parts", part, "route", index)
    ways = _ways(step, key)
    multiple = math.lcm(table.pack, step.batch)
    if multiple > MOST_IN_A_COMMAND:
        message = (
            f"whole batches and whole packs meet only at {multiple:,} pieces. Make one divide the other."
        )
        raise KeyProblem((*key, "batch"), message)
    operations, lead = [], max(ways, key=lambda way: way.share)
    for way in ways:
        if (machine := file.machines.get(way.machine)) is None:
            remedy = f"{suggestion(way.machine, file.machines)} Or add it under [machines]."
            raise KeyProblem(way.key, f'there is no machine "{way.machine}". {remedy}')
        setup_s = machine.setup if way.setup_s is None else way.setup_s
        if setup_s is None:
            raise KeyProblem(
                ("machines", way.machine, "setup"),
                f"missing, and step {index + 1} of {part} has none of its own."
                ' Write setup = "10 min", or "0 s".',
            )
        rate, load_s = way.speed.rate, way.speed.time or 0.0
        time_s = 1 / rate.per_s(*times.of(way.machine)) if rate else load_s / step.batch
        least = step.min_run or table.min_run or machine.min_run
        name = f"{part}.{index + 1}" + (f"@{way.machine}" if len(ways) > 1 else "")
        per_s = flow.rate_per_s[part] * (times.week_s / times.of(way.machine)[1])
        operation = Operation(
            name=intern(name),
            part=part,
            step=index + 1,
            machine=way.machine,
            time_s=time_s,
            rate_per_s=per_s * way.share,
            setup_s=setup_s,
            family=table.family,
            buffers=_buffers(name, part, index, file, flow, per_s),
            pack=table.pack,
            lot=-(-(least.pieces(time_s) if least else 1) // multiple) * multiple,
            batch=step.batch,
            share=way.share,
            has_alternatives=len(ways) > 1,
            leads=way is lead,
            tool=step.tool or table.tool,
        )
        _check_racks(operation, key)
        operations.append(operation)
    return tuple(operations)


def _ways(step: StepTable, key: Key) -> list[_Way]:
    if step.either is not None:
        ways = [
            _Way(
                (*key, "either", at, "machine"),
                it.machine,
                it if it.time or it.rate else step,
                step.setup if it.setup is None else it.setup,
                share,
            )
            for at, (it, share) in enumerate(zip(step.either, _shares(step.either, key), strict=True))
        ]
    elif isinstance(step.machine, list):
        share = 1 / len(step.machine)
        ways = [
            _Way((*key, "machine", at), it, step, step.setup, share) for at, it in enumerate(step.machine)
        ]
    else:
        return [_Way((*key, "machine"), step.machine or "", step, step.setup, 1.0)]
    named = set()
    for way in ways:
        if way.machine in named:
            raise KeyProblem(way.key, f"{way.machine} is named twice for this step. Remove one.")
        named.add(way.machine)
    return ways


def _shares(either: list[Alternative], key: Key) -> list[float]:
    given = [it.share for it in either if it.share is not None]
    if not given:
        return [1 / len(either)] * len(either)
    if len(given) < len(either):
        at = [it.share for it in either].index(None)
        message = "missing. Give every alternative a share, or none, which makes them equal."
        raise KeyProblem((*key, "either", at, "share"), message)
    if abs((total := sum(given)) - 1) > _ROUNDED_SHARES:
        message = (
            f"the shares add up to {total:.6g}. Make them add up to 1, or let cellctl balance find them."
        )
        raise KeyProblem((*key, "either"), message)
    return [share / total for share in given]


def _buffers(
    operation: str, part: str, index: int, file: CellFile, flow: Flow, per_s: float
) -> tuple[Buffer, ...]:
    table, name = file.parts[part], f"{part}.{index + 1}"
    step, key = table.route[index], ("parts", part, "route", index)
    assembles = index == 0 and bool(table.inputs)

    def buffer(buffer_name: str, waiting: str, per_piece: int | Fraction, from_outside: bool) -> Buffer:
        by_component = isinstance(step.capacity, dict)
        capacity = step.capacity.get(waiting) if isinstance(step.capacity, dict) else step.capacity
        if capacity is not None and capacity < per_piece:
            message = (
                f"one {part} takes {float(per_piece):g} of {waiting}. Raise the capacity to at least that."
            )
            raise KeyProblem((*key, "capacity", *[waiting] * by_component), message)
        transport_s = (0.0 if from_outside else file.transport) if step.transport is None else step.transport
        is_store = from_outside and file.parts[waiting].supply == "stock"
        return Buffer(
            name=intern(buffer_name),  # Mostly its operation's too, and one string is quicker to look up.
            operation=operation,
            part=waiting,
            per_piece=per_piece,
            rate_per_s=per_s * per_piece,
            transport_s=transport_s + step.wait,
            capacity=capacity,
            holding_cost=file.parts[waiting].holding_cost,
            is_store=is_store,
            wait_s=step.wait,
        )

    if isinstance(step.capacity, dict):
        if not assembles:
            message = (
                "only an assembly has a rack for each component. Write one number, as in capacity = 100."
            )
            raise KeyProblem((*key, "capacity"), message)
        for component in step.capacity.keys() - table.inputs.keys():
            message = f'{part} is not made from "{component}". {suggestion(component, table.inputs)}'
            raise KeyProblem((*key, "capacity", component), message)
    if not assembles:
        return (buffer(name, part, 1, index == 0 and not flow.fed_by[part]),)
    return tuple(
        buffer(f"{name}/{other}", other, exact(pieces), not (file.parts[other].route or flow.fed_by[other]))
        for other, pieces in table.inputs.items()
    )


def _check_racks(operation: Operation, key: Key) -> None:
    for rack in operation.buffers:
        if rack.wait_s and operation.from_store:
            raise KeyProblem((*key, "wait"), "pieces from a store have rested already. Remove it.")
        needed = rack.for_pieces(operation.lot)
        if rack.capacity is not None and not rack.is_store and rack.capacity < needed:
            sizes = {operation.multiple: "pack and batch", operation.pack: "pack", operation.batch: "batch"}
            what = sizes.get(operation.lot, "min_run")
            raise KeyProblem(
                (*key, "capacity"),
                f"{rack.name} holds {rack.capacity:,}, but the {what} of {operation.name} takes"
                f" {needed:,}. Raise the capacity to at least that, or lower {what}.",
            )
