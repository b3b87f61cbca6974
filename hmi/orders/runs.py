"""When pieces were made while the planner was not listening. The controllers' journals know."""

import json
from collections.abc import Iterator

from cellctl.runtime.clock import Pace
from hmi.live.floor import Floor


class Runs:
    def __init__(self, floor: Floor, pace: Pace) -> None:
        self._floor, self._pace = floor, pace

    def share(self, operation: str, from_s: float, as_of_s: float, to_s: float) -> float:
        """Of what was made between the first date and the last, the share after the second."""
        before = after = 0.0
        for start_s, end_s, made in self._runs(operation, from_s):
            per_s = made / max(end_s - start_s, 1e-3)
            before += per_s * max(0.0, min(end_s, as_of_s) - max(start_s, from_s))
            after += per_s * max(0.0, min(end_s, to_s) - max(start_s, as_of_s))
        return after / (before + after) if before + after else (to_s - as_of_s) / (to_s - from_s)

    def _runs(self, name: str, from_s: float) -> Iterator[tuple[float, float, int]]:
        """Each one's start and end, and its pieces."""
        floor, pace = self._floor, self._pace
        if (operation := floor.cell.operations.get(name)) is None:
            return
        heard = floor.statuses.machines.get(operation.machine)
        skew_s = heard.heard_at - heard.status.at if heard else 0.0
        for at, text in floor.history.rows(
            "SELECT at, detail FROM records INDEXED BY records_of_machine"
            " WHERE machine = ? AND at >= ? AND kind = 'finished' AND operation = ?",
            *(
                operation.machine,
                pace.real_origin_s + (from_s - pace.wall_origin_s) / pace.speed - skew_s,
                name,
            ),
        ):
            match json.loads(text):
                case {"code": "RUN", "made": int(made), "took_s": int() | float() as took_s}:
                    yield (end_s := pace.wall_s(at + skew_s)) - took_s, end_s, made
        if heard and (job := heard.status.job) and job.operation == name and heard.status.run:
            yield (end_s := pace.wall_s(heard.heard_at)) - job.elapsed_s, end_s, heard.status.run.made
