"""What each of a machine's recipe numbers and counts stands for, followed from one pair of files to the next.

A PLC is not told when a part leaves the cell file, so a number keeps its meaning after that too.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cellctl.cell.model import Cell
from cellctl.cell.units import format_duration
from cellctl.site.counts import count_address
from cellctl.site.file import Site
from cellctl.site.routes import counts_of, stock_part
from cellctl.site.schema import MachineSite
from cellctl.site.scrap import SCRAP
from cellctl.site.succession import Succession, piece_s

Kind = Literal["recipe", "count"]
_PLACE_KEYS = ("topic", "group", "node", "device", "unit", "base", "prefix", "rack", "slot", "db")
"""Of any kind of link, those that tell two PLCs at one URL apart."""


@dataclass(frozen=True)
class Meaning:
    kind: Kind
    address: str
    """A recipe's number, or where a count is read."""
    name: str
    """Of its operation or buffer. Once that has left the cell file, the last name that it had."""
    piece_s: float | None
    """The step's time. None if it has been wired, but has not been in a cell file yet."""
    gone: bool = False

    @property
    def text(self) -> str:
        return self.name + ("" if self.piece_s is None else f" ({format_duration(self.piece_s)} a piece)")


def plc_address(wired: MachineSite) -> str | None:
    if wired.plc is None:
        return None
    keys = {key: getattr(wired.plc, key, None) for key in _PLACE_KEYS} | {
        "PlcBeat": wired.tags.get("PlcBeat")
    }
    return ", ".join([wired.plc.url, *(f"{key} {it}" for key, it in keys.items() if it not in (None, ""))])


def step_name(name: str) -> str:
    """An operation's, without its machine."""
    found = re.fullmatch(r"(.+\.\d+)@.+", name)
    return found[1] if found else name


def meanings_of(cell: Cell, site: Site, machine_name: str) -> list[Meaning]:
    """All that its controller would act on, and what is wired in advance."""
    machine = cell.machine(machine_name)
    wired, counts = site.machine(machine), counts_of(machine, site)
    spare = {name: (it.source, it) for name, it in wired.counts.items() if name not in counts}
    found = [
        Meaning("count", count_address(*it), name, piece_s(cell.takers[name][0]) if name in counts else None)
        for name, it in (counts | spare).items()
        if stock_part(name) is None  # It is named by its part, which no edit renumbers.
    ]
    if wired.scrap is not None:
        found.append(Meaning("count", count_address(wired.scrap.source, wired.scrap.count), SCRAP, 0.0))
    for name, number in wired.recipes.items() if wired.mode == "automatic" else ():
        operation = machine.by_name.get(name)
        found.append(Meaning("recipe", str(number), name, piece_s(operation) if operation else None))
    return found


class Memory:
    """The meanings that a controller knew, as they stand under a new cell file."""

    def __init__(self, known: Iterable[Meaning], following: Succession) -> None:
        self._names = {"recipe": following.operations, "count": following.buffers | {SCRAP: SCRAP}}
        self._kept = {(kind, name) for kind, names in self._names.items() for name in names.values()}
        self._known: dict[tuple[str, str], list[Meaning]] = defaultdict(list)
        for meaning in known:
            self._known[meaning.kind, meaning.address].append(meaning)

    def addresses(self, kind: Kind) -> list[str]:
        return [address for other, address in self._known if other == kind]

    def of(self, kind: Kind, address: str) -> Sequence[Meaning]:
        return self._known.get((kind, address), ())

    def fits(self, was: Meaning, now: Meaning) -> bool:
        if was.piece_s is not None and not was.gone:
            return self._names[was.kind].get(was.name) == now.name
        if was.gone and (now.kind, now.name) in self._kept:
            return False  # It only has the name of one that has gone.
        return step_name(was.name) == step_name(now.name) and was.piece_s in (None, now.piece_s)

    def changed(self, present: Sequence[Meaning]) -> Iterator[str]:
        """Each that would stand for something else than it did, in a sentence."""
        used = [it for it in present if it.piece_s is not None]
        for now in used:
            known = self.of(now.kind, now.address)
            if known and not any(self.fits(was, now) for was in known):
                earlier = {new: old for old, new in self._names[now.kind].items()}.get(now.name, now.name)
                before, after = known[0].name, now.name
                if before.rpartition(".")[0] == after.rpartition(".")[0]:  # Steps of one part.
                    before, after = known[0].text, now.text
                yield (
                    f"{now.kind} {now.address} was {before}, and would be {after}"
                    + f", which was called {earlier}" * (earlier != now.name)
                )

    def renumbered(self, present: Sequence[Meaning], printed: Sequence[str]) -> Iterator[str]:
        """Operations that have lost their own numbers to those that `cellctl site` prints, in their order."""
        for now in (it for it in present if it.kind == "recipe" and not self.of("recipe", it.address)):
            if now.name in printed[int(now.address) - 1 : int(now.address)]:
                had = (was for known in self._known.values() for was in known if was.kind == "recipe")
                if (was := next((it for it in had if self.fits(it, now)), None)) is not None:
                    yield f"{now.name} was recipe {was.address}, and would be recipe {now.address}"

    def with_present(self, present: Sequence[Meaning]) -> list[Meaning]:
        """What is known once these have been accepted."""
        known = {key: [self._followed(it) for it in its] for key, its in self._known.items()}
        used: dict[tuple[str, str], list[Meaning]] = defaultdict(list)
        for now in present:
            if now.piece_s is not None:
                used[now.kind, now.address].append(now)
            elif all(it.piece_s is None for it in known.get((now.kind, now.address), ())):
                known[now.kind, now.address] = [now]
        return [meaning for meanings in (known | used).values() for meaning in meanings]

    def _followed(self, was: Meaning) -> Meaning:
        if was.piece_s is None or was.gone:
            return was
        name = self._names[was.kind].get(was.name)
        return replace(was, gone=True) if name is None else replace(was, name=name)
