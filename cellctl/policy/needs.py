"""What a planner asks of one machine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from cellctl.cell.model import USUAL_SHARE, Machine, Operation
from cellctl.policy.budget import Budget, budget_of

Curve = tuple[tuple[float, int], ...]
"""Rising pairs: by this working time, so many pieces in all, counted from the first that was ever made."""


@dataclass(frozen=True, slots=True)
class Needs:
    orders: Mapping[str, Curve] = field(default_factory=dict)
    """By operation. One that is not listed may not run, since its work or its tool is elsewhere."""
    with_safety_stock: Mapping[str, Curve] = field(default_factory=dict)
    """For the operations where that asks for more. It is made only in time that the orders leave."""
    tools_elsewhere: tuple[str, ...] = ()
    """Of its own, those that have gone to other machines. If it was set up with one, it no longer is."""

    def total(self, operation: str) -> int:
        curve = self.with_safety_stock.get(operation) or self.orders.get(operation)
        return curve[-1][1] if curve else 0

    def on_clock(self, time_s: Callable[[float], float]) -> "Needs":
        """With each due time as another clock has it."""
        orders, stocked = (
            {name: tuple((time_s(due_s), total) for due_s, total in curve) for name, curve in curves.items()}
            for curves in (self.orders, self.with_safety_stock)
        )
        return replace(self, orders=orders, with_safety_stock=stocked)


def budget_for_orders(machine: Machine) -> Budget:
    if not (machine.changeover_share or machine.changeovers_per_s):
        machine = replace(machine, changeover_share=USUAL_SHARE)
    return budget_of(machine) or Budget(1.0, 1.0, 0.0)


def worthwhile_run(operation: Operation, budget: Budget) -> int:
    """The pieces whose time earns the changeover to them, in whole packs."""
    pieces = int(budget.spacing_s(operation.setup_s) / operation.time_s)
    return max(operation.lot, operation.in_packs(pieces))


def crowded_from(full_at: int) -> int:
    """A rack's count from which its machine may not idle. The one before it may be waiting for more room."""
    return -(-3 * full_at // 4)


def is_next_step(operation: Operation, rack: str) -> bool:
    """Its taker then has needs for all that the operation has, so it will not leave the rack crowded."""
    return rack == f"{operation.part}.{operation.step + 1}"
