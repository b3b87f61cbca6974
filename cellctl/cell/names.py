"""Users' names: two that look the same are the same."""

import re
import unicodedata
from collections.abc import Collection
from itertools import islice

from cellctl.cell.limits import MOST_NAME_CHARACTERS

INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
ODD_SPACES = "\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000"
_INVISIBLE = re.compile(f"[{INVISIBLE}]")
_SPACES = re.compile(f"[ {ODD_SPACES}]+")
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def tidy(text: str) -> str:
    """Without stray, doubled or invisible spaces, and with accents in one form (NFC)."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return _SPACES.sub(" ", text).strip()


def narrowed(text: str) -> str:
    """With plain letters, digits and signs for the full-width ones that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_NARROW)


def checked_name(text: str) -> str:
    name = tidy(text)
    if not name or len(name) > MOST_NAME_CHARACTERS or _CONTROL.search(name):
        raise ValueError(
            f"a name needs 1 to {MOST_NAME_CHARACTERS} characters and no control characters. Rename it."
        )
    return name


def printable(text: str, most_characters: int = 1000) -> str:
    """Text that is safe on a terminal, and short enough to read."""
    if len(text) > most_characters:
        text = f"{text[: most_characters // 2]} ... {text[-(most_characters // 2) :]}"
    return _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def some(names: Collection[str], separator: str = ", ", most: int = 12) -> str:
    """A list for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(islice(names, most)) + more
