"""Which of the cell's parts an export means by a name."""

from collections.abc import Iterable

from cellctl.sheets.files.grid import Notes
from cellctl.sheets.meanings.spellings import Spellings, code_and_name


class PartNames:
    def __init__(self, parts: Iterable[str]) -> None:
        self._exact = dict.fromkeys(parts)
        self._spellings = Spellings(Notes(), None)
        self._halves: dict[str, list[str]] = {}
        for name in self._exact:
            self._spellings.usual(name, "")
            for half in code_and_name(name):
                self._halves.setdefault(half.casefold(), []).append(name)

    def find(self, text: str) -> str | None:
        """By the whole text, or by either half of one such as "[BR-100] Bracket"."""
        for name in (text, *code_and_name(text)):
            if found := name if name in self._exact else self._spellings.find(name):
                return found
        sharing = self._halves.get(next(iter(code_and_name(text)), text).casefold(), [])
        return sharing[0] if len(sharing) == 1 else None

    def near(self, text: str) -> str | None:
        return next(filter(None, map(self._spellings.near, (text, *code_and_name(text)))), None)
