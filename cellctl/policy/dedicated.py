"""A machine with one operation has nothing to choose, and simply runs."""

import math

from cellctl.cell.model import Operation
from cellctl.policy.choice import ROUNDING, Choice, PolicyInput
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.protocol import Policy
from cellctl.policy.rates import rates_per_s
from cellctl.policy.rules import Rule

_RUN_S = 3600.0
"""Even so each run has a quota, so that it ends without the controller."""
_LEAST_QUOTA = 20
"""A run that has starved may sit out a piece's time at its end, which is then at most 5% of it."""
_STORE_RUN_S = 300.0
"""From a store, a run makes this much of demand at a time, so output leads demand by no more."""


def store_lot(operation: Operation) -> int:
    return max(operation.lot, operation.in_packs(math.floor(operation.rate_per_s * _STORE_RUN_S)))


class Dedicated(Policy):
    def __init__(self, rule: Rule) -> None:
        self.rule_name, self.rates_per_s = rule.name, rates_per_s(rule.machine)
        (self._operation,) = rule.machine.operations

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        operation = self._operation
        if operation.name in seen.barred:
            return None
        start_s, starve_s = seen.now_s, operation.time_s
        if operation.from_store:
            owed = ledger.owed[operation.name]
            quota = max(operation.in_packs(math.floor(owed + ROUNDING)), store_lot(operation))
            start_s += max(0.0, 1 - owed) / operation.rate_per_s
        elif operation.batch > 1:  # A run that began by starving would sit out a whole batch's time.
            quota, starve_s = operation.in_packs(seen.levels[operation.name] or 0), 0.0
            if quota < operation.lot:
                return None
        else:
            quota = max(
                operation.lot, operation.in_packs(max(_LEAST_QUOTA, math.ceil(_RUN_S / operation.time_s)))
            )
        reason = "it is this machine's only operation"
        return Choice(Commitment(operation.name, start_s), quota, starve_s, start_s, reason)
