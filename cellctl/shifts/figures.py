"""What one machine did in a period, added up."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from cellctl.cell.model import Cell
from cellctl.control.events import TimeSpent
from cellctl.shifts.spans import Span

STATES = ("running", "changeover", "down", "starved", "blocked", "no_room", "idle", "off", "unknown")
_TOO_FAST = 1.02
"""Less is within what the links' delays can do to a time."""
_LEAST_LOSS_S = 30.0
_LOSSES = {
    "changeover": ("Changeover to {}", "Changeover by hand"),
    "down": ("Down, in the PLC state {}", "Down"),
    "starved": ("Starved in a run of {}", "Starved"),
    "blocked": ("Blocked in a run of {}", "Blocked"),
    "no_room": ("No room in {}", "No room"),
    "idle": ("Idle: {}", "Idle"),
    "unknown": ("Unknown: {}", "Unknown"),
    "slow": ("Slower than the cell file at {}", "Slower than the cell file"),
}


def _sums() -> defaultdict[str, float]:
    return defaultdict(float)


@dataclass
class Figures:
    seconds: defaultdict[str, float] = field(default_factory=_sums)
    causes: defaultdict[tuple[str, str | None], float] = field(default_factory=lambda: defaultdict(float))
    pieces: Counter[str] = field(default_factory=Counter)
    scrap: Counter[str] = field(default_factory=Counter)
    counts_scrap: bool = False
    uninspected: int = 0
    """Pieces from periods without a scrap counter, where others had one."""
    standard_s: defaultdict[str, float] = field(default_factory=_sums)
    timed_s: defaultdict[str, float] = field(default_factory=_sums)
    """By operation, as is `standard_s`: the running that a PLC reported."""
    changeovers: Counter[str] = field(default_factory=Counter)
    """Those that were seen whole, by the operation that they led to. So are the next two."""
    took_s: defaultdict[str, float] = field(default_factory=_sums)
    planned_s: defaultdict[str, float] = field(default_factory=_sums)
    setups: int = 0
    stops: int = 0

    def spend(self, it: TimeSpent, seconds: float) -> None:
        """So much time, divided as the record's is."""
        whole_s = sum(it.seconds.values())
        for state, own_s in it.seconds.items() if whole_s else [("unknown", 0.0)]:
            state = state if state in STATES else "unknown"
            spent_s = seconds * own_s / whole_s if whole_s else seconds
            self.seconds[state] += spent_s
            if state == "running" and it.operation and not it.by_hand:
                self.timed_s[it.operation] += spent_s
            elif state in _LOSSES:
                self.causes[state, _cause(it, state)] += spent_s

    def count(self, span: Span, before: float, after: float) -> None:
        """What lies between these two shares of a span. No piece is lost to rounding."""
        it = span.spent
        for counts, more in ((self.pieces, it.pieces), (self.scrap, it.scrap)):
            for name, pieces in more.items() if more else ():
                counts[name] += round(pieces * after) - round(pieces * before)
        self.counts_scrap |= it.scrap is not None
        if it.standard_s and it.operation:
            self.standard_s[it.operation] += it.standard_s * (after - before)
        if before == 0:
            self.setups += span.begins_changeover
            self.stops += span.begins_stop
        if after == 1 and span.ends and span.ends.is_whole and it.planned_s is not None and it.operation:
            self.changeovers[it.operation] += 1
            self.took_s[it.operation] += span.ends.took_s
            self.planned_s[it.operation] += it.planned_s

    def add(self, other: "Figures") -> None:
        self.uninspected += 0 if other.counts_scrap else other.pieces.total()
        self.counts_scrap |= other.counts_scrap
        self.setups += other.setups
        self.stops += other.stops
        for name, sums in vars(other).items():
            for key, value in sums.items() if isinstance(sums, dict) else ():
                getattr(self, name)[key] += value

    def summary(self, cell: Cell | None) -> dict[str, Any]:
        """None is unknown."""
        seconds, operations = self.seconds, cell.operations if cell else {}
        pieces, scrap = self.pieces.total(), self.scrap.total()
        seen_s = sum(s for state, s in seconds.items() if state not in ("unknown", "off"))
        is_known = bool(seen_s or pieces or not seconds["unknown"])
        standard_s, timed_s = sum(self.standard_s.values()), sum(self.timed_s.values())
        availability = _share(
            seconds["running"], seconds["running"] + seconds["changeover"] + seconds["down"]
        )
        performance = _share(standard_s, timed_s)
        inspected = pieces - self.uninspected
        quality = _share(max(0, inspected - scrap), inspected) if self.counts_scrap else None
        at_most = 0.0 if availability == 0 else _times(availability, performance)
        # What was in the machine as the period began was partly made before it.
        begun_s = max((operations[it].run_s(1) for it in self.standard_s if it in operations), default=0.0)
        return {
            "setups": self.setups,
            **{f"{state}_s": round(seconds[state], 3) for state in STATES},
            "stops": self.stops,
            "pieces": pieces if is_known else None,
            "scrap": scrap if self.counts_scrap else None,
            "oee": at_most if at_most == 0 else _times(at_most, quality),
            "oee_at_most": at_most,
            "availability": availability,
            "performance": performance,
            "quality": quality,
            "too_fast": bool(timed_s) and standard_s - begun_s > _TOO_FAST * timed_s,
            "operations": {
                name: {
                    "part": operations[name].part if name in operations else name.rpartition(".")[0],
                    "pieces": self.pieces[name],
                    "scrap": self.scrap[name] if self.counts_scrap else None,
                }
                for name in sorted(self.pieces + self.scrap)
            },
            "changeovers": {
                name: {
                    "count": count,
                    "took_s": round(self.took_s[name], 3),
                    "planned_s": round(self.planned_s[name], 3),
                }
                for name, count in sorted(self.changeovers.items())
            },
            "losses": self._losses(begun_s),
        }

    def _losses(self, begun_s: float) -> list[dict[str, Any]]:
        lost = dict(self.causes)
        for name, timed_s in self.timed_s.items():
            if (slow_s := timed_s - self.standard_s.get(name, 0.0)) > begun_s + (_TOO_FAST - 1) * timed_s:
                lost["slow", name] = slow_s
        return [
            {
                "state": state,
                "cause": cause,
                "seconds": round(seconds, 3),
                "text": _LOSSES[state][0].format(cause) if cause else _LOSSES[state][1],
            }
            for (state, cause), seconds in sorted(lost.items(), key=lambda loss: -loss[1])
            if seconds >= _LEAST_LOSS_S
        ]


def _cause(it: TimeSpent, state: str) -> str | None:
    if state == "idle" and it.activity != "idle":
        return "a command is on its way"
    return it.operation if state in ("changeover", "starved", "blocked") else it.cause


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole > 0 else None


def _times(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else round(one * other, 4)
