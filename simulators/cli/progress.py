"""How long a study will take, and how far it has got. All of it goes to standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import typer

from cellctl.cell.units import format_duration
from cellctl.cli.options import console

_QUIET_S = 0.5
"""A study that ends sooner shows no bar."""
_TRIAL_S = 1.5
"""The pace is measured for so long before anything is said of it."""
_LONG_S, _VERY_LONG_S = 10.0, 1800.0


class Forecast:
    """Says how long is left: as soon as the pace is known, and again whenever the time so far has tripled."""

    def __init__(self, runs: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.done, self.runs = 0.0, float(runs)
        self._clock = clock
        self._first: tuple[float, float] | None = None
        self._next_s = _TRIAL_S
        self._said = False

    def advance(self, share: float) -> str | None:
        self.done += share
        if self.done > self.runs - 0.5 > 1:  # A search may need more runs than usual.
            self.runs = max(self.runs, self.done + 0.5)
        if self._first is None:  # What came before, such as working out the bounds, is no guide.
            self._first = (self._clock(), self.done) if self.done else None
            return None
        spent_s, gained = self._clock() - self._first[0], self.done - self._first[1]
        if spent_s < self._next_s or gained <= 0:
            return None
        self._next_s = 3 * spent_s
        left_s = spent_s * (self.runs - self.done) / gained
        if left_s < _LONG_S:
            return None
        left = format_duration(float(f"{left_s:.2g}"))
        if self._said:
            return f"{self.done / self.runs:.0%} done, and about {left} to go."
        self._said = True
        remedy = " Ctrl-C ends it. A shorter --duration or fewer --seeds is quicker." * (
            left_s > _VERY_LONG_S
        )
        return f"This will take about {left}.{remedy}"


@contextmanager
def shown_progress(runs: int) -> Iterator[Callable[[float], None]]:
    """A terminal gets a bar too. Ctrl-C inside ends the command with a line and status 130."""
    forecast = Forecast(runs)

    def tell(share: float) -> None:
        if line := forecast.advance(share):
            print(line, file=sys.stderr)

    try:
        with _bar(forecast) if sys.stderr.isatty() else nullcontext(tell) as advance:
            yield advance
    except KeyboardInterrupt:
        print("Interrupted, with no result.", file=sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def _bar(forecast: Forecast) -> Iterator[Callable[[float], None]]:
    from rich.progress import Progress

    bar = Progress(console=console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task("Simulating", total=forecast.runs)
    show_at_s = time.monotonic() + _QUIET_S

    def advance(share: float) -> None:
        if line := forecast.advance(share):
            bar.console.print(line)
        bar.update(task, completed=forecast.done, total=forecast.runs)
        if not bar.live.is_started and time.monotonic() >= show_at_s:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
