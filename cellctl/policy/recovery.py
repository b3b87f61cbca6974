"""The two modes of a machine under backoff, and what moves it from one to the other.

On its plan, it keeps a timetable. That would sit out long runs for which a full rack has no room, so after
a full rack it clears its buffers instead, until the backlog has gone.
"""

from dataclasses import dataclass
from typing import Literal

Mode = Literal["on_plan", "clearing"]
Sign = Literal["backed_up", "no_room", "calm"]
"""A rack before it is full; one that it fills itself is; none has been for long, and levels are low."""

TRANSITIONS: dict[tuple[Mode, Sign], tuple[Mode, bool]] = {
    # The next mode, and whether the calm must begin anew.
    ("on_plan", "backed_up"): ("clearing", True),
    ("on_plan", "no_room"): ("clearing", True),
    ("on_plan", "calm"): ("on_plan", False),
    ("clearing", "backed_up"): ("clearing", True),
    ("clearing", "no_room"): ("clearing", False),  # Clearing fills racks, also when there is no backlog.
    ("clearing", "calm"): ("on_plan", False),
}
CALM_CYCLES = 40
"""With 10, the nine machines with racks hold 40% more stock under breakdowns."""


@dataclass(frozen=True, slots=True)
class Recovery:
    mode: Mode = "on_plan"
    full_s: float | None = None
    """When the calm began. None if no rack has ever been full."""

    def after(self, sign: Sign, now_s: float) -> "Recovery":
        mode, anew = TRANSITIONS[self.mode, sign]
        return Recovery(mode, now_s if anew else self.full_s)

    def has_lasted(self, now_s: float, cycle_s: float) -> bool:
        return self.full_s is None or now_s >= self.full_s + CALM_CYCLES * cycle_s
