"""The work that a machine would have by each due date, for trying one assignment against another."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import add, sub

from cellctl.cell.model import Machine, Operation
from cellctl.orders.backward import Dated
from cellctl.orders.netting import RouteStep

_MOST_DATES = 16
"""Loads are compared at so many of the due dates, which for a quarter's weekly call-offs is all of them."""
_STEEPNESS = 6
"""A cost that rises so steeply with the load is all but that of the fullest machine on its worst date."""

Vector = list[float]


def dates_to_compare(dated: Iterable[Dated]) -> list[float]:
    dates = sorted({due_s for its in dated for due_s, _ in its})
    return sorted({dates[-(-len(dates) * at // _MOST_DATES) - 1] for at in range(1, _MOST_DATES + 1)})


@dataclass(eq=False)
class Work:
    """All the open work of a step, or of the steps that share a tool, or a share of that."""

    operations: dict[str, dict[RouteStep, Operation]]
    """By machine that can do it all."""
    share: float
    tool: str | None
    family: str | None
    first: int
    """The place of its first due date among those that are compared."""
    pieces: dict[RouteStep, Vector]
    """By each of those dates."""
    machine: str = ""
    is_new: bool = True
    is_running: bool = False

    def __post_init__(self) -> None:
        self.times_s: dict[str, Vector] = {}


def pieces_by(dates: Sequence[float], dated: Dated) -> Vector:
    pieces = [0.0] * len(dates)
    for due_s, its in dated:
        pieces[bisect_left(dates, due_s)] += its
    for at in range(1, len(pieces)):
        pieces[at] += pieces[at - 1]
    return pieces


class Load:
    """It counts one changeover for each step, and the longer one between families once for each family."""

    def __init__(
        self, machine: Machine, set_up_for: str | None, left_s: Vector, until_late_s: Vector, day_s: float
    ) -> None:
        self.machine, self.works = machine, list[Work]()
        self._set_up_for = machine.by_name.get(set_up_for or "")
        self._left_s, self._day_s = until_late_s, day_s
        self._weights = [1 / (it + day_s) for it in left_s]
        self._busy_s = [0.0] * len(left_s)
        self.cost, self.late_s = self._figures(self._busy_s)

    def tried(self, come: Sequence[Work], go: Sequence[Work]) -> tuple[float, float]:
        """Its cost and lateness after that change."""
        return self._figures(self._changed(come, go))

    def change(self, come: Sequence[Work], go: Sequence[Work]) -> None:
        self._busy_s = self._changed(come, go)
        self.works = [*(work for work in self.works if work not in go), *come]
        for work in come:
            work.machine = self.machine.name
        self.cost, self.late_s = self._figures(self._busy_s)

    def _figures(self, busy_s: Vector) -> tuple[float, float]:
        """A day is added to both sides, so that what is overdue does not count for everything."""
        day_s = self._day_s
        cost = sum(
            [((it + day_s) * weight) ** _STEEPNESS for it, weight in zip(busy_s, self._weights, strict=True)]
        )
        return cost, sum([max(0.0, it - left) for it, left in zip(busy_s, self._left_s, strict=True)])

    def _changed(self, come: Sequence[Work], go: Sequence[Work]) -> Vector:
        busy_s = self._busy_s
        for works, operator in ((come, add), (go, sub)):
            for work in works:
                busy_s = list(map(operator, busy_s, self._times_s(work)))
        if self.machine.setup_within_family_s is not None:
            own = self._set_up_for and self._set_up_for.family
            for family, work in {work.family: work for work in (*come, *go)}.items():
                if family is not None and family != own:
                    kin = [it for it in self.works if it.family == family]
                    after = [*(it for it in kin if it not in go), *(it for it in come if it.family == family)]
                    was, now = (min((it.first for it in its), default=len(busy_s)) for its in (kin, after))
                    operation = next(iter(work.operations[self.machine.name].values()))
                    longer_s = (operation.setup_s - self.machine.setup_within_family_s) * (
                        1 if now < was else -1
                    )
                    for at in range(min(was, now), max(was, now)):
                        busy_s[at] += longer_s
        return busy_s

    def _times_s(self, work: Work) -> Vector:
        name, within_s = self.machine.name, self.machine.setup_within_family_s
        if name not in work.times_s:
            times_s = work.times_s[name] = [0.0] * len(self._left_s)
            for step, operation in work.operations[name].items():
                setup_s = operation.setup_s if within_s is None or operation.family is None else within_s
                setup_s *= operation is not self._set_up_for
                for at, pieces in enumerate(work.pieces[step]):
                    times_s[at] += pieces and setup_s + pieces * work.share * operation.time_s
        return work.times_s[name]
