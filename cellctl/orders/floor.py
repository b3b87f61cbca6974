"""What the planner is told of the machines and racks."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Running:
    """A job that has begun."""

    operation: str
    made: int
    left: int


@dataclass(frozen=True)
class Floor:
    made: Mapping[str, int] = field(default_factory=dict)
    """By operation, the pieces that it has ever made."""
    waiting: Mapping[str, int] = field(default_factory=dict)
    """By buffer: its count, with the pieces that are on the way to it and those that are in its machine."""
    set_up_for: Mapping[str, str | None] = field(default_factory=dict)
    """By machine."""
    running: Mapping[str, Running] = field(default_factory=dict)
    """By machine."""
