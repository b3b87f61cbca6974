"""How long a machine's changeovers can be, and how many it makes."""

from collections import Counter
from statistics import fmean
from typing import NamedTuple

from cellctl.cell.model import Machine
from cellctl.policy.budget import as_planned, budget_of
from cellctl.policy.plan import Stretch
from cellctl.policy.rates import with_rates


def changeover_ranges_s(machine: Machine) -> dict[str, tuple[float, float]]:
    """From any other operation; the longest also from nothing. Counted, since pairs can be millions."""
    families = Counter(operation.family for operation in machine.operations)
    listed: dict[str, dict[str, float]] = {name: {} for name in machine.by_name}
    for (before, after), time_s in machine.matrix_s.items():
        if before != after:
            listed[after][before] = time_s
    ranges = {}
    for operation in machine.operations:
        sources = listed[operation.name]
        times_s = list(sources.values())
        unlisted = len(machine.operations) - 1 - len(sources)
        if operation.family is not None and machine.setup_within_family_s is not None:
            kin = families[operation.family] - 1
            kin -= sum(machine.by_name[name].family == operation.family for name in sources)
            if kin:
                times_s.append(machine.setup_within_family_s)
                unlisted -= kin
        if unlisted or not times_s:
            times_s.append(operation.setup_s)
        ranges[operation.name] = (min(times_s), max(*times_s, operation.setup_s))
    return ranges


class Changeovers(NamedTuple):
    per_s: float
    share: float
    """Of the machine's working time."""


def followed_changeovers(machine: Machine, settled: Stretch) -> Changeovers:
    names = list(machine.by_name)
    changes = [(names[a], names[b], n) for (a, b), n in settled.changes.items() if a is not None and a != b]
    spent_s = sum(count * machine.changeover_s(before, after) for before, after, count in changes)
    return Changeovers(sum(count for *_, count in changes) / settled.elapsed_s, spent_s / settled.elapsed_s)


def estimated_changeovers(machine: Machine) -> Changeovers:
    """Without a plan to follow: as many as the spare time or the budget allows, but no more than runs."""
    machine = with_rates(machine)
    operations = machine.operations
    if len(operations) < 2 or machine.overloaded:
        return Changeovers(0.0, 0.0)
    charged_s, real_s = (fmean(o.setup_s for o in it.operations) for it in (as_planned(machine), machine))
    per_s = sum(operation.rate_per_s / operation.lot for operation in operations)
    per_s = min(per_s, (1 - machine.load) / charged_s) if charged_s else per_s
    if machine.setters and machine.waits_for_setters:  # The waits take spare time too.
        per_s = min(per_s, (1 - machine.load) / (real_s + machine.setters.delay_s))
    return Changeovers(per_s, per_s * real_s)


def last_pieces_wait_s(machine: Machine) -> float:
    """For how long the last pieces of parts that have run out can keep a machine's budget from its plan."""
    ended = [operation for operation in machine.operations if operation.runs_out]
    budget = budget_of(machine) if ended and not machine.overloaded else None
    return sum(budget.spacing_s(operation.setup_s) for operation in ended) if budget else 0.0


def with_last_pieces(planned: Changeovers, machine: Machine, week_s: float) -> Changeovers:
    """In the week in which parts run out. Their pieces may trickle in, and then take all the budget."""
    setups_s = [operation.setup_s for operation in machine.operations if operation.runs_out]
    if not setups_s or len(machine.operations) == 1:
        return planned
    if wait_s := last_pieces_wait_s(machine):
        return Changeovers(
            max(planned.per_s, len(setups_s) / wait_s), max(planned.share, sum(setups_s) / wait_s)
        )
    return Changeovers(planned.per_s + len(setups_s) / week_s, planned.share + sum(setups_s) / week_s)
