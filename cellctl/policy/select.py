"""The policy that the cell file gives a machine."""

from collections.abc import Mapping

from cellctl.cell.model import Machine
from cellctl.policy.auto import rule_for
from cellctl.policy.backoff import Backoff
from cellctl.policy.clearing import Clearing
from cellctl.policy.dedicated import Dedicated

Policy = Backoff | Clearing | Dedicated


def policy_for(machine: Machine, bounds: Mapping[str, int]) -> Policy:
    """The machine must have work, and time for it."""
    rule = rule_for(machine)
    if len(machine.operations) == 1:
        return Dedicated(rule)
    if machine.policy == "backoff":
        return Backoff(rule, bounds)
    return Clearing(rule, supervised=machine.policy == "supervised")
