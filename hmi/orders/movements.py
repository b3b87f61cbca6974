"""When stocks rose and fell, so that a snapshot of any time can be brought up to date."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import astuple, dataclass

from hmi.orders.store import Store

_SPAN_S = 10.0
"""Pieces that move within this time are kept together."""
_DETAILED_S = 2 * 86_400.0
"""Older movements are added up."""

Share = Callable[[str, float, float, float], float]
"""Of what an operation made between the first time and the last, the share that it made after the second."""


@dataclass
class Movement:
    name: str
    operation: str
    """That made or used the pieces, or "" if a count changed."""
    from_s: float
    to_s: float
    pieces: float
    shadow_of: str | None = None


class Movements:
    def __init__(self, store: Store) -> None:
        self._database = store.database
        self._unsaved: list[Movement] = []
        self._last: dict[tuple[str, str], Movement] = {}

    def add(self, movement: Movement) -> None:
        last = self._last.get(key := (movement.name, movement.operation))
        if last and last.shadow_of == movement.shadow_of and 0 <= movement.to_s - last.from_s <= _SPAN_S:
            last.to_s, last.pieces = movement.to_s, last.pieces + movement.pieces
        else:
            self._unsaved.append(movement)
            self._last[key] = movement

    def write(self) -> None:
        """Within the caller's transaction, after which it calls `written`."""
        self._database.executemany(
            "INSERT INTO movements VALUES (?, ?, ?, ?, ?, ?)", map(astuple, self._unsaved)
        )

    def written(self) -> None:
        self._unsaved, self._last = [], {}

    def forget_shadow(self, machine: str) -> None:
        self._unsaved = [it for it in self._unsaved if it.shadow_of != machine]
        with self._database:
            self._database.execute("DELETE FROM movements WHERE shadow_of = ?", (machine,))

    def since(self, as_of_s: float, share: Share) -> dict[str, float]:
        """By name, of those that are written. A piece that may be in the snapshot is taken to be."""
        query = "SELECT name, sum(pieces) FROM movements WHERE to_s > ?1 AND from_s >= ?1 GROUP BY name"
        moved = defaultdict(float, self._database.execute(query, (as_of_s,)))
        for name, operation, from_s, to_s, pieces in self._database.execute(
            "SELECT name, operation, from_s, to_s, pieces FROM movements"
            " WHERE to_s > ?1 AND from_s < ?1 AND to_s - from_s > ?2",
            (as_of_s, _SPAN_S),
        ).fetchall():
            moved[name] += int(pieces * share(operation, from_s, as_of_s, to_s))
        return moved

    def rises(self, name: str, since_s: float) -> list[tuple[float, float]]:
        """When, and by how many pieces, of those that are written. The earliest is first."""
        query = "SELECT to_s, pieces FROM movements WHERE to_s > ? AND name = ? AND pieces > 0 ORDER BY to_s"
        return self._database.execute(query, (since_s, name)).fetchall()

    def add_up_old(self, as_of_s: float, date_s: float) -> None:
        """On either side of the present book's time, which so keeps its reckoning."""
        old = "FROM movements WHERE to_s < ?2 AND (to_s <= ?1 OR from_s >= ?1)"
        times_s = (as_of_s, date_s - _DETAILED_S)
        with self._database as database:
            sums = database.execute(
                f"SELECT name, operation, min(from_s), max(to_s), sum(pieces), shadow_of {old}"
                " GROUP BY name, operation, shadow_of, to_s <= ?1",
                times_s,
            ).fetchall()
            database.execute(f"DELETE {old}", times_s)
            database.executemany("INSERT INTO movements VALUES (?, ?, ?, ?, ?, ?)", sums)
