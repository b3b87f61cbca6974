"""The cell file as the user writes it."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, TypeAdapter, WrapValidator, model_validator

from cellctl.cell.crews import CrewTable
from cellctl.cell.demand import Demand
from cellctl.cell.document import Name, Table
from cellctl.cell.hours import StopTable
from cellctl.cell.limits import MOST_DATES, MOST_IN_A_COMMAND, MOST_MACHINES, MOST_PARTS
from cellctl.cell.model import PolicyName, RuleName
from cellctl.cell.run_sizes import LeastRunField, Share
from cellctl.cell.shifts import CalendarTable, Shifts
from cellctl.cell.units import Duration, PositiveDuration, RateField

CELL_FORMAT = 1

Fraction = Annotated[float, Field(gt=0, le=1)]
Pieces = Annotated[int, Field(ge=1, le=1_000_000_000)]
PiecesEach = Annotated[int, Field(ge=1, le=100_000)]
_PIECES, _BY_COMPONENT = TypeAdapter(Pieces), TypeAdapter(dict[str, Pieces])
# Checked as the one form or the other, so that a mistake gets one message and not one for each form.
Capacity = Annotated[
    Pieces | dict[str, Pieces],
    WrapValidator(
        lambda it, _: (_BY_COMPONENT if isinstance(it, dict) else _PIECES).validate_python(it, strict=True)
    ),
]


Machines = Annotated[
    Annotated[Name, Tag("one")] | Annotated[list[Name], Field(min_length=1), Tag("several")],
    Discriminator(lambda it: "several" if isinstance(it, list) else "one"),
]
_SPEED = 'one of time and rate. Write time = "45 s" or rate = "80/h".'


class Scheduling(Table):
    policy: PolicyName | None = None
    """For how long an operation runs. The default is backoff."""
    rule: RuleName | None = None
    """Which operation runs next. The default is auto."""
    epsilon: Fraction | None = None
    """For the rule caf: the share of all waiting pieces that a buffer must hold to be chosen."""
    changeover_share: Share | None = None
    """The most of a machine's working time that goes on changeovers."""
    max_changeovers: RateField | None = None
    """The most changeovers of a machine in a period. With changeover_share, the tighter one holds."""


class MachineTable(Scheduling):
    setup: Duration | None = None
    """The changeover time, unless a step's setup, the family or the matrix gives one."""
    setup_within_family: Duration | None = None
    """The changeover time between parts of one family."""
    changeover: dict[str, dict[str, Duration]] = Field(default_factory=dict)
    """changeover.FROM.TO, between parts or operations. Takes precedence."""
    wheel: list[Name] | None = None
    """The cycle for the rule wheel, as parts or operations, each once."""
    min_run: LeastRunField | None = None
    """The shortest run, in pieces or as a time, unless the part or the step gives one."""
    shifts: Shifts | None = None
    """Its own hours, within the calendar's."""
    off: Annotated[list[StopTable], Field(max_length=MOST_DATES)] = Field(default_factory=list)
    """Its planned stops."""


class Alternative(Table):
    machine: Name
    time: PositiveDuration | None = None
    """On this machine. Give this or rate, unless the step has one."""
    rate: RateField | None = None
    setup: Duration | None = None
    """The changeover time to this step, on this machine."""
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    """Of the step's pieces. Without shares they are equal. With 0 the machine only takes up a backlog."""


class StepTable(Table):
    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": ["machine"], "oneOf": [{"required": ["time"]}, {"required": ["rate"]}]},
                {"required": ["either"]},
            ]
        }
    )

    machine: Machines | None = None
    """The machine that does this step, or a list of like machines, any of which can."""
    either: Annotated[list[Alternative], Field(min_length=1)] | None = None
    """Machines that differ, any of which can do this step. Give this or machine."""
    time: PositiveDuration | None = None
    """The time a piece, or a batch. Give this or rate."""
    rate: RateField | None = None
    """The machine's speed. Give this or time."""
    setup: Duration | None = None
    """The changeover time to this step."""
    capacity: Capacity | None = None
    """The most pieces that this step's buffer can hold. An assembly may give one for each component."""
    transport: Duration | None = None
    """The longest a piece takes on the way to this step."""
    min_run: LeastRunField | None = None
    """The shortest run, in pieces or as a time. Takes precedence."""
    batch: Annotated[int, Field(ge=1, le=MOST_IN_A_COMMAND)] = 1
    """So many pieces go in and come out together, and time is for all of them."""
    wait: Duration = 0.0
    """Pieces must rest this long before this step."""
    tool: Name | None = None
    """With orders: the mould or die that this step needs. Takes precedence."""

    @model_validator(mode="after")
    def _one_speed(self) -> Self:
        if (self.machine is None) == (self.either is None):
            raise ValueError('a step needs one of machine and either. Write machine = "Press".')
        if (self.time and self.rate) or not (self.time or self.rate or self.either):
            raise ValueError(f"a step needs {_SPEED}")
        for it in self.either or ():
            if (it.time and it.rate) or not (it.time or it.rate or self.time or self.rate):
                raise ValueError(f"the alternative {it.machine} needs {_SPEED}")
        return self


class PartTable(Table):
    route: list[StepTable] = Field(default_factory=list)
    """The steps, in order. A part without a route just leaves."""
    demand: Demand | None = None
    """The rate of this part, or its rates by date. One part of each connected group needs it."""
    sold: Demand | None = None
    """For a component: demand of its own, beside what assemblies take."""
    inputs: dict[str, Annotated[float, Field(ge=0.0001, le=100_000)]] = Field(
        default_factory=dict, alias="from"
    )
    """Assembly: the first step takes so many finished pieces of each of these parts. 0.25 serves four."""
    yields: dict[str, PiecesEach] = Field(default_factory=dict)
    """Disassembly: each finished piece becomes so many of each of these parts."""
    split: dict[str, Fraction] = Field(default_factory=dict)
    """These fractions of the finished pieces become other parts, for rework or scrap."""
    holding_cost: Annotated[float, Field(ge=0, le=1e12)] = 1.0
    """The cost of holding one piece."""
    family: Name | None = None
    """The changeover family."""
    min_run: LeastRunField | None = None
    """The shortest run of each step, in pieces or as a time."""
    pack: Annotated[int, Field(ge=1, le=MOST_IN_A_COMMAND)] = 1
    """The pieces in a container. Runs are whole containers, and pieces move on only in full ones."""
    supply: Literal["paced", "stock"] | None = None
    """For a raw part: it arrives at its rate (paced, the default) or is drawn from a store (stock)."""
    early: Duration | None = None
    """With orders: the working time by which to finish before a due date. Takes precedence."""
    safety_stock: Annotated[int, Field(ge=0, le=1_000_000_000)] = 0
    """With orders: the finished pieces to keep beyond them."""
    wait_after: Duration = 0.0
    """How long a piece rests after its last step, before it can ship."""
    tool: Name | None = None
    """With orders: the mould or die that each of its steps needs, which is on one machine at a time."""


class ToolTable(Table):
    copies: Annotated[int, Field(ge=1, le=MOST_MACHINES)] = 1
    """On so many machines it can be at a time."""


class CellFile(Scheduling):
    """What is made, on which machines, at what rates."""

    format: int
    """The version of this file's format."""
    name: Name | None = None
    """Shown to people."""
    transport: Duration = 0.0
    """The longest a piece takes from one operation to the next."""
    orders: bool | None = None
    """The cell runs on orders, and any demand is a forecast. The default is so if no part has a demand."""
    early: Duration | None = None
    """With orders: the working time by which to finish before a due date. The default is a working day."""
    tools: dict[Name, ToolTable] = Field(default_factory=dict)
    """The tools of which there are several."""
    calendar: CalendarTable | None = None
    """When the cell works. Without it, always."""
    machines: Annotated[dict[Name, MachineTable], Field(min_length=1, max_length=MOST_MACHINES)]
    """Each machine, by its name."""
    crews: dict[Name, CrewTable] = Field(default_factory=dict)
    """The people who change machines over. A machine that is in no crew never waits for anyone."""
    parts: Annotated[dict[Name, PartTable], Field(min_length=1, max_length=MOST_PARTS)]
    """Each part, by its name. Their order breaks ties."""
