"""A machine's plan under backoff, followed ahead of time and much faster than `PlanFollower` can."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from cellctl.policy.choice import DUE, ROUNDING, due_from
from cellctl.policy.rules import Rule, winner

MOST_FOLLOWED = 600
"""Following the plan of more operations than this would hold up a controller's start for seconds."""


@dataclass(slots=True)
class Stretch:
    """What happened in some decisions in a row. Lists are in the order of the machine's operations."""

    runs: list[int]
    pieces: list[int]
    highest: list[float]
    """Credit, which peaks as a run starts."""
    area: list[float]
    """Credit-seconds."""
    elapsed_s: float = 0.0
    changeovers_s: float = 0.0
    """As the plan is charged them."""
    changes: Counter[tuple[int | None, int]] = field(default_factory=Counter)
    """How often each operation followed each other."""
    longest_job_s: float = 0.0

    def still_to_grow(self, load: float) -> float:
        """The factor by which credits grow until changeovers take just the spare time."""
        return max(1.0, self.changeovers_s / (self.elapsed_s * (1 - load)))


class Plan:
    """Starts like the controller: no credit, and set up for nothing. Needs two operations."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._names = names = tuple(rule.machine.by_name)
        self._rates = [operation.rate_per_s for operation in rule.machine.operations]
        self.credits = [0.0] * len(names)
        self._current: int | None = None
        place = {name: at for at, name in enumerate(names)}
        self._first = place[rule.cycle[0]]
        self._following = {place[rule.cycle[at - 1]]: place[name] for at, name in enumerate(rule.cycle)}
        self._changeovers_s: dict[int | None, dict[int, float]] = {at: {} for at in (None, *place.values())}

    @property
    def work_s(self) -> float:
        return sum(o.time_s * z for o, z in zip(self.rule.machine.operations, self.credits, strict=True))

    def follow(self, decisions: int, favour: Sequence[float] | None = None) -> Stretch:
        """`favour` multiplies each operation's score, so that close decisions go the other way."""
        rule, rates, size = self.rule, self._rates, len(self._names)
        times_s = [operation.time_s for operation in rule.machine.operations]
        favour = favour or [1 - 1e-10 * at for at in range(size)]  # Ties go to the first.
        offsets = [rule.linear[name][0] for name in self._names]
        weights = [rule.linear[name][1] * more for name, more in zip(self._names, favour, strict=True)]
        # Credits and scores are straight lines in time, and a run moves only its own operation's.
        bases = list(self.credits)
        lines = [(w * d, w * (z + o)) for w, d, z, o in zip(weights, rates, bases, offsets, strict=True)]
        stretch = Stretch([0] * size, [0] * size, [0.0] * size, [0.0] * size)
        runs, pieces, highest, area = stretch.runs, stretch.pieces, stretch.highest, stretch.area
        now_s, current, by_wheel, by_share = 0.0, self._current, rule.name == "wheel", rule.name == "caf"
        operations, changes = rule.machine.operations, stretch.changes
        has_lots = any(operation.lot > 1 for operation in operations)
        for _ in range(decisions):
            if by_wheel:
                chosen = self._first if current is None else self._following[current]
            else:
                scores = [slope * now_s + start for slope, start in lines]
                chosen = self._quickest(scores, current) if by_share else scores.index(max(scores))
            if has_lots or bases[chosen] + rates[chosen] * now_s < DUE:
                now_s, chosen = self._among_due(bases, now_s, current, favour)
            changeover_s = self._changeovers_s[current].get(chosen)
            if changeover_s is None:
                changeover_s = self._changeover_s(current, chosen)
            rate, time_s = rates[chosen], times_s[chosen]
            now_s += changeover_s
            credit = bases[chosen] + rate * now_s
            quota = int((credit - DUE) / (1 - rate * time_s)) + 1
            if has_lots:
                quota = max(operations[chosen].lot, operations[chosen].in_packs(quota))
            run_s = quota * time_s
            area[chosen] += quota * (now_s + run_s / 2)
            now_s += run_s
            bases[chosen] -= quota
            lines[chosen] = (lines[chosen][0], weights[chosen] * (bases[chosen] + offsets[chosen]))
            runs[chosen] += 1
            pieces[chosen] += quota
            if credit > highest[chosen]:
                highest[chosen] = credit
            if changeover_s + run_s > stretch.longest_job_s:
                stretch.longest_job_s = changeover_s + run_s
            stretch.changeovers_s += changeover_s
            changes[current, chosen] += 1
            current = chosen
        self._current, stretch.elapsed_s = current, now_s
        self.credits = [base + rate * now_s for base, rate in zip(bases, rates, strict=True)]
        for at in range(size):
            area[at] += now_s * (bases[at] + rates[at] * now_s / 2)
            highest[at] = max(highest[at], self.credits[at])
        return stretch

    def settle(self, after: str | None) -> dict[str, float]:
        """The credits once it has settled, and if it can be, just as a run of that operation has ended."""
        machine, size = self.rule.machine, len(self._names)
        decisions = size * max(2, min(30, 300 // size))
        for _ in range(3):  # A heavily loaded plan has its shape long before its size.
            still_to_grow = self.follow(decisions).still_to_grow(machine.load)
            self.credits = [credit * still_to_grow for credit in self.credits]
        for _ in range(size):
            if self._current is not None and self._names[self._current] == after:
                break
            self.follow(1)
        return dict(zip(self._names, self.credits, strict=True))

    def _changeover_s(self, current: int | None, chosen: int) -> float:
        known = self._changeovers_s[current]
        if chosen not in known:
            before = None if current is None else self._names[current]
            known[chosen] = self.rule.machine.changeover_s(before, self._names[chosen])
        return known[chosen]

    def _quickest(self, levels: list[float], current: int | None) -> int:
        share = (
            self.rule.epsilon * sum(levels) * DUE
        )  # The favour that breaks ties must not cost a fair share.
        known = self._changeovers_s[current]
        fair = [
            (known[at] if at in known else self._changeover_s(current, at), -level, at)
            for at, level in enumerate(levels)
            if level >= share
        ]
        return min(fair)[2] if fair else levels.index(max(levels))

    def _among_due(
        self, bases: list[float], now_s: float, current: int | None, favour: Sequence[float]
    ) -> tuple[float, int]:
        """Choose among the operations that have a run due, waiting for one if need be."""
        names, rates = self._names, self._rates
        planned, set_up_for = self.rule.machine, None if current is None else names[current]
        least = [due_from(planned, operation, set_up_for) for operation in planned.operations]
        now_s = max(
            now_s, min([(z - base) / rate for z, base, rate in zip(least, bases, rates, strict=True)])
        )
        credits = [base + rate * now_s for base, rate in zip(bases, rates, strict=True)]
        due = {names[at]: at for at, credit in enumerate(credits) if credit >= least[at] - ROUNDING}
        if len(due) <= 1:
            return now_s, next(
                iter(due.values()), max(range(len(names)), key=lambda at: credits[at] - least[at])
            )
        levels = dict(zip(names, credits, strict=True))
        scores = self.rule.scores(levels, due, set_up_for)
        if self.rule.name != "wheel":
            scores = {name: score * favour[due[name]] for name, score in scores.items()}
        return now_s, due[winner(scores)]
