"""Users' names as IEC 61131-3 can hold them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from hashlib import sha256

_LONGEST = 40


def _ascii(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """The end of an identifier for each name. It needs a prefix, since it may be a keyword or a number.

    Names that would look alike, or that lose letters, get a hash and not a running number. So a variable
    never comes to mean another buffer when a part is added.
    """
    plain = {name: "_".join(re.findall("[A-Za-z0-9]+", _ascii(name))) for name in names}
    alike = Counter(it.upper() for it in plain.values())
    found = {}
    for name, it in plain.items():
        whole = _ascii(name).isascii() and 0 < len(it) <= _LONGEST and alike[it.upper()] == 1
        hashed = f"{it[:_LONGEST].rstrip('_')}_{sha256(name.encode()).hexdigest()[:8]}".lstrip("_")
        found[name] = it if whole else hashed
    return found


def remark(name: str) -> str:
    """For a comment, with no character that could end one, open a pragma or pass for a marker."""
    return re.sub(r"[^A-Za-z0-9 .,:;_@+-]", "?", _ascii(name).replace("/", ", "))
