"""The highest credit that each operation ever has in its machine's plan. docs/theory.md has the arguments."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from cellctl.analysis.changeovers import (
    Changeovers,
    changeover_ranges_s,
    estimated_changeovers,
    followed_changeovers,
)
from cellctl.cell.model import Machine
from cellctl.policy.auto import rule_for
from cellctl.policy.plan import MOST_FOLLOWED, Plan, Stretch
from cellctl.policy.rules import Rule

_WORTH_OF_PROOF = 1.1
"""A proven limit is preferred to a computed one unless it is larger by more than this."""
_SHAKE = 0.15
_RARE_AFTER = 2
"""An operation that is passed over for this many stretches has its credit pulled up, until it has a turn."""
_PULL = 1.3
_MOST_EXTRA_STRETCHES = 100
_MOST_KNOWN = 256


@dataclass(frozen=True)
class PlanFigures:
    """One operation in the settled plan."""

    run_pieces: float
    every_s: float
    mean_credit: float
    peak_credit: float


@dataclass(frozen=True)
class Credits:
    rule: Rule
    highest: dict[str, float]
    proven: bool
    figures: dict[str, PlanFigures]
    """Without the operations that ran too seldom to measure."""
    changeovers: Changeovers


_known: dict[Hashable, Credits] = {}
"""The latest, by all that a plan depends on. Seeds, trials of racks and periods share most plans."""


Mapper = Callable[[Callable[[Machine], Credits], list[Machine]], Iterable[Credits]]
"""Like `map`, but it may use several cores."""


def highest_credits(machines: list[Machine], effort: int = 1, mapper: Mapper = map) -> list[Credits]:
    """Each machine must have several operations, and time for them. `effort` follows its plan for longer."""
    keys = [_key(machine, effort) for machine in machines]
    found = {key: known for key in keys if (known := _known.pop(key, None))}
    new = {key: machine for key, machine in zip(keys, machines, strict=True) if key not in found}
    found.update(zip(new, mapper(partial(_worked_out, effort=effort), list(new.values())), strict=True))
    _known.update(found)
    for key in list(_known)[:-_MOST_KNOWN]:
        _known.pop(key, None)
    return [found[key] for key in keys]


def _key(machine: Machine, effort: int) -> Hashable:
    return (
        tuple((replace(o, buffers=()), o.holding_cost) for o in machine.operations),
        (machine.rule, machine.epsilon, machine.wheel, machine.setup_within_family_s),
        tuple(machine.matrix_s.items()),
        (
            machine.changeover_share,
            machine.changeovers_per_s,
            machine.setters and machine.setters.share,
            effort,
        ),
    )


def _worked_out(machine: Machine, effort: int) -> Credits:
    rule = rule_for(machine)
    machine, has_lots = rule.machine, any(operation.lot > 1 for operation in machine.operations)
    longest_s = {name: longest for name, (_, longest) in changeover_ranges_s(machine).items()}
    in_turn = rule.name == "wheel" or len(machine.operations) == 2
    proven = _proven_in_turn(machine, longest_s) if in_turn else _proven_by_work(rule, longest_s)
    if len(machine.operations) > MOST_FOLLOWED:
        return Credits(rule, proven, not has_lots, {}, estimated_changeovers(rule.real))
    computed, settled = _followed(rule, effort if 2 < len(machine.operations) <= 50 else 1)
    figures, changeovers = _figures(machine, settled), followed_changeovers(rule.real, settled)
    if has_lots:  # The proofs are for single pieces. With lots they are only a last resort.
        return Credits(rule, computed or proven, False, figures, changeovers)
    if computed is None or sum(proven.values()) <= _WORTH_OF_PROOF * sum(computed.values()):
        return Credits(rule, proven, True, figures, changeovers)
    lower = {name: min(proven[name], computed[name]) for name in proven}
    return Credits(rule, lower, False, figures, changeovers)


def _proven_in_turn(machine: Machine, longest_s: dict[str, float]) -> dict[str, float]:
    """One turn of the cycle holds each changeover, each operation's demand, and a piece more of each."""
    turn_s = sum(longest_s[o.name] + o.time_s * o.lot for o in machine.operations) / (1 - machine.load)
    return {o.name: o.lot + o.rate_per_s * (1 - o.load) * turn_s for o in machine.operations}


def _proven_by_work(rule: Rule, longest_s: dict[str, float]) -> dict[str, float]:
    """Theorem 1's argument in whole pieces: a long run lowers the work due, and much work means long runs."""
    machine, load = rule.machine, rule.machine.load
    operations = machine.operations
    short = {
        o.name: o.lot + longest_s[o.name] * (load - o.load) / ((1 - load) * o.time_s) for o in operations
    }
    if rule.name == "caf":
        pieces = max(short.values())
        work_s = pieces * max(
            sum(o.time_s for o in operations), max(o.time_s for o in operations) / rule.epsilon
        )
    else:
        score = max((short[name] + offset) * weight for name, (offset, weight) in rule.linear.items())
        work_s = sum(o.time_s * (score / rule.linear[o.name][1] - rule.linear[o.name][0]) for o in operations)
    work_s += load * max(longest_s.values())
    return {o.name: work_s / o.time_s + o.rate_per_s * longest_s[o.name] for o in operations}


def _followed(rule: Rule, effort: int) -> tuple[dict[str, float] | None, Stretch]:
    """The highest credits seen, with a margin; None if some operation never had a turn."""
    operations = rule.machine.operations
    decisions = max(100, 4 * len(operations))
    plan = Plan(rule)
    start = [plan.follow(6 * effort * decisions), *(_hurried(plan, decisions) for _ in range(5))]
    settled = plan.follow(3 * effort * decisions)
    later = [settled, *_shaken(plan, settled, decisions // 2, 24 * effort)]
    stretches = start + later
    job_s = max(stretch.longest_job_s for stretch in stretches)
    highest = {}
    for at, operation in enumerate(operations):
        if not (runs := sum(stretch.runs[at] for stretch in later)):
            return None, settled
        seen = max(stretch.highest[at] for stretch in stretches)
        usual = sum(stretch.pieces[at] for stretch in later) / runs * (1 - operation.load)
        # Measured against plans followed for far longer: an uneven plan has the higher rare peaks.
        margin = 0.1 * seen + 1.25 * max(0.0, seen - usual) + 0.15 * operation.rate_per_s * job_s + 1
        highest[operation.name] = seen + margin
    return highest, settled


def _shaken(plan: Plan, settled: Stretch, decisions: int, stretches: int) -> Iterator[Stretch]:
    """Meet soon what the plan meets seldom: close decisions going the other way, and rare operations."""
    random, most_work_s = Random(0), _PULL * plan.work_s
    passed_over = [0 if runs else _RARE_AFTER for runs in settled.runs]
    unseen = {at for at, runs in enumerate(settled.runs) if not runs}
    for number in range(stretches + _MOST_EXTRA_STRETCHES):
        if number >= stretches and not unseen:
            return
        # Pulling adds work, which a nearly full machine is slow to shed.
        room = plan.work_s < most_work_s
        for at, count in enumerate(passed_over):
            if count >= _RARE_AFTER and (room or at in unseen):
                plan.credits[at] = max(1.0, plan.credits[at] * _PULL)
        stretch = plan.follow(decisions, [1 + _SHAKE * random.random() for _ in passed_over])
        passed_over = [
            0 if runs else count + 1 for runs, count in zip(stretch.runs, passed_over, strict=True)
        ]
        unseen = {at for at in unseen if passed_over[at]}
        yield stretch


def _hurried(plan: Plan, decisions: int) -> Stretch:
    """Credits grow until changeovers take just the spare time, so they are scaled to where that is."""
    machine = plan.rule.machine
    stretch = plan.follow(decisions)
    spare_s = stretch.elapsed_s * (1 - machine.load)
    factor = stretch.still_to_grow(machine.load) ** math.exp(-spare_s / plan.work_s)
    plan.credits = [credit * factor for credit in plan.credits]
    return stretch


def _figures(machine: Machine, settled: Stretch) -> dict[str, PlanFigures]:
    figures = {}
    for at, operation in enumerate(machine.operations):
        if runs := settled.runs[at]:
            pieces, mean = settled.pieces[at] / runs, settled.area[at] / settled.elapsed_s
            figures[operation.name] = PlanFigures(
                pieces, pieces / operation.rate_per_s, mean, settled.highest[at]
            )
    return figures
