"""How long a machine has worked on the piece or batch that is in it. A PLC reports only finished ones."""

from cellctl.cell.model import Operation
from cellctl.control.outcomes import PendingCommand


class LoadTimer:
    def __init__(self) -> None:
        self._load: tuple[int, int] | None = None
        self._worked_s = self._looked_s = 0.0

    def worked_s(self, run: PendingCommand, operation: Operation, working: bool, work_s: float) -> float:
        load = (run.command.seq, run.made)
        if self._load is None or self._load[0] != load[0]:  # It may have begun long before it is first seen.
            self._worked_s = max(0.0, work_s - run.started_s - run.used * operation.time_s)
        elif self._load != load:
            self._worked_s = 0.0
        elif working:
            self._worked_s += work_s - self._looked_s
        self._load, self._looked_s = load, work_s
        return min(self._worked_s, operation.run_s(1))
