"""What the sheets say about a cell, gathered before it is written out."""

import re
from dataclasses import dataclass, field

from cellctl.cell.names import narrowed
from cellctl.cell.sheets.grid import Notes
from cellctl.cell.sheets.values import Time
from cellctl.cell.units import Rate


@dataclass
class Step:
    row: int
    machine: str
    speed: Time | Rate
    label: str = ""
    """The sheet's own number or name for it."""
    order: tuple[float, str] | None = None
    setup: Time | None = None
    transport: Time | None = None
    capacity: int | None = None
    scrap: float = 0.0


@dataclass
class PartDraft:
    name: str
    place: str
    """Where it is first named, for messages."""
    steps: list[Step] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    demand: Rate | None = None
    """Of good pieces."""
    family: str | None = None
    holding_cost: float | None = None
    scrap: float | None = None
    """Given for the part as a whole, beside that of its steps."""

    @property
    def good_share(self) -> float:
        share = 1 - (self.scrap or 0.0)
        for step in self.steps:
            share *= 1 - step.scrap
        return share


class Spellings:
    """Names that differ only in letter case or width are one name, as they are to Excel's lookups."""

    def __init__(self, notes: Notes) -> None:
        self._first: dict[str, str] = {}
        self._by_letters: dict[str, str] = {}
        self._notes = notes

    def usual(self, name: str) -> str:
        folded = narrowed(name).casefold()
        first = self._first.setdefault(folded, name)
        if first != name:
            self._notes.add("Taken for one name", f'"{name}" and "{first}"')
        elif (alike := self._by_letters.setdefault(re.sub(r"[\s._-]", "", folded), name)) != name:
            self._notes.add("Kept apart, though one may be a slip", f'"{name}" and "{alike}"')
        return first

    def find(self, name: str) -> str | None:
        return self._first.get(narrowed(name).casefold())


class Draft:
    def __init__(self, notes: Notes) -> None:
        self.notes = notes
        self.parts: dict[str, PartDraft] = {}
        self.part_names, self.machine_names = Spellings(notes), Spellings(notes)
        self.changeovers: dict[str, dict[tuple[str, str], Time]] = {}
        """By machine, then from and to."""

    def part(self, name: str, place: str) -> PartDraft:
        name = self.part_names.usual(name)
        if name not in self.parts:
            self.parts[name] = PartDraft(name, place)
        return self.parts[name]

    def steps_by_machine(self) -> dict[str, list[tuple[PartDraft, int]]]:
        """Each as its part and its number in the route, from 1."""
        machines: dict[str, list[tuple[PartDraft, int]]] = {}
        for part in self.parts.values():
            for number, step in enumerate(part.steps, 1):
                machines.setdefault(step.machine, []).append((part, number))
        return machines
