"""All that the core knows of a policy."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Protocol

from cellctl.policy.choice import Choice, IdleFor, PolicyInput
from cellctl.policy.ledger import Ledger
from cellctl.policy.room import Room

Counts = Mapping[str, int | None]


class Policy(Protocol):
    """The defaults are for one that follows no rates and keeps no timetable. Only `note` changes a ledger."""

    rule_name: str
    rates_per_s: Mapping[str, float] = MappingProxyType({})
    """By operation: how fast its credit grows, and what its store is owed."""
    notes_above: Mapping[str, int] = MappingProxyType({})
    """By buffer, the count up to which `note` has nothing to do."""
    looks_from: Mapping[str, int] = MappingProxyType({})
    """By buffer, the count from which a piece that comes may end a wait."""
    gives_way_from: Mapping[str, int] = MappingProxyType({})
    """Likewise for a run that is starving."""

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None: ...

    def note(self, ledger: Ledger, counts: Counts, work_s: float) -> None:
        """Keep what these counts say for later decisions."""
        return

    def may_end_wait(self, ledger: Ledger, seen: PolicyInput, idle_for: IdleFor) -> bool:
        """Whether something has happened for which it is worth deciding again."""
        return bool(seen.full)

    def awaited(self, ledger: Ledger, seen: PolicyInput) -> Mapping[str, int] | None:
        """While it has nothing to start: by buffer, the count that could change that. None is any piece."""
        return None

    def rest_of_run(self, ledger: Ledger, name: str, now_s: float) -> float:
        """The most that a job should still make which another policy, or other needs, began."""
        return math.inf

    def waits_for_room(self, name: str, room: Room) -> bool:
        """Whether an operation that has some room is waiting for more."""
        return False

    def gives_way(self, ledger: Ledger, seen: PolicyInput) -> bool:
        """Whether a run that is starving should end, for other work."""
        return False

    def next_look_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        """When time alone may give it something to start during a wait."""
        return math.inf

    def late_s(self, ledger: Ledger, seen: PolicyInput) -> float | None:
        """How far the machine is behind its timetable, if it has one."""
        return None
