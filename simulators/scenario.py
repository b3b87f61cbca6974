"""The scenario file: what happens to a simulated cell that its controllers were not told."""

from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from cellctl.cell.document import Name, Table, parse_document, problems_in
from cellctl.cell.model import Cell
from cellctl.cell.text import read_text
from cellctl.cell.units import Duration, PositiveDuration
from cellctl.errors import KeyProblem, suggestion

SCENARIO_FORMAT = 1
_SHORTEST_REPEAT_S = 0.01
"""Anything that repeats faster would keep a simulation from getting anywhere."""

Factor = Annotated[float, Field(ge=0.001, le=1000)]


class Shutdown(Table):
    at: Duration
    """When it begins."""
    lasts: PositiveDuration = Field(alias="for")
    """For how long."""


class Stop(Shutdown):
    machine: Name
    every: PositiveDuration | None = None
    """From the start of one stop to the start of the next."""

    @model_validator(mode="after")
    def _runs_between(self) -> Self:
        if self.every is not None and self.every < self.lasts + _SHORTEST_REPEAT_S:
            raise ValueError("the machine would never run. Make every longer than for.")
        return self


class Refusal(Shutdown):
    machine: Name
    part: Name | None = None
    """Only changeovers to this part, or this operation, are refused."""

    def operations(self, cell: Cell) -> list[str]:
        return [o.name for o in cell.machines[self.machine].operations if self.part in (None, o.part, o.name)]


class Breakdown(Table):
    machine: Name
    mtbf: PositiveDuration
    """The mean time from a repair to the next failure."""
    mttr: PositiveDuration
    """The mean time to repair."""

    @model_validator(mode="after")
    def _runs_between(self) -> Self:
        if self.mtbf < _SHORTEST_REPEAT_S:
            raise ValueError("the machine would never run. Make mtbf longer.")
        return self


class DemandChange(Table):
    at: Duration
    factor: Factor
    """From then on, raw parts arrive at this many times the cell file's rates."""


class ScenarioFile(Table):
    """What happens to a simulated cell that its controllers were not told."""

    format: int
    """The version of this file's format."""
    command_latency: Duration = 0.0
    """Added to each command."""
    stops: list[Stop] = Field(default_factory=list)
    """Work resumes where it stopped; arrivals go on."""
    shutdowns: list[Shutdown] = Field(default_factory=list)
    """Arrivals stop too. Left out of the duration and of the figures."""
    refusals: list[Refusal] = Field(default_factory=list)
    """The PLC permits no changeover. What is set up can still run."""
    time_factor: dict[str, Factor] = Field(default_factory=dict)
    """For each machine, the real time a piece over the declared time."""
    rejects: dict[str, Annotated[float, Field(ge=0, le=0.9)]] = Field(default_factory=dict)
    """For each machine, the share of its pieces that it rejects, beyond any split."""
    breakdowns: list[Breakdown] = Field(default_factory=list)
    """Stops at random."""
    variation: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The coefficient of variation of piece and changeover times."""
    arrivals: Literal["steady", "poisson"] = "steady"
    splits: Literal["exact", "random"] = "exact"
    demand_changes: list[DemandChange] = Field(default_factory=list)
    initial_stock: dict[str, Annotated[int, Field(ge=0, le=1_000_000_000)]] = Field(default_factory=dict)
    """Pieces in each buffer at the start. A store that is listed is never refilled."""
    start: datetime | date | None = None
    """With a calendar or dated demand: when the simulation begins, in the cell's time zone or else UTC."""

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_date(cls, start: object) -> object:
        if not isinstance(start, date):
            raise ValueError("this is not a date. Write 2027-01-04 or 2027-01-04T06:00:00, without quotes.")
        if not 1971 <= start.year <= 2200:
            raise ValueError("this is out of range. Give a date between 1971 and 2200.")
        return start

    @property
    def is_random(self) -> bool:
        return bool(
            self.breakdowns or self.variation or self.arrivals == "poisson" or self.splits == "random"
        )


def no_scenario() -> ScenarioFile:
    return ScenarioFile(format=SCENARIO_FORMAT)


def load_scenario(path: Path | None, cell: Cell) -> ScenarioFile:
    return no_scenario() if path is None else parse_scenario(read_text(path), cell, str(path))


def parse_scenario(text: str, cell: Cell, source: str = "scenario.toml") -> ScenarioFile:
    scenario = parse_document(text, source, ScenarioFile, SCENARIO_FORMAT)

    def require(name: str, kind: str, known: Iterable[str], *key: str | int) -> None:
        if name not in known:
            raise KeyProblem(key, f'{cell.source} has no {kind} "{name}". {suggestion(name, known)}')

    with problems_in(source):
        for index, stop in enumerate(scenario.stops):
            require(stop.machine, "machine", cell.machines, "stops", index, "machine")
        for index, breakdown in enumerate(scenario.breakdowns):
            require(breakdown.machine, "machine", cell.machines, "breakdowns", index, "machine")
        for index, refusal in enumerate(scenario.refusals):
            require(refusal.machine, "machine", cell.machines, "refusals", index, "machine")
            if refusal.part is not None and not refusal.operations(cell):
                parts = dict.fromkeys(o.part for o in cell.machines[refusal.machine].operations)
                raise KeyProblem(
                    ("refusals", index, "part"),
                    f'{refusal.machine} works on no part "{refusal.part}". {suggestion(refusal.part, parts)}',
                )
        for name in scenario.time_factor:
            require(name, "machine", cell.machines, "time_factor", name)
        for name in scenario.rejects:
            require(name, "machine", cell.machines, "rejects", name)
        for name in scenario.initial_stock:
            require(name, "buffer", cell.buffers, "initial_stock", name)
        for name, pieces in scenario.initial_stock.items():
            if (capacity := cell.buffers[name].capacity) is not None and pieces > capacity:
                raise KeyProblem(
                    ("initial_stock", name), f"the rack holds only {capacity:,}. Write that or less."
                )
        if scenario.start is not None and not cell.has_dates:
            raise KeyProblem(
                ("start",), f"{cell.source} has no calendar, so a date changes nothing. Remove it."
            )
    return scenario
