"""What the sheets say about a cell, gathered before it is written out."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from cellctl.cell.model import Cell
from cellctl.cell.units import Rate
from cellctl.sheets.columns.values import Figure, Time
from cellctl.sheets.files.grid import Notes, Row
from cellctl.sheets.meanings.spellings import Spellings


class Order(NamedTuple):
    """One row's demand."""

    rate: Rate
    figure: Figure
    beside: Hashable
    """The step or the component that the row is about."""


@dataclass
class Step:
    row: Row
    machine: str
    speed: Time | Rate
    figure: Figure
    label: str = ""
    """The sheet's own number or name for it."""
    order: tuple[float, str] | None = None
    setup: Time | None = None
    transport: Time | None = None
    capacity: int | None = None
    scrap: float = 0.0
    after_other_part: bool = False
    min_run: int | Time | None = None
    load: int = 1
    """The pieces that go in together. `speed` is still that of one."""
    wait: Time | None = None
    wait_after: Time | None = None
    move_after: Time | None = None
    tool: str | None = None
    setup_is_assumed: bool = False
    zeros: set[str] = field(default_factory=set)
    """The keys for which the sheet says that there is none, where a blank says nothing."""
    alternatives: list["Step"] = field(default_factory=list)

    @property
    def ways(self) -> list["Step"]:
        """One for each machine that can do it."""
        return [self, *self.alternatives]


@dataclass
class PartDraft:
    name: str
    place: str
    """Where it is first named, for messages."""
    steps: list[Step] = field(default_factory=list)
    inputs: dict[str, float] = field(default_factory=dict)
    orders: list[Order] = field(default_factory=list)
    demand: Rate | None = None
    """Of good pieces. Where it changes, the highest."""
    by_date: dict[date, Rate] = field(default_factory=dict)
    demand_figure: Figure | None = None
    is_spare: bool = False
    """The demand is for pieces that are sold, beside those that assemblies take."""
    min_run: int | Time | None = None
    pack: int | None = None
    family: str | None = None
    holding_cost: float | None = None
    tool: str | None = None
    wait_after: Time | None = None
    has_scrap_figure: bool = False
    scrap: float | None = None
    """Given for the part as a whole, beside that of its steps."""

    @property
    def good_share(self) -> float:
        share = 1 - (self.scrap or 0.0)
        for step in self.steps:
            share *= 1 - max(way.scrap for way in step.ways)
        return share


class Draft:
    def __init__(self, notes: Notes, near_names: str | None, earlier: Cell | None = None) -> None:
        """Names are spelt as in the `earlier` cell."""
        self.notes = notes
        self.parts: dict[str, PartDraft] = {}
        self.part_names = Spellings(notes, near_names, earlier.parts if earlier else ())
        self.machine_names = Spellings(notes, near_names, earlier.machines if earlier else ())
        self.family_names = Spellings(notes, near_names)
        self.changeovers: dict[str, dict[tuple[str, str], Time]] = {}
        """By machine, then from and to."""

    def part(self, name: str, place: str, *, loosely: bool) -> PartDraft:
        name = self.part_names.usual(name, place, loosely=loosely)
        if name not in self.parts:
            self.parts[name] = PartDraft(name, place)
        return self.parts[name]

    def steps_by_machine(self) -> dict[str, list[tuple[PartDraft, int, Step]]]:
        """Each with its part and its number in the route, from 1."""
        machines: dict[str, list[tuple[PartDraft, int, Step]]] = {}
        for part in self.parts.values():
            for number, step in enumerate(part.steps, 1):
                for way in step.ways:
                    machines.setdefault(way.machine, []).append((part, number, way))
        return machines
