"""The most that each buffer can hold."""

from collections.abc import Mapping

from cellctl.cell.model import Cell


def buffer_bounds(cell: Cell, machine: str | None = None) -> Mapping[str, int]:
    """By buffer, for one machine or for all. A buffer for which nothing can be promised is left out."""
    return {}
