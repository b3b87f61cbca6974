"""Which of the cell's parts an export means by a name."""

from collections.abc import Iterable

from cellctl.sheets.files.grid import Notes
from cellctl.sheets.meanings.spellings import Spellings, code_and_name


class PartNames:
    def __init__(self, parts: Iterable[str]) -> None:
        self._exact = dict.fromkeys(parts)
        self._spellings = Spellings(Notes(), None)
        for name in self._exact:
            self._spellings.usual(name, "", loosely=False)

    def find(self, text: str) -> str | None:
        return text if text in self._exact else self._spellings.find(text) or self._spellings.by_half(text)

    def near(self, text: str) -> str | None:
        return next(filter(None, map(self._spellings.near, (text, *code_and_name(text)))), None)
