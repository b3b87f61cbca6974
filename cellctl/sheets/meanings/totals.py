"""Telling a row of totals by its label, or by its figures."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable

from cellctl.sheets.columns.measures import unaccented
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import rough_number
from cellctl.sheets.files.grid import Row

_LABEL = re.compile(
    r"\b(?:(?:sub|sous|grand)[- ]?)?(?:total[es]?|totaux|totaal|totalt|sum|summ?[ae]|som?me|somma|average|avg"
    r"|(?:zwischen|gesamt|end|teil)(?:summe|ergebnis)|gesamt|insgesamt|ergebnis|mittelwert|durchschnitt"
    r"|moyenne|promedio|razem|celkem|toplam|итого|всего)\b|[合小总総][计計]|^[*σ∑]+$|^(?:all|alle|overall)\b"
)
_FIGURES = ("time", "setup", "demand", "rate", "quantity")


def plain(text: str) -> str:
    return unaccented(text[:200]).casefold()


def beside_label(text: str) -> str | None:
    """What a text has besides a word for a total, or None if it has no such word."""
    rest, found = _LABEL.subn("", plain(text))
    return re.sub(r"^(?:for|of|fur)\b", "", rest.strip(" :.*-()")).strip() if found else None


def is_total(row: Row) -> bool:
    return any(beside_label(row.at(index).text) is not None for index in row.filled[:2])


class Sums:
    """Of the rows so far: for each part, each machine, the whole sheet, and since the last total."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._rows: Counter[Hashable] = Counter()
        self._sums: dict[Hashable, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._totals = 0

    def add(self, row: Row, part: str) -> None:
        figures = self._figures(row)
        for group in self._groups(row, part):
            self._rows[group] += 1
            for role, number in figures.items():
                self._sums[group][role] += number

    def close_block(self) -> None:
        self._totals += 1

    def rows_summed(self, row: Row, part: str, *, setup_too: bool = True, within: float = 0.005) -> int:
        """How many rows this one's time and setup are the sums of, or else its other figures. 0 if none."""
        figures = self._figures(row)
        # A subtotal may repeat its part's demand, so the times decide where there are any.
        roles = [it for it in ("time", "setup")[: 1 + setup_too] if it in figures] or list(figures)
        matching = (
            self._rows[group]
            for group in self._groups(row, part)
            if roles and all(math.isclose(figures[it], self._sums[group][it], rel_tol=within) for it in roles)
        )
        return max(matching, default=0)

    def _groups(self, row: Row, part: str) -> list[Hashable]:
        machine = self._table.text(row, "machine").casefold()
        return [None, self._totals, ("part", part.casefold()), ("machine", machine)]

    def _figures(self, row: Row) -> dict[str, float]:
        numbers = {
            role: rough_number(row.at(it.index))
            for role, it in self._table.columns.items()
            if role in _FIGURES
        }
        return {role: number for role, number in numbers.items() if number}
