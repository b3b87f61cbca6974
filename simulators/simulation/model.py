"""What the commands and the reports need of a simulation, whole-piece or fluid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from cellctl.cell.model import Cell
from simulators.simulation.schedule import Row
from simulators.simulation.timeline import Timeline

Summary = dict[str, Any]


@dataclass(frozen=True)
class Reading:
    """Areas, in piece-seconds, and counts are since the start, warm-up included."""

    stock_area: float
    areas: Mapping[str, float]
    peaks: Mapping[str, float]
    """Each buffer's highest level since the reading before."""
    produced: Mapping[str, float]
    demanded: Mapping[str, float]


class Model(Protocol):
    cell: Cell
    timeline: Timeline
    start_s: float
    end_s: float

    def run_until(self, plant_s: float) -> None: ...

    def run(self) -> Summary:
        """Run to the end."""

    def keep_schedule(self) -> None:
        """Before it starts."""

    def schedule(self) -> list[Row]:
        """So far, machine by machine."""

    def reading(self) -> Reading: ...
