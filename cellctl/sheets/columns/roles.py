"""The table of columns' names and meanings, `names.toml`, as the readers use it."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any

from cellctl.sheets.columns.measures import phrase

NAMES: dict[str, Any] = tomllib.loads((files(__package__) / "names.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Role:
    meaning: str
    usual: tuple[str, ...]
    other: tuple[str, ...]
    unit: str
    numeric: bool


def _listed(text: str) -> list[str]:
    listed: list[str] = []
    for item in filter(None, re.split(r"[|\n]", text)):
        pieces = re.split(r"\{(.*?)\}", item)
        ways = (NAMES["short"].get(it, it).split(",") if at % 2 else [it] for at, it in enumerate(pieces))
        listed += map("".join, product(*ways))
    return listed


def _role(kind: str, name: str) -> Role:
    entry = NAMES[kind][name]
    like = _role(*entry["like"].split(".")) if "like" in entry else None
    usual, other = ((*getattr(like, it, ()), *_listed(entry.get(it, ""))) for it in ("usual", "other"))
    return Role(entry["meaning"], usual, other, entry.get("unit", ""), entry.get("numeric", False))


@cache
def roles_of(kind: str) -> dict[str, Role]:
    """`kind` is routings, changeovers, orders or stock."""
    return {name: _role(kind, name) for name in NAMES[kind]}


@cache
def _words(name: str) -> frozenset[str]:
    return frozenset(map(phrase, _listed(NAMES["words"][name])))


def is_word(name: str, text: str) -> bool:
    """Whether the whole text is in that list of `[words]`."""
    return phrase(text) in _words(name)


@cache
def _pattern(listed: str) -> re.Pattern[str]:
    either = "|".join(listed.splitlines()).replace("*", "[^ ]*")
    return re.compile(rf"(?<!\S)(?:{either})(?!\S)")


def has_sign(name: str, text: str) -> bool:
    """Whether a word of the text fits that pattern of `[signs]`."""
    return _pattern(NAMES["signs"][name]).search(phrase(text)) is not None


def topic_of(header: str) -> str:
    """What a column without a role is about. Empty if nothing is known of it."""
    said, thing = phrase(header), f"(?:{NAMES['things']['coded']})"
    hints = [*NAMES["hints"].items(), ("code", f"^{thing}(?: {thing}| per)?(?: {thing})?$")]
    return next((topic for topic, listed in hints if _pattern(listed).search(said)), "")


ROLES = roles_of("routings") | roles_of("changeovers")
"""Those of `cellctl import`."""
MEASURED = tuple(name for name, role in ROLES.items() if role.unit)
"""The roles whose columns have a unit."""
UNIT_ROLES = {f"{name}_unit": name for name in MEASURED}
"""For `--column`: a column that gives another's unit, row by row."""
