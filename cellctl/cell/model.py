"""A checked cell, in seconds and pieces, with every rate worked out."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Literal

from cellctl.cell.calendar import Calendar
from cellctl.cell.units import DAY_S, WEEK_S
from cellctl.errors import InputError, suggestion

PolicyName = Literal["backoff", "clear", "supervised"]
RuleName = Literal["auto", "index", "clb", "clw", "caf", "wheel"]
USUAL_SHARE = 0.1
"""Of a machine's time, for changeovers, in a cell for orders that sets no budget."""


@dataclass(frozen=True)
class Buffer:
    """Where pieces wait for a step. An assembly has one for each of its inputs."""

    name: str
    operation: str
    """Alternative machines each have a copy of the one buffer, which names their own operation."""
    part: str
    """The part that waits here: for an assembly, the input."""
    per_piece: int | Fraction
    """How many the operation takes for each piece that it makes."""
    rate_per_s: float
    transport_s: float
    """The longest from the step before until a piece is in the count, its wait included."""
    capacity: int | None
    holding_cost: float
    is_store: bool
    """Raw material drawn from a store, whose count is no backlog."""
    wait_s: float = 0.0

    def for_pieces(self, pieces: int) -> int:
        """How many it takes to make so many."""
        return math.ceil(self.per_piece * pieces)


def _derived() -> Any:
    """A field that `__post_init__` works out. Python reads it several times as fast as a cached property."""
    return field(init=False, repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Operation:
    """One step of one part's route, on one machine."""

    name: str
    part: str
    step: int
    machine: str
    time_s: float
    """For a batch, each piece's part of its time."""
    rate_per_s: float
    """This machine's share of the step's."""
    setup_s: float
    """The changeover to this operation when neither the matrix nor the family applies."""
    family: str | None
    buffers: tuple[Buffer, ...]
    pack: int = 1
    lot: int = 1
    """The least run, in whole packs and batches."""
    batch: int = 1
    share: float = 1.0
    has_alternatives: bool = False
    leads: bool = True
    """Of the step's operations, it is the first with the largest share."""
    tool: str | None = None
    rested_s: float = 0.0
    """The least time for which a piece rests on its way here, at all steps together."""
    others_per_s: float = 0.0
    """How fast its buffer is drawn on by other machines that have no other work."""
    runs_out: bool = False
    """Its demand ended as this period began."""
    multiple: int = _derived()
    """The fewest pieces that are whole packs and whole batches."""
    load: float = _derived()
    from_store: bool = _derived()
    """Whether nothing but demand paces this operation."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "multiple", math.lcm(self.pack, self.batch))
        object.__setattr__(self, "load", self.rate_per_s * self.time_s)
        object.__setattr__(self, "from_store", all(buffer.is_store for buffer in self.buffers))

    def in_packs(self, pieces: int) -> int:
        """Rounded down, to whole batches too."""
        return pieces - pieces % self.multiple

    def run_s(self, pieces: int) -> float:
        """A batch that is not full takes as long as a full one."""
        return (pieces + -pieces % self.batch) * self.time_s

    @property
    def step_rate_per_s(self) -> float:
        return self.buffers[0].rate_per_s / self.buffers[0].per_piece

    @property
    def holding_cost(self) -> float:
        """The cost of what waits for one piece of this operation."""
        waiting = [buffer for buffer in self.buffers if not buffer.is_store] or self.buffers
        return sum(buffer.holding_cost * buffer.per_piece for buffer in waiting)


@dataclass(frozen=True)
class Outlet:
    """A finite rack that an operation's pieces can go to, and the operation's right to its places."""

    rack: Buffer
    emptied_by: str
    """The machine that draws from it. Of several, the one that fills it, or else the first."""
    places: int
    """The most that one piece takes, or `pack` pieces if it makes them only so many at a time."""
    certain: bool
    """Every one takes just so many, and nothing else comes in."""
    limit: int | None
    """The count up to which this operation may fill it. None if its pieces only take back their own place."""
    share: int | None
    """Where several machines fill it: the most places that this one may have promised at a time."""
    least_capacity: int
    pack: int
    needed_below: int
    """The count below which the operation after it can't start a run."""
    returns: bool
    """Its pieces stay in a loop of finite racks."""

    @property
    def fits(self) -> bool:
        return (self.rack.capacity or 0) >= self.least_capacity

    def free(self, count: int) -> int | None:
        """The places that may be promised. None is no limit."""
        if self.limit is None:
            return self.share
        return self.limit - count if self.share is None else min(self.share, self.limit - count)


@dataclass(frozen=True)
class Crew:
    name: str
    size: int
    machines: tuple[str, ...]
    calendar: Calendar | None
    """None if it works whenever the cell does."""


@dataclass(frozen=True)
class Setters:
    """What a machine has of its crew."""

    crew: Crew
    share: float
    """Of the machine's time: its part of the crew's hours, which is a budget like any other."""
    queue_s: float
    """The longest that it can wait for the crew's other machines."""
    delay_s: float
    """About how long it waits for a changeover to begin, on average, the crew's time off included."""
    longest_off_s: float
    """The longest for which the machine works while the crew does not."""


@dataclass(frozen=True)
class Machine:
    """With hours of its own, all its rates are for a second of those."""

    name: str
    operations: tuple[Operation, ...]
    """In the order of the cell file, which breaks ties."""
    policy: PolicyName
    rule: RuleName
    epsilon: float | None
    wheel: tuple[str, ...] | None
    """The user's own cycle, as operations."""
    setup_within_family_s: float | None
    matrix_s: Mapping[tuple[str, str], float]
    """Listed changeovers, from operation to operation."""
    outlets: Mapping[str, tuple[Outlet, ...]] = field(default_factory=dict)
    """By operation. One that fills no finite rack is left out."""
    full_at: Mapping[str, int] = field(default_factory=dict)
    """For each of its own finite racks: the count from which something that feeds it has no room."""
    changeover_share: float | None = None
    changeovers_per_s: float | None = None
    """Like `changeover_share`, the most that its budget allows."""
    calendar: Calendar | None = None
    """Its own hours and planned stops. None if it works whenever the cell does."""
    setters: Setters | None = None
    for_orders: bool = False
    """It follows the run-out rule, whatever `policy` and `rule` say."""
    by_name: Mapping[str, Operation] = _derived()
    with_sets: tuple[Operation, ...] = _derived()
    """The operations that assemble, share a buffer or draw from a store."""

    def __post_init__(self) -> None:
        operations = self.operations
        with_sets = tuple(o for o in operations if o.buffers[0].name != o.name or o.from_store)
        object.__setattr__(self, "by_name", {o.name: o for o in operations})
        object.__setattr__(self, "with_sets", with_sets)

    @cached_property
    def load(self) -> float:
        return sum(operation.load for operation in self.operations)

    @property
    def overloaded(self) -> bool:
        # A load of exactly 100% can come out a rounding error below 1.
        return self.load > 1 - 1e-9

    @cached_property
    def buffers(self) -> tuple[Buffer, ...]:
        return tuple(buffer for operation in self.operations for buffer in operation.buffers)

    @cached_property
    def fills(self) -> Mapping[str, Outlet]:
        """By rack: an outlet of one of its operations."""
        return {outlet.rack.name: outlet for outlets in self.outlets.values() for outlet in outlets}

    @property
    def waits_for_setters(self) -> bool:
        return self.setters is not None and self.setters.delay_s > 0

    @property
    def policy_name(self) -> str:
        """The one in force. A machine that may have to wait for a setter can keep no timetable."""
        if self.for_orders:
            return "run_out"
        return "supervised" if self.policy == "backoff" and self.waits_for_setters else self.policy

    def full_racks(self, counts: Mapping[str, int | None]) -> list[str]:
        """Of its own. None counts while a rack that it fills is not wired, as it would fill that blindly."""
        full = [name for name, at in self.full_at.items() if (counts.get(name) or 0) >= at]
        return full if full and all(name in counts for name in self.fills) else []

    def changeover_s(self, before: str | None, after: str) -> float:
        """The time from one operation to another. `before` is None if nothing known is set up."""
        if before == after:
            return 0.0
        target = self.by_name[after]
        if before is None or (target.family is None and not self.matrix_s) or before not in self.by_name:
            return target.setup_s
        if self.matrix_s and (listed := self.matrix_s.get((before, after))) is not None:
            return listed
        same_family = target.family is not None and target.family == self.by_name[before].family
        if same_family and self.setup_within_family_s is not None:
            return self.setup_within_family_s
        return target.setup_s


@dataclass(frozen=True)
class Part:
    """A finished piece is first split; what is left is taken apart, assembled, or leaves."""

    name: str
    steps: tuple[tuple[Operation, ...], ...]
    """Each with its alternatives."""
    rate_per_s: float
    """Through the route, returning rework included."""
    raw_per_s: float
    """Arriving from outside the cell; zero unless the part is raw."""
    is_raw: bool
    from_store: bool
    holding_cost: float
    inputs: Mapping[str, int | Fraction]
    split: Mapping[str, float]
    yields: Mapping[str, int]
    assembled_in: Mapping[str, float]
    """The assembly buffers that take this part, each with its share of what is left after the split."""
    sold: float | None = None
    """For a component that is a spare too: the share that leaves."""
    early_s: float = 0.0
    safety_stock: int = 0
    wait_after_s: float = 0.0
    forecast: tuple[tuple[float, float], ...] = ()
    """In a cell for orders, where no part has a rate: from each Unix time on, the good pieces a second."""

    @cached_property
    def route(self) -> tuple[Operation, ...]:
        return tuple(operation for step in self.steps for operation in step)

    @property
    def kept(self) -> float:
        """The fraction that is left after the split."""
        return kept_fraction(self.split)

    @property
    def can_ship(self) -> bool:
        """The cell makes it, and not every piece of it becomes another part."""
        return bool(self.steps or not self.is_raw) and self.kept > 0 and not self.yields

    @property
    def leaves(self) -> bool:
        """Whether finished pieces leave the cell as this part."""
        return self.kept > 0 and not self.yields and (not self.assembled_in or self.sold is not None)


def kept_fraction(split: Mapping[str, float]) -> float:
    rest = 1 - sum(split.values())
    return rest if rest > 1e-9 else 0.0


@dataclass(frozen=True)
class Period:
    """A time in which no demand changes. The first also holds before its date."""

    from_s: float
    """Unix time."""
    label: str
    build: Callable[[], "Cell"]

    @property
    def cell(self) -> "Cell":
        """With this period's rates, and no periods. A year of them would not fit a controller's memory."""
        return _built(self.build)

    def changed(self, change: Callable[["Cell"], "Cell"]) -> "Period":
        return replace(self, build=lambda: change(self.cell))


@lru_cache(maxsize=4)
def _built(build: Callable[[], "Cell"]) -> "Cell":
    return build()


@dataclass(frozen=True)
class Cell:
    name: str
    machines: Mapping[str, Machine]
    parts: Mapping[str, Part]
    source: str
    """The file's name, for messages."""
    text: str
    version: str
    """A short hash of the file's content."""
    calendar: Calendar | None = None
    """None for a cell that never closes. With one, every rate is per second of working time."""
    periods: tuple[Period, ...] = ()
    """If demand is given by date. The cell's own rates are then those of the first."""
    for_orders: bool = False
    tools: Mapping[str, int] = field(default_factory=dict)
    """The copies of those of which there are several."""

    crews: Mapping[str, Crew] = field(default_factory=dict)

    def clock_of(self, machine: Machine) -> Calendar | None:
        """When its controller's time runs. With rates that goes on through a stop, which is then made up."""
        if machine.calendar is None:
            return self.calendar
        return machine.calendar if self.for_orders else replace(machine.calendar, off=())

    def week_s(self, machine: Machine | None = None) -> float:
        """The working time of a usual week: that machine's, or the cell's."""
        calendar = (machine and machine.calendar) or self.calendar
        return calendar.week_s if calendar else WEEK_S

    @property
    def has_dates(self) -> bool:
        """Whether what it does depends on when it starts."""
        own = [it.calendar for it in self.machines.values()] + [it.calendar for it in self.crews.values()]
        return bool(self.calendar or self.periods or self.for_orders or any(own))

    @property
    def day_s(self) -> float:
        """A working day."""
        return self.calendar.day_s if self.calendar else DAY_S

    def period_at(self, unix_s: float) -> int:
        return max(0, bisect_right(self.periods, unix_s, key=lambda period: period.from_s) - 1)

    def at(self, unix_s: float) -> "Cell":
        return self.periods[self.period_at(unix_s)].cell if self.periods else self

    @cached_property
    def takers(self) -> Mapping[str, tuple[Operation, ...]]:
        """By buffer, the operations that draw from it."""
        return {b.name: step for part in self.parts.values() for step in part.steps for b in step[0].buffers}

    @cached_property
    def operations(self) -> Mapping[str, Operation]:
        return {operation.name: operation for part in self.parts.values() for operation in part.route}

    @cached_property
    def buffers(self) -> Mapping[str, Buffer]:
        return {buffer.name: buffer for o in self.operations.values() if o.leads for buffer in o.buffers}

    @cached_property
    def outlets(self) -> Mapping[str, tuple[Outlet, ...]]:
        return {name: its for machine in self.machines.values() for name, its in machine.outlets.items()}

    @cached_property
    def working_machines(self) -> tuple[Machine, ...]:
        """Those that a route visits. The others need no controller and no PLC."""
        return tuple(machine for machine in self.machines.values() if machine.operations)

    def machine(self, name: str) -> Machine:
        if name not in self.machines:
            raise InputError(f'{self.source} has no machine "{name}". {suggestion(name, self.machines)}')
        return self.machines[name]

    def without_stops(self) -> "Cell":
        """For a cell of steady demand: the same, with no planned stop."""
        machines = {
            name: replace(it, calendar=replace(it.calendar, off=()))
            for name, it in self.machines.items()
            if it.calendar and it.calendar.off
        }
        return replace(self, machines={**self.machines, **machines}) if machines else self

    def scheduled(self, policy: PolicyName | None = None, rule: RuleName | None = None) -> "Cell":
        """The same cell with another policy or rule on every machine."""
        if self.for_orders and (policy or rule):
            raise InputError(
                f"{self.source} is a cell for orders, whose machines all follow the run-out rule."
                " Leave out --policy and --rule."
            )
        machines = {
            name: replace(machine, policy=policy or machine.policy, rule=rule or machine.rule)
            for name, machine in self.machines.items()
        }
        periods = tuple(period.changed(lambda cell: cell.scheduled(policy, rule)) for period in self.periods)
        return replace(self, machines=machines, periods=periods)
