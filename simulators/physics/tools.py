"""Moulds and dies, each of which is on one machine at a time."""

from collections import deque
from collections.abc import Mapping

from cellctl.cell.model import Cell
from simulators.physics.station import Station


class ToolRoom:
    """A changeover fetches its tool, if need be from an idle machine, which is then set up for nothing."""

    def __init__(self, cell: Cell, stations: Mapping[str, Station]) -> None:
        self.violations = 0
        self.breaches: deque[str] = deque(maxlen=10)
        self._cell, self._stations = cell, stations
        for station in stations.values():
            if cell.for_orders and any(operation.tool for operation in station.machine.operations):
                station.on_change_over = self._fetch

    def _fetch(self, now_s: float, station: Station, operation: str) -> None:
        tool = self._cell.operations[operation].tool
        holders = [
            it for it in self._stations.values() if it is not station and tool and self._on(it) == tool
        ]
        if tool is None or len(holders) < self._cell.tools.get(tool, 1):
            return
        if idle := [it for it in holders if it.set_up_for and not it.in_run]:
            longest_idle = min(idle, key=lambda it: it.since_s)
            longest_idle.set_up_for = None
            longest_idle.on_change(now_s)
        else:
            self.violations += 1
            self.breaches.append(f"{station.machine.name}: {tool} was in use on {holders[0].machine.name}")

    def _on(self, station: Station) -> str | None:
        operation = station.changing_to if station.is_changing_over else station.set_up_for
        return self._cell.operations[operation].tool if operation else None
