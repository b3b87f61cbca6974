"""Notice when the machine or its arrivals differ from the cell file enough to void the bounds."""

from collections.abc import Mapping
from dataclasses import dataclass

from cellctl.cell.model import Cell, Machine
from cellctl.cell.units import format_duration
from cellctl.control.events import Event, Finished
from cellctl.control.handshake import Code, Ending

_MEMORY = 0.7
"""The weight that older measurements keep when a new one comes."""
_LEAST_MEASUREMENTS = 3
_SPARE_TIME_LOST = 0.2
"""Run lengths grow in inverse proportion to spare time, so losing this share lengthens them by a quarter."""
_CHANGEOVER_EXCESS = 1.25
_HANDSHAKE_S = 0.5
"""Real time that any command may spend on the link, which is no fault of the machine."""
_RATE_TOLERANCE = 0.02


@dataclass
class _Ratio:
    measured_s: float = 0.0
    declared_s: float = 0.0
    measurements: int = 0

    def add(self, measured_s: float, declared_s: float) -> None:
        self.measured_s = self.measured_s * _MEMORY + measured_s
        self.declared_s = self.declared_s * _MEMORY + declared_s
        self.measurements += 1

    @property
    def value(self) -> float:
        known = self.measurements >= _LEAST_MEASUREMENTS and self.declared_s > 0
        return self.measured_s / self.declared_s if known else 1.0


class Drift:
    def __init__(self, cell: Cell, machine: Machine, bounds: Mapping[str, int], speed: float = 1.0) -> None:
        self._machine = machine
        self._slack_s = _HANDSHAKE_S * min(speed, 20)
        self._pieces = {name: _Ratio() for name in machine.by_name}
        self._changeovers = _Ratio()
        # Only raw arrivals are steady. Those from another machine come in bursts, the more so after a stop.
        self._raw = {
            b.name: (b, bounds[b.name])
            for b in machine.buffers
            if b.name in bounds and not b.is_store and machine.by_name[b.operation].step == 1
            if machine.calendar is None
            and cell.parts[b.part].is_raw
            and (b.part == cell.operations[b.operation].part)
        }
        self._surplus = dict.fromkeys(self._raw, 0.0)
        self._last: dict[str, tuple[float, int]] = {}
        self._earlier: dict[str, str] = {}
        self.findings: dict[str, str] = {}
        """By subject."""

    def note(self, event: Event, counts: Mapping[str, int | None], work_s: float) -> None:
        if not isinstance(event, Finished) or event.operation not in self._pieces:
            return
        operation = self._machine.by_name[event.operation]
        if not event.halted and event.ending in (Ending.COMPLETE, Ending.EMPTY):
            took_s = event.took_s - self._slack_s
            if event.code == Code.SETUP:
                if not self._machine.waits_for_setters:  # A PLC can't tell waiting from changing over.
                    self._changeovers.add(took_s, event.planned_s)
            elif event.made:
                starved_s = (event.used - event.made) * operation.time_s
                self._pieces[operation.name].add(took_s - starved_s, operation.run_s(event.made))
        if event.code == Code.RUN and operation.name in self._raw:
            self._arrivals(operation.name, counts.get(operation.name), event.made, work_s)
        ratios = self._pieces | {"": self._changeovers}
        self._earlier = {
            subject: finding
            for subject, finding in self._earlier.items()
            if ratios[subject].measurements < _LEAST_MEASUREMENTS
        }
        self.findings = self._earlier | self._times() | self._rates()

    def take_up(self, findings: Mapping[str, str]) -> None:
        """Those of an earlier process stand until this one has measured enough to judge."""
        self.findings = self._earlier = {s: it for s, it in findings.items() if not s or s in self._pieces}

    def _arrivals(self, name: str, count: int | None, made: int, work_s: float) -> None:
        last = self._last.pop(name, None)
        if count is None:
            return
        self._last[name] = (work_s, count)
        if last is not None:
            buffer, bound = self._raw[name]
            expected = buffer.rate_per_s * (work_s - last[0]) * (1 + _RATE_TOLERANCE)
            surplus = self._surplus[name] + count - last[1] + made - expected
            self._surplus[name] = min(max(surplus, 0.0), 2.0 * bound)

    def _times(self) -> dict[str, str]:
        machine, findings = self._machine, {}
        added = {name: machine.by_name[name].load * (r.value - 1) for name, r in self._pieces.items()}
        if sum(added.values()) > _SPARE_TIME_LOST * (1 - machine.load):
            name = max(added, key=added.__getitem__)
            declared_s = machine.by_name[name].time_s
            findings[name] = (
                f"{name} takes {format_duration(declared_s * self._pieces[name].value)} a piece, and the cell"
                f" file says {format_duration(declared_s)}. The load is"
                f" {machine.load + sum(added.values()):.0%}, not {machine.load:.0%}."
            )
        if self._changeovers.value > _CHANGEOVER_EXCESS:
            findings[""] = (
                f"Changeovers take {self._changeovers.value - 1:.0%} longer than the cell file says."
            )
        return findings

    def _rates(self) -> dict[str, str]:
        return {
            name: f"Pieces reach {name} faster than the cell file's {buffer.rate_per_s * 3600:.4g}/h."
            for name, (buffer, bound) in self._raw.items()
            if self._surplus[name] > bound
        }
