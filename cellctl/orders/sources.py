"""Which part is made for the sake of which, where parts become others by a split or a yield."""

from collections.abc import Iterable

from cellctl.cell.graph import components
from cellctl.cell.model import Cell

Gains = list[tuple[str, float]]
"""Parts, each with the pieces that one finished piece of the source becomes."""


class Sources:
    """A part is made from its main source: the one by which a raw piece gives most of it.

    Its other sources are rework, which is used when it is there, and never made on purpose.
    """

    def __init__(self, cell: Cell) -> None:
        self._gains: dict[str, dict[str, float]] = {name: {} for name in cell.parts}
        """By part, and then by its source."""
        for name, part in cell.parts.items():
            for made in {**part.split, **part.yields}.keys() - {name}:
                self._gains[made][name] = part.split.get(made, 0.0) + part.kept * part.yields.get(made, 0)
        self.main: dict[str, str] = {}
        reach = {name: 1.0 for name, part in cell.parts.items() if part.is_raw or part.inputs}
        for group in components({name: [*part.split, *part.yields] for name, part in cell.parts.items()}):
            while ways := [
                (reach[source] * gain, made, source)
                for made in group
                if made not in reach
                for source, gain in self._gains[made].items()
                if source in reach
            ]:
                most, made, source = max(ways, key=lambda way: way[0])
                reach[made], self.main[made] = most, source
        self._made: dict[str, Gains] = {}
        self._reworked: dict[str, Gains] = {}
        for made, gains in self._gains.items():
            for source, gain in gains.items():
                by_source = self._made if self.main.get(made) == source else self._reworked
                by_source.setdefault(source, []).append((made, gain))

    def all_of(self, part: str) -> Iterable[str]:
        return self._gains[part]

    def other_sources(self, part: str) -> Gains:
        return [(source, gain) for source, gain in self._gains[part].items() if source != self.main[part]]

    def made_into(self, source: str) -> Gains:
        """The parts of which it is the main source."""
        return self._made.get(source, [])

    def reworked_into(self, source: str) -> Gains:
        return self._reworked.get(source, [])
