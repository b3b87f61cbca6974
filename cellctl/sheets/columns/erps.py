"""Exports whose headers mean something only in the system that wrote them. `names.toml` lists them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from cellctl.sheets.columns.measures import phrase
from cellctl.sheets.columns.roles import NAMES


def _filled(pattern: str) -> str:
    pattern = re.sub(r"\{(\w+)\}", lambda it: f"(?:{_filled(NAMES['erp_words'][it[1]])})", pattern)
    return "|".join(pattern.splitlines())


@dataclass(frozen=True)
class Erp:
    name: str
    remark: str
    signs: list[str]
    roles: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    lines: str = ""
    scrap_is_added: bool = False
    steps_are_unnumbered: bool = False

    def role(self, header: str) -> str | None:
        """Empty for a column that changes nothing."""
        fitting = (role for role, it in self.roles.items() if re.fullmatch(it, phrase(header)))
        return next(("" if role == "ignored" else role for role in fitting), None)


def _erp(name: str, entry: dict[str, Any]) -> Erp:
    patterns: dict[str, Any] = {
        "signs": [_filled(it) for it in entry["signs"]],
        "roles": {role: _filled(it) for role, it in entry.get("roles", {}).items()},
        "lines": _filled(entry.get("lines", "")),
    }
    return Erp(name, **entry | patterns)


_ERPS = [_erp(name, entry) for name, entry in NAMES["erps"].items()]


def erp_of(headers: Collection[str]) -> Erp | None:
    phrases = "\n".join(map(phrase, headers))
    for erp in _ERPS:
        for sign in erp.signs:
            if all(re.search(f"(?m)^(?:{it})$", phrases) for it in sign.split("&")):
                return erp
    return None
