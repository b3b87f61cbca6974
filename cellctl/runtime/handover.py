"""From one cell file to the next: what a machine's state takes along, and what is left for a person."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

from cellctl.cell.model import Cell, Machine, Operation
from cellctl.cell.names import some
from cellctl.cell.units import format_duration
from cellctl.control.state import State
from cellctl.policy.needs import Needs
from cellctl.site.succession import piece_s, succession

_RUN_OUT = 'To run a part out, keep it with demand = [{ from = 2027-01-04, rate = "0/h" }] until none waits.'


@dataclass
class Account:
    """In sentences."""

    changed: list[str] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)


class Handover:
    """The machine may be missing from either cell, each of which is one period's."""

    def __init__(self, machine: str, old: Cell, new: Cell) -> None:
        self._name, self._old_cell, self._new_cell = machine, old, new
        self._old, self._new = (_operations(cell.machines.get(machine)) for cell in (old, new))
        self._following = succession(old, new)
        self._names = {it: to for it, to in self._following.operations.items() if it in self._old}
        # What is owed is a part's, so it goes to whichever of its steps now draws from the store.
        stores = {it.part: name for name, it in self._new.items() if it.from_store}
        self._stores = {
            name: stores[it.part] for name, it in self._old.items() if it.from_store and it.part in stores
        }

    def carry(self, state: State, old_recipes: Mapping[str, int], recipes: Mapping[str, int]) -> State:
        """Under the new names. `Controller.adopt` must follow, to drop what has gone."""
        names = _apart(self._old, self._new) | self._names
        racks = _apart(self._old_cell.buffers, self._new_cell.buffers) | self._following.buffers
        after: State = replace(
            _renamed(state, names),
            racks=_renamed(state.racks, racks),
            alarms=state.alarms,
            held_by=state.held_by,
        )
        after.ledger.owed = _renamed(state.ledger.owed, _apart(self._old, self._new) | self._stores)
        if (
            state.job
            and after.job
            and old_recipes.get(state.job.operation) != recipes.get(after.job.operation)
        ):
            after.job.cancel("its recipe has another number now")
        return after

    def carry_needs(self, needs: Needs) -> Needs:
        """Until the planner has the new file too. An operation with another tool must be granted it first."""
        names = {it: to for it, to in self._names.items() if to in self._new}
        names = {it: to for it, to in names.items() if self._new[to].tool in (None, self._old[it].tool)}
        orders, stocked = (
            {names[name]: curve for name, curve in curves.items() if name in names}
            for curves in (needs.orders, needs.with_safety_stock)
        )
        return replace(needs, orders=orders, with_safety_stock=stocked)

    def account(self, owed: Mapping[str, float], counts: Mapping[str, int | None]) -> Account:
        account = Account([*self._changes(), *self._changes_of_hours()])
        for name, pieces in owed.items():
            if name in self._stores and self._stores[name] != name:
                account.carried.append(f"The {pieces:.0f} owed of {name} are owed of {self._stores[name]}.")
            elif name in self._stores:
                account.carried.append(f"The {pieces:.0f} owed of {name} stay owed.")
            elif name in self._old and round(pieces):
                account.left.append(self._unowed(self._old[name], pieces))
        gone = [
            f"{'an unknown number' if counts.get(it.name) is None else counts[it.name]} in {it.name}"
            for operation in self._old.values()
            for it in operation.buffers
            if not it.is_store and it.name not in self._following.buffers and counts.get(it.name) != 0
        ]
        if gone:
            account.left.append(f"Pieces are stranded: {some(gone)}. {_RUN_OUT}")
        return account

    def _unowed(self, operation: Operation, pieces: float) -> str:
        said = f"{self._name} no longer keeps the {pieces:.0f} owed of {operation.name}."
        part = self._new_cell.parts.get(operation.part)
        if heirs := [f"{it.name} at {it.machine}" for it in (part.route if part else ()) if it.from_store]:
            return f"{said} Add them to what is owed of {some(heirs, ' or ')}."
        return f"{said} If they are still wanted, add them to what is owed of the part in its place."

    def _changes_of_hours(self) -> Iterator[str]:
        was, now = (cell.machines.get(self._name) for cell in (self._old_cell, self._new_cell))
        if was and now:
            if was.calendar != now.calendar:
                yield f"the hours or the planned stops of {now.name} change"
            if (was.setters and was.setters.crew) != (now.setters and now.setters.crew):
                yield f"the crew of {now.name} changes"

    def _changes(self) -> Iterator[str]:
        for name, was in self._old.items():
            if (now := self._new.get(self._names.get(name, ""))) is None:
                yield f"{name} is removed"
                continue
            if now.name != name:
                yield f"{name} becomes {now.name}"
            for what, before, after in (
                ("time", format_duration(piece_s(was)), format_duration(piece_s(now))),
                ("changeover", format_duration(was.setup_s), format_duration(now.setup_s)),
                ("demand", f"{was.rate_per_s * 3600:,.6g}/h", f"{now.rate_per_s * 3600:,.6g}/h"),
            ):
                if before != after:
                    yield f"the {what} of {now.name} goes from {before} to {after}"
        kept = set(self._names.values())
        yield from (f"{name} is added" for name in self._new if name not in kept)


def _operations(machine: Machine | None) -> Mapping[str, Operation]:
    return machine.by_name if machine else {}


def _apart(old: Mapping[str, object], new: Mapping[str, object]) -> dict[str, str]:
    """Unless it has a successor, an old name must not pass for the new one that is spelt like it."""
    return {name: f"{name} (retired)" for name in old if name in new}


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    """Wherever a name stands as a key or a value, so that no later field of the state is forgotten."""
    if isinstance(value, dict):
        return {_renamed(key, names): _renamed(it, names) for key, it in value.items()}
    if type(value) in (tuple, list, set, frozenset):
        return type(value)(_renamed(it, names) for it in value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{it.name: _renamed(getattr(value, it.name), names) for it in fields(value) if it.init}
        )
    return names.get(value, value) if type(value) is str else value
