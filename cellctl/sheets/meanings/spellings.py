"""Names that are one, and names that only nearly are."""

import re
from collections.abc import Callable, Iterable, Iterator

from cellctl.cell.names import narrowed, printable
from cellctl.errors import InputError
from cellctl.sheets.columns.measures import unaccented
from cellctl.sheets.files.grid import Notes


def _outline(name: str) -> tuple[str, ...]:
    """Without what exports and typists lose: leading zeros, spaces, punctuation, accents and a plural's s."""
    plain = re.sub(r"^(\d+)\.0$|(?<=[a-z]{3})s$", r"\1", unaccented(narrowed(name)).casefold().rstrip("."))
    plain = re.sub(r"(?<!\d)[\s._-]+|[\s._-]+(?!\d)", "", plain)
    return tuple(re.split(r"[\s_-]+", re.sub(r"(?<![\d.,])0+(?=\d)", "", plain)))


def code_and_name(text: str) -> tuple[str, ...]:
    """The halves of "[BR-100] Bracket", as Odoo writes a product, or of ERPNext's "BR-100: Bracket"."""
    match = re.fullmatch(r"\[(.+?)\] ?(.+)|(\S*\d\S*): (.+)", text)
    return tuple(filter(None, match.groups())) if match else ()


class Spellings:
    """Names that differ only in letter case or width are one name, as they are to Excel's lookups."""

    def __init__(self, notes: Notes, near_names: str | None, preferred: Iterable[str] = ()) -> None:
        self._preferred = {it.casefold(): it for it in preferred}
        self._notes, self._near_names = notes, near_names
        self._first: dict[str, str] = {}
        self._by_outline: dict[tuple[str, ...], str] = {}
        self._by_half: dict[str, list[str]] = {}
        self._near: list[tuple[str, str, str]] = []

    def usual(self, name: str, place: str, *, loosely: bool = True) -> str:
        """Without `loosely`, the name is its own even under `--near-names same`."""
        name = self._preferred.get(name.casefold(), name)
        if (first := self.find(name) or (self.by_half(name) if loosely else None)) is None:
            first = alike = self._by_outline.setdefault(_outline(name), name)
            if loosely and len(sharing := self._by_half.get(name.casefold(), [])) > 1:
                message = f'"{name}" could be "{sharing[0]}" or "{sharing[1]}". Write it with its code.'
                raise InputError(printable(f"{place}: {message}"))
            if alike != name and not (loosely and self._near_names == "same"):
                first = name
                self._near.append((name, alike, place))
            self._first[narrowed(name).casefold()] = first
            for half in code_and_name(name):
                self._by_half.setdefault(half.casefold(), []).append(first)
        if first != name:
            self._notes.add("Taken for one name", f'"{name}" and "{first}"')
        return first

    def find(self, name: str) -> str | None:
        return self._first.get(narrowed(name).casefold())

    def by_half(self, name: str) -> str | None:
        """ "[F1] Frame" is the F1 or the Frame of another sheet, unless two parts share that name."""
        halves = code_and_name(name)
        sharing = self._by_half.get((halves or [name])[0].casefold(), [])
        return next(filter(None, map(self.find, halves)), sharing[0] if len(sharing) == 1 else None)

    def near(self, name: str) -> str | None:
        sharing = self._by_half.get(name.casefold(), [None])
        return self.find(name) or self.by_half(name) or sharing[0] or self._by_outline.get(_outline(name))

    def doubtful(self, matters: Callable[[str, str], bool]) -> Iterator[tuple[str, str, str]]:
        """The near names that matter and that no flag settles, with the place of the first."""
        for name, alike, place in self._near:
            if self._near_names is None and matters(name, alike):
                yield name, alike, place
            self._notes.add("Kept apart, though one may be a slip", f'"{name}" and "{alike}"')


def near_question(name: str, alike: str, place: str, also: str = "") -> InputError:
    return InputError(
        printable(
            f'{place}: "{name}" is nearly "{alike}". If they are one, give --near-names same{also};'
            " if they are two, --near-names apart."
        )
    )
