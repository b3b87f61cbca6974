"""What the controller keeps between steps, and what comes out of one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cellctl.control.events import Event
from cellctl.control.exchange import Exchange
from cellctl.control.hand_work import HandWork
from cellctl.control.handshake import Command
from cellctl.control.job import Job
from cellctl.control.racks import Racks
from cellctl.control.setbacks import Setbacks
from cellctl.policy.ledger import Ledger

Alarm = tuple[str, str]
"""Its kind, and the buffer or operation that it is about, or ""."""


@dataclass(slots=True)
class State:
    """The first five are changed by their own methods alone, and the rest by the controller."""

    ledger: Ledger
    exchange: Exchange = field(default_factory=Exchange)
    job: Job | None = None
    setbacks: Setbacks = field(default_factory=Setbacks)
    racks: Racks = field(default_factory=Racks)
    decisions: int = 0
    held_by: str | None = None
    asked_for: str | None = None
    hand_work: dict[str, HandWork] = field(default_factory=dict)
    audited: bool = True
    """False while it has the first release's credits, which are yet to be set against the counts."""
    alarms: tuple[Alarm, ...] = ()
    stripped: bool = False
    """Its tool has gone to another machine, so it needs a changeover whatever recipe the PLC shows."""

    @property
    def handed_over(self) -> bool:
        """Demand counts from when the machine first is, not from when commissioning began."""
        return self.decisions > 0 or (self.exchange.seen is not None and self.exchange.seen.remote)

    def copy(self) -> "State":
        return State(
            self.ledger.copy(),
            self.exchange.copy(),
            self.job and self.job.copy(),
            self.setbacks.copy(),
            self.racks.copy(),
            self.decisions,
            self.held_by,
            self.asked_for,
            self.hand_work,
            self.audited,
            self.alarms,
            self.stripped,
        )

    def restarted(self) -> "State":
        """As a new process takes it from the journal."""
        state = self.copy()
        state.exchange.resume()
        state.setbacks.resume()
        return state


def first_state(work_s: float) -> State:
    return State(Ledger(work_s, owed_at_s=work_s))


Waiting = Literal[
    "link", "second_controller", "manual", "down", "held", "off_shift", "inhibited", "refused", "busy",
    "count_unknown", "pieces", "plan", "room",
]  # fmt: skip


@dataclass(slots=True)
class Step:
    state: State
    recorded: bool = True
    """False spares the making of each job's ordinary events, where nobody would read them."""
    command: Command | None = None
    """To be sent once the events are durable."""
    events: list[Event] = field(default_factory=list)
    waiting: Waiting | None = None
    """Why no work is being asked for."""
    full_racks: tuple[str, ...] = ()
    """While it waits for room: those in which room would let it work."""
    wake_link_s: float | None = None
    wake_work_s: float | None = None
    """Step again at the first of these times, or when an input changes."""
    wake_from: Mapping[str, int] | None = None
    """By buffer, the count from which a piece that comes may matter. With no job and None, any may."""

    def emit(self, event: Event) -> None:
        self.events.append(event)

    def wake_by_link(self, at_s: float) -> None:
        if self.wake_link_s is None or at_s < self.wake_link_s:
            self.wake_link_s = at_s

    def wake_by_work(self, at_s: float) -> None:
        if self.wake_work_s is None or at_s < self.wake_work_s:
            self.wake_work_s = at_s
