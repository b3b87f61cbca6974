"""The order book and the finished stock, as they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date


@dataclass(frozen=True, slots=True)
class Order:
    """One line of an order."""

    number: str
    """As the export has it, or "" if it has none."""
    part: str
    """As the cell file names it."""
    due: date | None
    """A date without a time is due at the end of that day. None is a backlog, which is due at once.

    A time without a zone is in the cell's.
    """
    quantity: int
    """The pieces that are still open."""
    received: date | None = None
    priority: int | None = None
    """Among orders that are due together, the lowest number goes first."""


@dataclass(frozen=True, slots=True)
class Book:
    orders: tuple[Order, ...]
    stock: Mapping[str, int] = field(default_factory=dict)
    """Finished pieces on hand, by part. A part that is not listed has none."""
