"""Where an earlier edition of the core chose otherwise than this one. No old policy is kept for replay."""

import json
from typing import Literal

from cellctl.cell.model import Machine
from cellctl.control.core import Controller
from cellctl.control.events import CreditsRepaired, Decided, JobDropped
from cellctl.control.state import Step
from cellctl.policy.budget import budget_of
from cellctl.policy.choice import DUE
from cellctl.runtime.journal.format import EDITION, StepCall
from cellctl.runtime.journal.integrity import StoredStep

Excuse = Literal["corrected", "unchecked"]
"""The edition's choice was a fault that has been mended; or it came of a policy that has been replaced."""


def excuse(
    edition: int, controller: Controller, stored: StoredStep, call: StepCall, step: Step
) -> Excuse | None:
    """`step` is what this edition makes of the call. None: the two editions agree on such a step."""
    if edition >= EDITION:
        return None
    repaired = any(record.kind == CreditsRepaired.kind for record in stored.records)
    if repaired or (edition < 5 and _mended_by_5(call, step)) or _mended_by_6(controller, call):
        return "corrected"
    return "unchecked" if _old_recovery(controller.machine, stored, call, step) else None


def _mended_by_5(call: StepCall, step: Step) -> bool:
    """A job given up, refused or asked for, or a slow mover."""
    return (
        any(isinstance(event, JobDropped) for event in step.events)
        or any(isinstance(it, Decided) and it.credits.get(it.operation, 1) < DUE for it in step.events)
        or any(request.action == "run_next" for request in call.inputs.requests)
        or any(s.asked_for or s.setbacks.barred or s.setbacks.refusals for s in (call.state, step.state))
    )


def _mended_by_6(controller: Controller, call: StepCall) -> bool:
    """Work outside the plan, pieces that another machine takes first, or that must rest first."""
    operations, ledger, counts = controller.machine.operations, call.state.ledger, call.inputs.counts
    return (
        any((counts.get(name) or 0) >= count for name, count in controller.policy.gives_way_from.items())
        or any(o.rate_per_s and o.others_per_s > o.step_rate_per_s for o in operations)
        or (any(o.rested_s for o in operations) and not (ledger.commitment or ledger).credits)
        or (budget_of(controller.machine) is not None and not all(o.rate_per_s for o in operations))
    )


def _old_recovery(machine: Machine, stored: StoredStep, call: StepCall, step: Step) -> bool:
    """Either edition is off the plan, or the old one used what it had kept beside its recovery."""
    if call.state.ledger.is_recovering or step.state.ledger.is_recovering:
        return True
    if any(record.kind == Decided.kind and record.detail.get("recovering") for record in stored.records):
        return True
    old = json.loads(stored.content)["state"].get("ledger", {})
    catches_up = any(isinstance(it, Decided) and it.late_s for it in step.events) or old.get("behind")
    recovery = (old.get("commitment") or old).get("recovery")
    kept_order = recovery and (recovery.get("credits") or catches_up)
    nearly_full = machine.policy != "backoff" and old.get("met_until_s")
    return bool(kept_order or old.get("left_over") or nearly_full)
