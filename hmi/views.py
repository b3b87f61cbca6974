"""What the JSON API and the stream say. An `at` or `until` is Unix time, and null is unknown."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from cellctl.runtime.telemetry.messages import Status

Role = Literal["viewer", "operator", "planner", "orders"]
Priority = Literal["high", "medium", "low"]
ActionName = Literal["hold", "resume", "run_next", "withdraw", "correct_owed", "confirm"]
Outcome = Literal["pending", "done", "refused", "expired", "not_sent"]


class View(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Login(View):
    name: str
    role: Role
    lapsed: bool = False
    """An operator or planner who logged in too long ago, and may only look until logging in again."""


class Access(View):
    login: Login | None
    may_look: bool
    has_accounts: bool


class BufferPlan(View):
    name: str
    operation: str
    capacity: int | None
    is_store: bool
    wait_s: float
    """How long pieces rest before they are in its count."""
    shared_with: list[str]
    """The other machines that draw from it."""


class OperationPlan(View):
    name: str
    part: str
    feeds: list[str]
    """The machines to which its pieces go next."""
    share: float
    """Of its step's pieces. With 0 it only takes up a backlog."""
    batch: int
    time_s: float
    """For each piece."""
    family: str | None


class MachinePlan(View):
    name: str
    operations: list[OperationPlan]
    buffers: list[BufferPlan]


class CellPlan(View):
    """The cell file, as far as the screens draw it. Machines are in the order of the flow."""

    name: str
    version: str
    machines: list[MachinePlan]
    for_orders: bool = False


class Cause(View):
    machine: str
    sentence: str


class Changeover(View):
    operation: str
    part: str | None
    """None if the HMI's cell file has no such operation."""
    family: str | None
    under_way: bool
    at: float | None
    """When one that is not yet under way is expected to start, if the machine goes on now.

    It allows for the crew's hours, and for the other machines that the crew changes over."""
    takes_s: float | None
    quota: int | None
    """The pieces of the run that follows. None: until the buffer is empty."""


class SetterCall(View):
    """A changeover that has been called for. Whether it has begun is inferred, since no PLC can tell."""

    crew: str
    since: float
    place: int | None = None
    """In the crew's queue, from 1. None once it has begun."""
    at: float | None = None
    """When one that waits is expected to begin."""
    changing_s: float | None = None
    """For how long it has been under way."""


class CrewView(View):
    name: str
    size: int
    machines: list[str]
    at_work: bool
    until: float | None
    """When that next changes."""
    busy_with: list[str]
    queue: list[str]
    """The machines that wait for it, most urgent first: the one that has stood longest and can be begun."""


class Resting(View):
    pieces: int
    first_at: float | None
    last_at: float | None
    """When the first and the last of them will have rested."""


class MachineView(View):
    name: str
    stale: bool
    """The values are the last ones heard, and may no longer be true."""
    activity: str
    """The controller's, or `no_room` or `no_setter` for a machine that waits for room or for a setter."""
    cause: Cause | None
    """While it waits for room: the machine that it is waiting for in the end."""
    state: str
    """A word or two."""
    sentence: str
    """What the machine is doing, or why it is not working."""
    why: str | None
    """Why its job was chosen."""
    levels: dict[str, int | None]
    """By buffer, what is compared with its bound: pieces waiting, or for a store, pieces due."""
    resting: dict[str, Resting]
    """By buffer, the pieces that are not in its count yet. They are worked out from what was made."""
    next_at: list[float | None]
    """When each of `status.next_jobs` is expected to start, allowing for breaks and shifts."""
    resumes_at: float | None
    """When an idle machine is expected to start again, if that can be foreseen."""
    changeovers: list[Changeover]
    """The one under way and those foreseen, in order."""
    setter: SetterCall | None = None
    heard_at: float | None
    status: Status | None
    """The controller's last word."""


class PartView(View):
    name: str
    finished: bool
    """It leaves the cell, rather than going into another part."""
    demand_per_hour: float
    behind: int | None
    """Pieces that demand has called for and that are not finished. Negative is ahead."""
    bound: int | None
    """The most by which it trails when nothing goes wrong, if that can be promised."""
    stale: bool


class Shelf(View):
    until: float
    by: str
    reason: str


class AlarmState(View):
    id: str
    """New each time that it is raised."""
    machine: str
    """Empty for an alarm of the whole cell."""
    alarm: str
    subject: str
    detail: str
    raised_at: float
    cleared_at: float | None = None
    times: int = 1
    """How often it has been raised since it was last acknowledged."""
    acknowledged_by: str | None = None
    shelf: Shelf | None = None


class AlarmView(AlarmState):
    title: str
    priority: Priority
    consequence: str
    action: str


class ActionView(View):
    id: str
    at: float
    machine: str
    action: ActionName
    operation: str | None
    by: str
    summary: str
    outcome: Outcome
    reason: str | None = None
    """Why it was not done."""


class Health(View):
    broker_connected: bool
    speed: float
    """Cell seconds in a real second: 1, except in a demo."""
    demo_clock: tuple[float, float] | None
    """In a demo with a calendar: a moment, and the time that the cell's own clock showed then."""


class OrdersNews(View):
    late: int
    serves: dict[str, str]
    """By machine, the order that its job is for."""


class Picture(View):
    """The whole cell at present. In the stream, only what has changed."""

    cell: CellPlan
    health: Health
    machines: list[MachineView]
    parts: list[PartView]
    alarms: list[AlarmView]
    actions: list[ActionView]
    """The latest, newest first."""
    orders: OrdersNews | None = None
    crews: list[CrewView] = []


class RecordView(View):
    key: int
    at: float
    machine: str
    kind: str
    operation: str | None
    by: str | None
    summary: str
    cell_version: str
    detail: dict[str, Any]


class RecordPage(View):
    records: list[RecordView]
    older: str | None
    """Pass it as `before` for the next page."""


class AlarmEvent(View):
    key: int
    at: float
    machine: str
    alarm: str
    subject: str
    title: str
    priority: Priority
    event: Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]
    by: str | None
    detail: str


class AlarmEventPage(View):
    events: list[AlarmEvent]
    older: str | None
    """Pass it as `before` for the next page."""


class Span(View):
    at: float
    until: float
    activity: str
    operation: str | None


class Past(View):
    since: float
    until: float
    speed: float
    spans: list[Span]
    """Nothing is known of the time between them."""
    spent_s: dict[str, float]
    """By activity, in the cell's time."""
    levels: dict[str, list[tuple[float, int | None]]]
    """By buffer: a time, and the highest level since the time before."""
    gap_s: float
    """Nothing is known between two levels that are further apart than this."""
