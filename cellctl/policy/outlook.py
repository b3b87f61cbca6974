"""A machine's open needs, set against its time."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from operator import itemgetter

from cellctl.cell.model import Machine
from cellctl.policy.needs import Curve

_HALVINGS = 12
"""That finds a cover to within an hour in half a year's book."""
_DUE, _TOTAL = itemgetter(0), itemgetter(1)


def still_open(curves: Mapping[str, Curve], made: Mapping[str, int]) -> dict[str, Curve]:
    """The needs that have not been met, for the operations that have any."""
    rests = ((name, its[bisect_right(its, made.get(name, 0), key=_TOTAL) :]) for name, its in curves.items())
    return {name: rest for name, rest in rests if rest}


class Outlook:
    """A *cover* is how much of the coming needs one run makes, as a time."""

    def __init__(self, machine: Machine, open_needs: Mapping[str, Curve], made: Mapping[str, int]) -> None:
        self._machine, self._open, self._made = machine, open_needs, made
        self._setter_s = machine.setters.delay_s if machine.setters else 0.0
        self._night_s = machine.setters.longest_off_s if machine.setters else 0.0
        """Any one changeover may just miss its crew."""
        self._work: list[tuple[float, float, str]] = []
        """Each need's due time, its work and its operation, by due time."""
        for name, curve in open_needs.items():
            before, time_s = made.get(name, 0), machine.by_name[name].time_s
            for due_s, total in curve:
                self._work.append((due_s, (total - before) * time_s, name))
                before = total
        self._work.sort(key=_DUE)
        self.last_due_s = self._work[-1][0] if self._work else -math.inf
        self.work_s = sum(work_s for _, work_s, _ in self._work)

    def runs_out_s(self, name: str) -> float:
        return self._open[name][0][0]

    def pieces_by(self, name: str, at_s: float) -> int:
        curve = self._open[name]
        due = bisect_right(curve, at_s, key=_DUE)
        return curve[due - 1][1] - self._made.get(name, 0) if due else 0

    def whole_orders_within(self, name: str, pieces: float) -> int:
        curve, made = self._open[name], self._made.get(name, 0)
        within = bisect_right(curve, made + pieces, key=_TOTAL)
        return curve[within - 1][1] - made if within else 0

    def cover_s(self, cost_s: Mapping[str, float], allowed_s: float, now_s: float) -> float:
        """The shortest with which all runs, at that cost for each, take no more. Or else the whole book."""
        # Plain lists, since this search takes most of a decision's time with a large book.
        needs = [
            (cost_s[name], len(curve), [due_s if due_s > now_s else now_s for due_s, _ in curve])
            for name, curve in self._open.items()
        ]

        def fits(cover_s: float) -> bool:
            total_s = 0.0
            for each_s, count, dues_s in needs:
                at = 0
                while at < count:
                    total_s += each_s
                    at = bisect_right(dues_s, dues_s[at] + cover_s, at)
                if total_s > allowed_s:
                    return False
            return True

        low_s, high_s = 0.0, max(0.0, self.last_due_s - now_s)
        for _ in range(_HALVINGS if allowed_s > 0 else 0):
            middle_s = (low_s + high_s) / 2
            low_s, high_s = (low_s, middle_s) if fits(middle_s) else (middle_s, high_s)
        return high_s

    def slack_s(self, now_s: float, current: str | None, cover_s: float, but_for: str | None = None) -> float:
        """The least spare time before any due date, with a changeover for each operation in every cover."""
        machine, least_s, free_s = self._machine, math.inf, now_s + self._night_s
        covered_s = {current: now_s + cover_s} if current else {}
        of_family = {machine.by_name[current].family: current} if current else {}
        before = current
        for due_s, work_s, name in self._work:
            if name == but_for:
                continue
            if due_s > covered_s.get(name, -math.inf):
                family = machine.by_name[name].family
                kin = of_family.get(family, before) if family else before
                free_s += machine.changeover_s(None if kin == name else kin, name) + self._setter_s
                covered_s[name], before = due_s + cover_s, name
                of_family[family] = name
            free_s += work_s
            if due_s - free_s < least_s:
                least_s = due_s - free_s
        return least_s

    def slack_of_whole_runs_s(self, now_s: float, current: str | None, cover_s: float) -> float:
        """The same if each operation's next run, in the order in which they run out, clears its cover."""
        machine, least_s, now_s = self._machine, math.inf, now_s + self._night_s
        for name in sorted(self._open, key=self.runs_out_s):
            time_s, due_s = machine.by_name[name].time_s, self.runs_out_s(name)
            now_s += machine.changeover_s(current, name) + self._setter_s * (name != current)
            least_s = min(least_s, due_s - now_s - self.pieces_by(name, due_s) * time_s)
            now_s, current = now_s + self.pieces_by(name, due_s + cover_s) * time_s, name
        return least_s
