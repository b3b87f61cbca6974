"""What controllers and the HMI say to each other through the broker, as JSON.

Readers ignore keys that they don't know, so a later release can add some.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from cellctl.links.topics import hmi_topic

Leaf = Literal["status", "records", "request"]
Activity = Literal[
    "running", "changeover", "starved", "blocked", "down", "idle", "manual", "held", "off_shift", "unknown"
]
STATUS_EVERY_S = 1.0
"""A status is sent at least this often, and within a tenth of a second of a change."""
REQUEST_LIFE_S = 10.0
MOST_OWED = 1_000_000


def topic(prefix: str, machine: str, leaf: Leaf) -> str:
    """A controller writes `status` and `records`, and reads `request`. Nothing is retained."""
    return hmi_topic(prefix, machine, leaf)


class Message(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class BufferStatus(Message):
    count: int | None
    """None is unknown, or a store that nothing counts."""
    bound: int | None
    owed: float | None = None
    """For an operation that draws from a store: demand so far less production so far."""
    problem: str | None = None


class JobStatus(Message):
    decision: int
    operation: str
    reason: str
    """Completes "It was chosen because ..."."""
    quota: int | None
    """None: until the buffer is empty."""
    made: int
    used: int
    phase: Literal["waiting", "changeover", "run"]
    elapsed_s: float
    """Of this phase. Like every duration here it is the cell's working time."""
    planned_s: float | None
    """Of this phase; while waiting, the time left to wait, if it is known."""


class RunStatus(Message):
    """The run command that is with the machine. A job may take several."""

    seq: int
    made: int
    loaded: int
    """The pieces that are in the machine: in no count, and not yet made."""
    load_s: float
    load_left_s: float
    """The planned time of one piece or batch, and what is left of it."""


class NextJob(Message):
    operation: str
    in_s: float
    """Until its changeover is expected to start."""
    changeover_s: float
    quota: int


class Instruction(Message):
    """In operator mode, what the operator is to do; in shadow mode, what would be commanded."""

    seq: int
    action: Literal["changeover", "run"]
    operation: str
    quota: int | None
    stop: bool = False
    """It has been called off, as by a hold or the end of a shift. What was done must still be confirmed."""


class AlarmStatus(Message):
    alarm: str
    """A key of `cellctl.control.alarms.ALARMS`."""
    subject: str
    """The buffer or operation that it is about, or ""."""
    detail: str


class NeedsStatus(Message):
    """In a cell for orders."""

    epoch: str
    """New whenever `made` begins anew, as after a lost or restored journal."""
    serial: int | None
    """Of the list in force, or 0 before the first. None until it is journalled."""
    made: dict[str, int]
    """By operation, the pieces that it has ever made, less those that are `rejected`."""
    rejected: dict[str, int] = Field(default_factory=dict)
    """By operation, the pieces that it has had to make again."""
    totals: dict[str, int]
    """By operation that may run: the count up to which the list takes it."""
    tools: list[str]
    """Those that it may use, is using or is set up with."""
    stock: dict[str, int | None] = Field(default_factory=dict)
    """By part, the live counts of finished pieces that it reads."""


class Status(Message):
    format: Literal[1] = 1
    machine: str
    session: str
    """New with each start of the controller."""
    beat: int
    """Counts statuses. A request echoes it with the session, which dates it without a shared clock."""
    at: float
    """Unix time, as a label."""
    speed: float
    """Cell seconds in a real second: 1, except in a demo."""
    cell_version: str
    mode: Literal["automatic", "shadow", "operator"]
    policy: str
    rule: str
    activity: Activity
    waiting: str | None
    """A value of `cellctl.control.state.Waiting`: why no work is being asked for."""
    set_up_for: str | None
    job: JobStatus | None
    next_jobs: list[NextJob]
    """Those of the next shift and one more, as far as they can be foreseen."""
    instruction: Instruction | None
    held_by: str | None
    asked_for: str | None
    buffers: dict[str, BufferStatus]
    alarms: list[AlarmStatus]
    journal: str
    """Identifies the journal. Record ids start anew when it changes."""
    last_record: int
    full_racks: list[str] = Field(default_factory=list)
    """While `waiting` is "room": the racks in which room would let it work."""
    idle_for: Literal["demand", "budget", "least_run"] | None = None
    """While `waiting` is "plan", why; while it is "pieces", "least_run" if there are some but too few."""
    recovering: bool = False
    """Under backoff: it has left its plan, because a rack has been full."""
    pending_version: str | None = None
    """Of a cell file that it has accepted, and takes when its job ends."""
    run: RunStatus | None = None
    rooms: dict[str, int] = Field(default_factory=dict)
    """The pieces for which each operation has room at present, where that is limited."""
    needs: NeedsStatus | None = None


class Record(Message):
    """One event in a journal. Ids count up from 1."""

    id: int
    at: float
    kind: str
    cell_version: str
    detail: dict[str, Any]


class Records(Message):
    """Sent as records are written, and in answer to `backfill`."""

    format: Literal[1] = 1
    machine: str
    journal: str
    after: int
    """These are the next records after this id that the journal still holds."""
    records: list[Record]


Text = Annotated[str, Field(min_length=1, max_length=500)]


DatedCurve = tuple[tuple[Annotated[float, Field(ge=0, le=2**33)], Annotated[int, Field(ge=0, lt=2**53)]], ...]
"""Rising pairs: by this Unix time, so many pieces in all."""


class NeedsMessage(Message):
    """A list of needs. It shares the topic of requests, and is sent until a status shows its serial.

    It is ignored if it is for another epoch or cell file, or if a higher serial is in force.
    """

    format: Literal[1] = 1
    action: Literal["needs"] = "needs"
    epoch: Text
    serial: Annotated[int, Field(ge=1, lt=2**53)]
    cell_version: Text
    orders: dict[str, DatedCurve]
    with_safety_stock: dict[str, DatedCurve]
    tools_elsewhere: tuple[str, ...]


class RequestMessage(Message):
    """The outcome of all but `backfill` is a record of kind `request`, with this id and a `refusal` or None.

    It is carried out once at most, and not if the status that it echoes is older than `REQUEST_LIFE_S`.
    """

    format: Literal[1] = 1
    id: Text
    session: Text
    beat: int
    action: Literal["hold", "resume", "run_next", "withdraw", "correct_owed", "confirm", "backfill"]
    by: Text
    operation: Text | None = None
    """For `run_next`, `withdraw` and `correct_owed`."""
    owed: Annotated[int, Field(ge=-MOST_OWED, le=MOST_OWED)] | None = None
    """For `correct_owed`: the pieces that are really owed. Less than zero is pieces made ahead of demand."""
    seq: int | None = None
    """For `confirm`: the instruction that has been carried out."""
    made: Annotated[int, Field(ge=0, le=32_767)] | None = None
    """For `confirm` of a run: the pieces made, if not the quota."""
    after: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """For `backfill`: send one batch of the records after this id."""
