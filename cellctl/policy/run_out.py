"""The run-out rule, which works off a planner's needs. docs/theory.md has its five steps."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

from cellctl.cell.model import Machine, Operation
from cellctl.policy.choice import ASKED_FOR, Choice, PolicyInput
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.needs import Curve, Needs, budget_for_orders, crowded_from, is_next_step, worthwhile_run
from cellctl.policy.outlook import Outlook, still_open
from cellctl.policy.protocol import Policy
from cellctl.policy.room import Room
from cellctl.policy.turns import has_full_rack

_NEGLIGIBLE = 0.03
"""Of its work, what even a late machine spends on changeovers. With none, one run makes a whole book while
earlier orders wait, and a job shop has twice as many late. 0.1 does about as well."""
_FIRST = "it runs out first"
_QUICK = "the changeover is quick, and there is time for it before more urgent work"
_FULL = "its rack is full, and would hold up the machine before it"
_SAFETY = "it is below its safety stock, and the orders leave time for it"


class RunOut(Policy):
    rule_name = "run_out"

    def __init__(self, machine: Machine, needs: Needs) -> None:
        self._machine = machine
        self._orders = {name: it for name, it in needs.orders.items() if name in machine.by_name}
        self._stocked = {name: needs.with_safety_stock.get(name, it) for name, it in self._orders.items()}
        self._has_safety_stock = self._stocked != self._orders
        self._budget = budget_for_orders(machine)
        wanted = [name for name, curve in self._stocked.items() if curve]
        self._usual_s = {
            name: fmean([machine.changeover_s(other, name) for other in wanted if other != name] or [0.0])
            for name in wanted
        }
        self._spacing_s = {name: self._budget.spacing_s(usual_s) for name, usual_s in self._usual_s.items()}

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        machine, made = self._machine, ledger.made or {}
        stocked = still_open(self._stocked, made)
        if (name := seen.asked_for) is not None:
            first = stocked[name][0][1] - made.get(name, 0) if name in stocked else seen.levels[name] or 0
            return self._job(seen, machine.by_name[name], first, ASKED_FOR, seen.now_s)
        ordered = still_open(self._orders, made) if self._has_safety_stock else stocked
        for name in self._orders if seen.full else ():
            if name not in ordered and has_full_rack(machine, name, seen) and self._may_start(name, seen):
                return self._job(seen, machine.by_name[name], seen.levels[name] or 0, _FULL, seen.now_s)
        choice = self._next_run(ordered, made, seen)
        if self._has_safety_stock and (choice is None or choice.start_s > seen.now_s):
            spare = self._next_run(stocked, made, seen, Outlook(machine, ordered, made))
            choice = spare if spare and (choice is None or spare.start_s < choice.start_s) else choice
        if choice is not None and choice.start_s > seen.now_s:
            choice.looks_from = self.awaited(ledger, seen)
        return choice

    def awaited(self, ledger: Ledger, seen: PolicyInput) -> dict[str, int]:
        """The counts with which an operation could run, or with which its rack is crowded or full."""
        made, counts = ledger.made or {}, dict[str, int]()
        for curves in (self._stocked, self._orders):
            open_needs = still_open(curves, made)
            for name in curves:
                operation = self._machine.by_name[name]
                enough = self._enough(operation, open_needs[name], made) if name in open_needs else 0
                for buffer in operation.buffers:
                    full_at = self._machine.full_at.get(buffer.name, 0)
                    for count in (buffer.for_pieces(enough), crowded_from(full_at) * bool(enough), full_at):
                        if (seen.counts.get(buffer.name, count) or 0) < count:
                            counts[buffer.name] = min(count, counts.get(buffer.name, count))
        return counts

    def waits_for_room(self, name: str, room: Room) -> bool:
        """With less than a quarter of the room, the rack is crowded, and its taker does not idle."""
        return is_next_step(self._machine.by_name[name], room.rack) and room.pieces < room.most // 4

    def rest_of_run(self, ledger: Ledger, name: str, now_s: float) -> float:
        """New needs may have less for it, or leave it less time."""
        machine, made = self._machine, ledger.made or {}
        if name not in (stocked := still_open(self._stocked, made)):
            return 0
        outlook = Outlook(machine, ordered := still_open(self._orders, made), made)
        least_cover_s, cover_s = self._covers_s(outlook, now_s)
        fit = outlook.slack_s(now_s, name, cover_s, but_for=name) / machine.by_name[name].time_s
        least = 0
        if name in ordered:
            least = outlook.pieces_by(name, max(now_s, min(map(outlook.runs_out_s, ordered))) + least_cover_s)
        return min(stocked[name][-1][1] - made.get(name, 0), max(least, fit))

    def _covers_s(self, outlook: Outlook, now_s: float) -> tuple[float, float]:
        """The shortest with which the work fits before the last due date, and with which the budget holds."""
        left_s = outlook.last_due_s - now_s
        least_s = outlook.cover_s(
            self._usual_s, max(left_s - outlook.work_s, _NEGLIGIBLE * outlook.work_s), now_s
        )
        return least_s, max(least_s, outlook.cover_s(self._spacing_s, left_s, now_s))

    def _next_run(
        self,
        open_needs: Mapping[str, Curve],
        made: Mapping[str, int],
        seen: PolicyInput,
        first: Outlook | None = None,
    ) -> Choice | None:
        """With `first`, the run is for safety stock, and must leave the time that those needs take."""
        machine, now_s, current = self._machine, seen.now_s, seen.current
        ready = [
            n
            for n in open_needs
            if self._is_ready(n, seen, self._enough(machine.by_name[n], open_needs[n], made))
        ]
        if not ready:
            return None
        outlook = Outlook(machine, open_needs, made)
        least_cover_s, cover_s = self._covers_s(outlook, now_s)
        slack_s = outlook.slack_s(now_s, current, cover_s)

        def work_s(name: str, cover_s: float) -> float:
            return outlook.pieces_by(name, outlook.runs_out_s(name) + cover_s) * machine.by_name[name].time_s

        changeovers_s = {name: machine.changeover_s(current, name) for name in ready}
        chosen = min(ready, key=lambda name: (outlook.runs_out_s(name), changeovers_s[name], work_s(name, 0)))
        quicker = [
            name
            for name in ready
            if name != current and changeovers_s[name] < changeovers_s[chosen]
            if outlook.runs_out_s(name) <= now_s + cover_s
            and changeovers_s[name] + work_s(name, cover_s) <= slack_s
        ]
        start_s, reason = now_s, _FIRST
        if quicker:
            chosen, reason = min(quicker, key=outlook.runs_out_s), _QUICK
        elif (idle_s := min(slack_s, outlook.slack_of_whole_runs_s(now_s, current, cover_s))) > 0:
            if crowded := [name for name in ready if self._is_crowded(name, seen)]:
                chosen, reason = min(crowded, key=outlook.runs_out_s), _FULL
            else:
                start_s += idle_s

        operation, begins_s = machine.by_name[chosen], start_s + changeovers_s[chosen]
        from_s = max(outlook.runs_out_s(chosen), begins_s)
        fit = outlook.slack_s(begins_s, chosen, cover_s, but_for=chosen) / operation.time_s
        pieces = max(
            outlook.pieces_by(chosen, from_s + least_cover_s),
            min(outlook.pieces_by(chosen, from_s + cover_s), outlook.whole_orders_within(chosen, fit)),
        )
        if (in_all := outlook.pieces_by(chosen, math.inf)) - pieces < operation.lot:
            pieces = in_all  # The rest would be too few for a run.
        if first is not None:
            fit = first.slack_s(begins_s, chosen, cover_s, but_for=chosen) / operation.time_s
            if fit < max(operation.lot, min(pieces, changeovers_s[chosen] / operation.time_s)):
                return None
            pieces, reason = (
                pieces if pieces + operation.multiple <= fit else operation.in_packs(int(fit)),
                _SAFETY,
            )
        return replace(self._job(seen, operation, pieces, reason, start_s), is_for_needs=True)

    def _job(
        self, seen: PolicyInput, operation: Operation, pieces: int, reason: str, start_s: float
    ) -> Choice:
        quota = operation.in_packs(pieces + operation.multiple - 1)
        if operation.multiple > 1 and not operation.from_store:  # Only pieces that are there fill packs.
            quota = min(quota, operation.in_packs(seen.levels[operation.name] or 0))
        return Choice(Commitment(operation.name, seen.now_s), max(operation.lot, quota), 0.0, start_s, reason)

    def _enough(self, operation: Operation, curve: Curve, made: Mapping[str, int]) -> int:
        """The pieces that make it worth starting: half of its first need, or of a worthwhile run."""
        if operation.from_store:
            return 1
        first = curve[0][1] - made.get(operation.name, 0)
        return max(operation.lot, min(first, worthwhile_run(operation, self._budget)) // 2)

    def _is_crowded(self, name: str, seen: PolicyInput) -> bool:
        full_at = self._machine.full_at
        racks = (buffer.name for buffer in self._machine.by_name[name].buffers if buffer.name in full_at)
        return any((seen.counts.get(rack) or 0) >= crowded_from(full_at[rack]) for rack in racks)

    def _may_start(self, name: str, seen: PolicyInput) -> bool:
        operation = self._machine.by_name[name]
        has_pieces = (seen.levels[name] or 0) >= (1 if operation.from_store else operation.lot)
        return has_pieces and name not in seen.barred and name not in seen.short_of_room

    def _is_ready(self, name: str, seen: PolicyInput, enough: int) -> bool:
        if not self._may_start(name, seen) or (
            name in seen.rooms and self.waits_for_room(name, seen.rooms[name])
        ):
            return False
        return (seen.levels[name] or 0) >= enough or self._is_crowded(name, seen)
