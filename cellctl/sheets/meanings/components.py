"""A list of components in one entry, such as "2 x Bracket; Hinge"."""

import re

from cellctl.cell.names import checked_name
from cellctl.sheets.meanings.spellings import Spellings

_BEFORE = re.compile(r"(?P<pieces>\d{1,9}) ?(?:[×*]|x\b) ?(?P<name>.+)", re.IGNORECASE)
_AFTER = re.compile(r"(?P<name>.+?) ?(?:[×*:=(]| x) ?(?P<pieces>\d{1,9})\)?", re.IGNORECASE)
_SPACED = re.compile(r"(?P<pieces>\d{1,9}) (?P<name>.+)")


def listed_components(text: str, parts: Spellings) -> list[tuple[str, int]]:
    """Each name and its number of pieces. A known part's name is never taken apart."""
    if parts.find(text):
        return [(text, 1)]
    items = re.split(r"[;\n|]" if re.search(r"[;\n|]", text) else r"[,+]", text)
    listed = [_item(checked_name(" ".join(item.split())), parts) for item in items if item.strip()]
    if len({name.casefold() for name, _ in listed}) < len(listed):
        raise ValueError('a component is listed twice. List it once, as in "2 x Bracket".')
    return listed


def _item(text: str, parts: Spellings) -> tuple[str, int]:
    if parts.find(text):
        return text, 1
    match = _BEFORE.fullmatch(text) or _AFTER.fullmatch(text) or _SPACED.fullmatch(text)
    if match is None:
        return text, 1
    name, pieces = match["name"].strip(), int(match["pieces"])
    # "Bolt M6 x 20" and "10 mm washer" are more likely names than counts.
    doubtful = match.re is _SPACED or (match.re is _AFTER and name[-1].isdigit())
    if pieces == 0 or (doubtful and not parts.find(name)):
        raise ValueError(
            f'"{text}" could be a name or a count of pieces. Write it as "1 x {text}" or "4 x {name}".'
        )
    return name, pieces
