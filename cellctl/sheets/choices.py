"""What the user said about reading the sheets, and how a question offers a flag."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from cellctl.cell.numerals import DecimalMark

REPEATS = {"step": ("either", "first", "all"), "demand": ("add", "mean"), "component": ("add", "once")}
"""What `--repeats` can do with several rows for one thing."""


@dataclass(frozen=True)
class Choices:
    """The flags of `cellctl import`, or those that come with a book."""

    worksheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: str | None = None
    first_week: date | None = None
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By role. A role may have another header in each sheet; the empty one means that it has none."""
    ignored: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The pieces in a unit, by "box" or "box of bracket"."""
    blanks: Mapping[str, str] = field(default_factory=dict)
    repeats: Mapping[str, str] = field(default_factory=dict)
    skipped: Sequence[str] = ()
    kept: Sequence[str] = ()
    near_names: str | None = None
    component_demand: str | None = None
    demands: Mapping[str, str] = field(default_factory=dict)
    """By part. The empty name stands for every finished part that has none."""
    for_orders: bool = False
    setup_s: float | None = None
    changeover_machine: str | None = None
    command: Sequence[str] = ()
    """All of it as it was typed, for the cell file to record."""


def quoted(word: str) -> str:
    """For a command line. Double quotes where they will do, since Windows knows no others."""
    if re.fullmatch(r"[\w@%+=:,./-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
