"""A machine under backoff leaves its plan's timetable while a rack before or after it is full.

It clears buffers, which is usually the quickest way back. But in tight racks clearing can fall into an
order, or into step with a neighbour, that never gains on demand. Then the machine takes the plan's runs, made
as much longer as its racks allow.

Back on its plan, it still meets full racks: a neighbour is clearing, or pieces that were left over move
downstream. If each began a recovery, machines would keep each other recovering for good. So until the
next fault, it gives a rack time to ease: the more, the longer it has been without a backlog.
"""

from dataclasses import dataclass, field, replace

_CALM_CYCLES = 5
_SETTLED = 4
"""A plan that has lasted this many times the calm before it was no relapse."""
_MOST_DOUBLINGS = 20
_TRIAL_CYCLES = 10
_LEAST_GAIN = 1.5
"""What clearing must gain in a trial, in cycles' spare time. Runs a quarter longer would gain 2."""
_MOST_LOSS = 6
"""Losing so many at once is a neighbour's stop, and under the plan's runs it may mean that those fail too.
Then clearing gets a new trial."""
_WARY_LOSS = 2.5
"""Under the plan's runs, so much is more than a cycle's swing."""
_FAULT_CYCLES = 3
"""Output so far behind demand has not only swung."""
_EASED_CYCLES = 10
"""A rack not found full for so long has eased. One that holds back a backlog may be seen full only seldom."""
_PATIENCE = 0.3
"""The part of its time without a backlog for which a machine puts up with a full rack."""
_IMPATIENT_CYCLES = 10
"""These don't count in that time: so soon, a full rack is usually the rest of the backlog."""
_MOST_PATIENT_CYCLES = 20
_MOST_COST = 0.25
"""The cycles of output that this may cost. Tight racks can take a hundred times as long to regain them."""


@dataclass(frozen=True, slots=True)
class Progress:
    """Whether the machine's output gains on demand."""

    at_s: float
    worked_s: float
    """The ledger's, at that time."""
    gain: float = 0.0
    """In cycles' spare time: since this trial began, or under the plan since the highest point."""
    trial_cycles: float = 0.0
    """Counted by the work done, so that a stop is no trial."""


@dataclass(frozen=True, slots=True)
class Settling:
    """How a machine has fared since it went back to its plan."""

    worked_s: float
    met_until_s: float
    """The time up to which its output has met demand. Being ahead is no store for later."""
    full_since_s: float | None = None
    """From then on, it has found a rack full again and again."""
    short_then_s: float = 0.0
    """How far its output was behind demand at that time."""
    halted_s: float | None = None
    """When it last decided after a stop of its own."""

    def had_fault(self, now_s: float, swing_s: float) -> bool:
        stopped = self.halted_s is not None and now_s - self.halted_s <= _EASED_CYCLES * swing_s
        return stopped or now_s - self.met_until_s > _FAULT_CYCLES * swing_s


@dataclass(frozen=True, slots=True)
class Recovery:
    full_s: float
    """When a rack was last found full."""
    relapses: int = 0
    """Each doubles the calm that it waits for, so that a machine can't go in and out of recovery for ever."""
    returned_s: float | None = None
    """When it went back to its plan."""
    by_plan: bool = False
    """Clearing has gained too little."""
    credits: dict[str, float] = field(default_factory=dict)
    """Of the plan whose runs it takes. Afterwards, of the plan whose order it keeps while it catches up."""
    carried: dict[str, float] = field(default_factory=dict)
    """Parts of a piece or pack, to the next such run. Rounding short runs would upset the plan's mix."""
    progress: Progress | None = None
    wary: bool = False
    """The plan's runs have lost ground. Much longer ones can keep two machines waiting for each other."""
    settling: Settling | None = None

    @property
    def is_over(self) -> bool:
        return self.returned_s is not None

    def calm_s(self, cycle_s: float) -> float:
        return float(_CALM_CYCLES * cycle_s * 2**self.relapses)

    def after_stop(self) -> "Recovery":
        """It clears again, with a new trial."""
        return replace(self, by_plan=False, credits={}, progress=None)

    def judged(self, now_s: float, worked_s: float, load: float, cycle_s: float, cramped: bool) -> "Recovery":
        """`cramped` is whether racks limit its runs. Without a backlog there is nothing to gain."""
        anew = Progress(now_s, worked_s)
        last = self.progress or anew
        cycles = (worked_s - last.worked_s) / load / cycle_s
        change = (cycles - (now_s - last.at_s) / cycle_s) * load / (1 - load)
        gain = last.gain + change
        if (gain if self.by_plan else change) < -_MOST_LOSS:
            return self.after_stop()
        if self.by_plan:
            wary = self.wary or gain < -_WARY_LOSS
            return replace(self, progress=replace(anew, gain=min(0.0, gain)), wary=wary)
        if gain > _LEAST_GAIN:
            return replace(self, progress=anew)
        if cramped and last.trial_cycles + cycles > _TRIAL_CYCLES:
            return replace(self, by_plan=True, progress=anew)
        gain = max(-_MOST_LOSS, gain)  # Not zero, or the upswing of each cycle would pass for a gain.
        return replace(self, progress=Progress(now_s, worked_s, gain, last.trial_cycles + cycles))

    def on_plan(self, now_s: float, worked_s: float, load: float, halted: bool) -> "Recovery":
        last = self.settling or Settling(worked_s, now_s)
        if halted:
            last = replace(last, halted_s=now_s)
        met_until_s = min(now_s, last.met_until_s + (worked_s - last.worked_s) / load)
        return replace(self, settling=replace(last, worked_s=worked_s, met_until_s=met_until_s))


def found_full(last: Recovery | None, now_s: float, cycle_s: float, swing_s: float) -> Recovery:
    """`cycle_s` is the machine's own cycle, and `swing_s` the one with which its racks fill and empty."""
    if last is None:
        return Recovery(now_s)
    if last.returned_s is None:
        return replace(last, full_s=now_s)
    calm_s, settling = last.calm_s(cycle_s), last.settling
    if settling is not None and not settling.had_fault(now_s, swing_s):
        since_s, short_s = settling.full_since_s, now_s - settling.met_until_s
        if since_s is None or now_s - last.full_s > _EASED_CYCLES * swing_s:
            since_s, settling = now_s, replace(settling, full_since_s=now_s, short_then_s=short_s)
        quiet_s = calm_s + since_s - last.returned_s - _IMPATIENT_CYCLES * swing_s
        patient = now_s - since_s < min(_PATIENCE * quiet_s, _MOST_PATIENT_CYCLES * swing_s)
        if patient and short_s - settling.short_then_s < _MOST_COST * swing_s:
            return replace(last, full_s=now_s, settling=settling)
    elif now_s - last.returned_s >= _SETTLED * calm_s:
        return Recovery(now_s)
    return Recovery(now_s, min(last.relapses + 1, _MOST_DOUBLINGS), by_plan=last.by_plan)
