"""A controller's state across a date on which demand changes."""

from cellctl.cell.model import Machine
from cellctl.control.state import State
from cellctl.policy.rates import rates_per_s, within_capacity


def take_up_demand(state: State, before: Machine, after: Machine, work_s: float) -> State:
    """`work_s` is the time of the change, which may be long past. `Controller.adopt` must follow."""
    state = state.copy()
    work_s = max(work_s, state.ledger.owed_at_s)
    stores = {o.name: o.rate_per_s for o in before.operations if o.from_store}
    state.ledger.add_demand(stores, work_s, state.handed_over)
    state.ledger.change_rates(within_capacity(before), within_capacity(after), work_s)
    if (job := state.job) is not None and job.operation in after.by_name:
        old, new = before.by_name[job.operation], after.by_name[job.operation]
        # A store would supply a quota that counted on the old rate, and a buffer would starve it.
        if new.rate_per_s < old.rate_per_s and (new.from_store or (job.starve_s and not new.rate_per_s)):
            job.cancel("its demand has fallen")
        elif len(rates_per_s(before)) == 1 < len(rates_per_s(after)):
            job.cancel("the machine now has other work too")  # Its quota was for an hour on its own.
    return state
