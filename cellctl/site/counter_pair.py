"""A level from an in-counter and an out-counter that wrap, reset and glitch. No I/O.

The level moves by each counter's own steps, so it does not matter whether the two arrive together.
Wherever a step can be read in two ways, the reading with fewer pieces wins.
"""

from dataclasses import dataclass

from cellctl.links.image import Reading, Unknown

SETTLE_S = 60.0
"""Readings that stay impossible for this long are no glitch, and counting starts afresh."""
_BREAK_S = 2.0
_LEAST_WRAP_STEP = 32


@dataclass(frozen=True, slots=True)
class _Mark:
    """The last readings that made sense, and the level that went with them."""

    entered: int
    left: int
    level: int


class CounterPair:
    def __init__(self, bits: int, most: float, on_machine: bool) -> None:
        """`on_machine`: the counters are the machine's own, so no piece leaves while they are off."""
        self._bits = bits
        self._range: int = 2**bits
        self._most = most
        self._on_machine = on_machine
        self._mark: _Mark | None = None
        self._afresh = False
        """The level before the mark is lost, so a level of 0 would be a guess."""
        self._impossible_since_s: float | None = None
        self._largest_step = 1
        self._last_read: tuple[int, float] | None = None
        self._interrupted = False

    def read(self, entered: Reading, left: Reading, connection: int, now_s: float) -> Reading:
        last, self._last_read = self._last_read, (connection, now_s)
        if last is not None and (last[0] != connection or now_s - last[1] > _BREAK_S):
            self._interrupted = True
        entered, left = self._checked("in", entered), self._checked("out", left)
        if isinstance(entered, Unknown) or isinstance(left, Unknown):
            self._interrupted = True
            return entered if isinstance(entered, Unknown) else left
        level = self._follow(int(entered) % self._range, int(left) % self._range)
        if isinstance(level, Unknown):
            if self._impossible_since_s is None:
                self._impossible_since_s = now_s
            elif now_s - self._impossible_since_s >= SETTLE_S:
                self._start_afresh(int(entered) % self._range, int(left) % self._range)
            return level
        self._impossible_since_s = None
        self._afresh = self._afresh and level == 0
        if self._afresh:
            return Unknown("the counters have lost the level, and count again from the next piece in")
        return level

    def _checked(self, name: str, value: Reading) -> Reading:
        if isinstance(value, Unknown):
            return Unknown(f"the {name}-counter is unknown: {value.reason}")
        if not -self._range // 2 <= value < self._range or value != int(value):
            return Unknown(f"{value:.12g} is not a possible value of the {self._bits}-bit {name}-counter")
        return value

    def _start_afresh(self, entered: int, left: int) -> None:
        self._mark, self._afresh, self._impossible_since_s = _Mark(entered, left, 0), True, None
        self._interrupted = False

    def _follow(self, entered: int, left: int) -> int | Unknown:
        mark = self._mark or _Mark(entered, left, (entered - left) % self._range)
        ins, outs = self._step(mark.entered, entered), self._step(mark.left, left)
        if ins is None or outs is None:
            name, old, new = ("in", mark.entered, entered) if ins is None else ("out", mark.left, left)
            return Unknown(f"the {name}-counter jumped from {old} to {new}")
        (came, in_reset), (went, out_reset) = ins, outs
        if out_reset and not self._on_machine:
            # The machine may have taken any number of pieces while this device was off.
            self._start_afresh(entered, left)
            return 0
        if out_reset and (wrapped := (left - mark.left) % self._range) <= mark.level + came:
            went = wrapped
        level = mark.level + came - went
        if self._afresh:
            level = max(level, 0)
        if not 0 <= level <= self._most:
            return Unknown(f"the counters (in {entered}, out {left}) give no possible count")
        # A gateway that loses its PLC may show 0 and then the old number, so a 0 alone moves no mark.
        self._mark = _Mark(mark.entered if in_reset and entered == 0 else entered, left, level)
        if not self._interrupted:
            self._largest_step = max(self._largest_step, 0 if in_reset else came, 0 if out_reset else went)
        self._interrupted = in_reset and entered == 0
        return level

    def _step(self, old: int, new: int) -> tuple[int, bool] | None:
        """The pieces counted and whether the counter was reset, or None if it can have done neither."""
        step = (new - old) % self._range
        if new >= old:
            return (step, False) if step < self._range // 2 else None
        looks_like_power_up = new == 0 or self._interrupted
        usual = self._largest_step if looks_like_power_up else max(4 * self._largest_step, _LEAST_WRAP_STEP)
        if step <= usual:
            return step, False
        return (new, True) if new <= min(old / 2, self._most) else None
