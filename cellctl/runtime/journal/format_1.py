"""The controller's state as format 1 stored it, brought into its present shape when it is read."""

import re
from collections.abc import Mapping
from typing import Any

from cellctl.control.core import Controller
from cellctl.control.events import CreditsRepaired
from cellctl.control.handshake import Code
from cellctl.control.levels import levels_of
from cellctl.control.setbacks import Stage
from cellctl.control.state import State
from cellctl.policy.auto import rule_for

Json = dict[str, Any]


def upgraded(stored: Json) -> Json:
    """A checkpoint or a step, with its state in the present shape whichever it had."""
    old = stored["state"]
    if "memory" not in old:
        return stored
    memory, job, work = old["memory"], old["job"], old["work"]
    refusal = re.fullmatch(r"(.+?) ((?:was refused:|ended with nothing done) .*)", old["refusal"] or "", re.S)
    until_empty = bool(job and job["quota"] is None and work and work["command"]["code"] == Code.RUN)
    state = old | {
        "ledger": old | memory | {"commitment": job and _commitment(memory, job)},
        "exchange": old | {"work": work and work | {"until_empty": until_empty}},
        "job": job and job | {"phase": _phase(work), "begun": True, "cancel_reason": job["void"]},
        "racks": {"trusting": True},
        "audited": False,
        "setbacks": old
        | {
            "failures": job["failures"] if job else 0,
            "refusals": {refusal[1]: {"what": refusal[2], "until": Stage.CHANGEOVER_BEGUN}}
            if refusal
            else {},
        },
    }
    return stored | {"state": state}


def _phase(work: Json | None) -> str:
    if work is None:
        return "waiting"
    return (
        "stopping"
        if work["stopping"]
        else "running"
        if work["command"]["code"] == Code.RUN
        else "changing_over"
    )


def _commitment(memory: Json, job: Json) -> Json:
    """Format 1 kept the plan as it would stand after the job. So the run is counted back from there."""
    name, credits, piece_s = job["operation"], memory["credits"], job["starve_s"]
    pieces = (job["quota"] or 0) if piece_s and name in credits else 0
    return {
        "operation": name,
        "clock_s": memory["clock_s"],
        "credits": credits | ({name: credits[name] + pieces} if pieces else {}),
        "pieces": pieces,
        "changeover_s": -(pieces * piece_s),
        "piece_s": piece_s,
        "queue": memory["queue"],
    }


def audited(
    state: State, controller: Controller, counts: Mapping[str, int | None], work_s: float
) -> tuple[State, CreditsRepaired | None]:
    """The first release let refusals inflate the credits. That shows only once the counts are known.

    A credit outgrows its plan only while pieces wait, so none is older than the oldest buffer by more than
    two bounds, which is how far a sound one can swing. An unknown count may be as old as the clock.
    """
    state, machine, rates = state.copy(), controller.machine, controller.policy.rates_per_s
    state.audited = True
    job, work, present = state.job, state.exchange.work, state.ledger.copy()
    present.settle(rates, (job.used if job else 0) + (work.used if work else 0), work_s)
    if not present.credits:
        return state, None
    levels = levels_of(machine, counts, present.owed)
    oldest_s = max(work_s if (it := levels[name]) is None else max(0, it - 1) / rates[name] for name in rates)
    cycle_s, bounds = rule_for(machine).cycle_s(), controller.settings.bounds
    for name, credit in present.credits.items():
        operation = machine.by_name[name]
        bound_s = max(cycle_s, *(bounds.get(b.name, 0) / b.rate_per_s for b in operation.buffers))
        if (credit - operation.lot) / rates[name] > oldest_s + 2 * bound_s:
            state.ledger.start_afresh()
            if job is not None:
                job.cancel("its quota came of credits that were wrong")
            return state, CreditsRepaired(present.credits)
    return state, None
