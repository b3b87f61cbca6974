"""A machine's changeover budget, as the time that must pass for each changeover."""

from dataclasses import dataclass, replace

from cellctl.cell.model import Machine

_OF_BUDGET = 0.98
"""So much is used, so that a period of 50 changeovers which happens to hold one more is still within it."""


@dataclass(frozen=True, slots=True)
class Budget:
    """Changeovers take all the time that work leaves. So if each is charged more, there are fewer."""

    spare: float
    """The share of the machine's time that its work leaves."""
    factor: float
    least_s: float

    def charged_s(self, changeover_s: float) -> float:
        return max(self.factor * changeover_s, self.least_s)

    def spacing_s(self, changeover_s: float) -> float:
        """The machine's time that earns this changeover."""
        return self.charged_s(changeover_s) / self.spare

    def charged(self, machine: Machine) -> Machine:
        """As a plan sees it. The real machine idles for the difference."""
        within_s = machine.setup_within_family_s
        return replace(
            machine,
            operations=tuple(replace(o, setup_s=self.charged_s(o.setup_s)) for o in machine.operations),
            setup_within_family_s=None if within_s is None else self.charged_s(within_s),
            matrix_s={pair: self.charged_s(time_s) for pair, time_s in machine.matrix_s.items()},
        )

    def admit(
        self, changeover_s: float, allowed_s: float | None, now_s: float, at_once: bool, cycle_s: float
    ) -> tuple[float, float]:
        """Outside a plan: when a changeover may start, and the next after it. A cycle's worth can be saved.

        `allowed_s` is what the last one gave. A budget never costs output, so some must start `at_once`.
        """
        spacing_s = self.spacing_s(changeover_s)
        if allowed_s is None or at_once:
            return now_s, min(now_s, allowed_s or now_s) + spacing_s
        start_s = min(max(now_s, allowed_s), now_s + cycle_s)  # A new cell file may allow more.
        return start_s, min(max(allowed_s, start_s - cycle_s), start_s) + spacing_s


def budget_of(machine: Machine) -> Budget | None:
    """None where it would hold no changeover back."""
    spare, share, per_s = 1 - machine.load, machine.changeover_share, machine.changeovers_per_s
    if machine.setters is not None and machine.setters.share and machine.waits_for_setters:
        share = min(share or 1.0, machine.setters.share)
    factor = max(1.0, spare / (_OF_BUDGET * share) if share else 1.0)
    least_s = spare / (_OF_BUDGET * per_s) if per_s else 0.0
    return (
        None
        if len(machine.operations) < 2 or (factor == 1 and least_s <= 0)
        else Budget(spare, factor, least_s)
    )


def as_planned(machine: Machine) -> Machine:
    return budget.charged(machine) if (budget := budget_of(machine)) else machine
