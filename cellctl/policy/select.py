"""The policy that the cell file gives a machine."""

from collections.abc import Mapping

from cellctl.cell.model import Machine
from cellctl.policy.auto import rule_for
from cellctl.policy.backoff import Backoff
from cellctl.policy.clearing import Clearing
from cellctl.policy.dedicated import Dedicated
from cellctl.policy.needs import Needs
from cellctl.policy.protocol import Policy
from cellctl.policy.rules import Rule
from cellctl.policy.run_out import RunOut
from cellctl.policy.spare_work import SpareWork


def policy_for(machine: Machine, bounds: Mapping[str, int], needs: Needs) -> Policy:
    """The machine must have work, and if it follows rates, time for it."""
    if machine.for_orders:
        return RunOut(machine, needs)
    rule = rule_for(machine)
    if all(operation.rate_per_s and not operation.has_alternatives for operation in machine.operations):
        return _of_rates(rule, bounds)
    return SpareWork(machine, rule, _of_rates(rule, bounds) if rule.real.operations else None, bounds)


def _of_rates(rule: Rule, bounds: Mapping[str, int]) -> Policy:
    if len(rule.real.operations) == 1:
        return Dedicated(rule)
    if rule.real.policy_name == "backoff":
        return Backoff(rule, bounds)
    return Clearing(rule, supervised=rule.real.policy_name == "supervised")
