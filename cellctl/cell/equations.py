"""Sparse linear equations, taken one at a time so that the one which contradicts can be named."""

from collections import defaultdict
from collections.abc import Mapping

from cellctl.cell.limits import MOST_BALANCE_STEPS
from cellctl.errors import KeyProblem

_CONSTANT = ""
_NEGLIGIBLE = 1e-10


class Equations:
    """Gauss-Jordan elimination over named unknowns. NumPy would cost a controller a third of its memory."""

    def __init__(self) -> None:
        self._solved: dict[str, dict[str, float]] = {}
        """Each eliminated unknown, as a sum of free unknowns and a constant."""
        self._used_by: defaultdict[str, set[str]] = defaultdict(set)
        self._steps = 0

    def add(self, terms: Mapping[str, float], total: float = 0.0) -> None:
        """Require that the terms add up to `total`. An equation with nothing left to decide is dropped.

        The first unknown is the one eliminated, unless another is cheaper.
        """
        row = {_CONSTANT: -total}
        for unknown, factor in terms.items():
            known = self._solved.get(unknown, {unknown: 1.0})
            self._spend(len(known))
            _add_scaled(row, known, factor)
        free = [unknown for unknown in row if unknown != _CONSTANT]
        if not free:
            return
        pivot = min(free, key=lambda unknown: len(self._used_by[unknown]))
        scale = -1 / row.pop(pivot)
        row = {unknown: factor * scale for unknown, factor in row.items()}
        users = self._used_by.pop(pivot)
        self._spend(len(users) * len(row))
        for user in users:
            _add_scaled(self._solved[user], row, self._solved[user].pop(pivot, 0.0))
        self._solved[pivot] = row
        users.add(pivot)
        for unknown in row:
            self._used_by[unknown] |= users

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MOST_BALANCE_STEPS:
            raise KeyProblem(
                ("parts",),
                "from, yields and split tie more parts to each other than can be balanced within the limit."
                " Divide the cell.",
            )

    def value(self, unknown: str) -> float | None:
        """None while the equations leave it open."""
        row = self._solved.get(unknown)
        if row is None or len(row) > (_CONSTANT in row):
            return None
        return row.get(_CONSTANT, 0.0)


def _add_scaled(row: dict[str, float], other: Mapping[str, float], scale: float) -> None:
    for unknown, factor in other.items():
        term = factor * scale
        total = row.get(unknown, 0.0) + term
        if abs(total) <= _NEGLIGIBLE * abs(term):
            row.pop(unknown, None)
        else:
            row[unknown] = total
