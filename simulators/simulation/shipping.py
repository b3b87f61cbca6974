"""The finished stock, and what becomes of each order line. The line that is due first is served first."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from cellctl.orders.lines import Line
from simulators.physics.plant import Plant


@dataclass(slots=True)
class Shipment:
    line: Line
    after: int
    """The pieces that its part's earlier lines take."""
    done_s: float | None = None
    """When its last piece was made, or 0 if it was in stock."""
    short: int | None = None
    """At its due time. None before then."""


class Dock:
    """One part's."""

    def __init__(self, on_hand: int) -> None:
        self.shipments: list[Shipment] = []
        self.pieces = on_hand
        """All that have been in stock, less those that went to assemblies."""
        self.due = 0
        """The pieces of the lines that have fallen due."""
        self._done = 0

    def add(self, line: Line) -> Shipment:
        last = self.shipments[-1] if self.shipments else None
        self.shipments.append(Shipment(line, last.after + last.line.quantity if last else 0))
        self._finish(0, 0.0, 0.0)
        return self.shipments[-1]

    def receive(self, pieces: int, first_s: float, last_s: float) -> None:
        self.pieces += pieces
        self._finish(pieces, first_s, last_s)

    def _finish(self, pieces: int, first_s: float, last_s: float) -> None:
        while self._done < len(self.shipments):
            shipment = self.shipments[self._done]
            if (spare := self.pieces - shipment.after - shipment.line.quantity) < 0:
                return
            shipment.done_s = last_s - spare * (last_s - first_s) / max(1, pieces - 1)
            self._done += 1

    def take_out(self, pieces: int) -> None:
        """For an assembly. Lines that counted on them must wait for others."""
        self.pieces -= pieces
        while self._done and (it := self.shipments[self._done - 1]).after + it.line.quantity > self.pieces:
            it.done_s, self._done = None, self._done - 1

    @property
    def on_hand(self) -> int:
        return max(0, self.pieces - self.due)


class Shipping:
    def __init__(
        self, plant: Plant, lines: Sequence[Line], stock: Mapping[str, int], plant_s: Callable[[float], float]
    ) -> None:
        """`lines` are in the order in which they are served. `plant_s` turns their times into the plant's."""
        self._noted: tuple[float, int] | None = None
        self._stock_area = self._noted_for_s = 0.0
        self._plant = plant
        self.docks = {name: Dock(stock.get(name, 0)) for name in plant.cell.parts}
        self.shipments = [self.docks[line.part].add(line) for line in lines]
        for name, dock in self.docks.items():
            plant.routers[name].on_leave = dock.receive
        for due_s, group in groupby(self.shipments, key=lambda it: it.line.due_s):
            shipments = list(group)
            for rests_s in {it.line.rests_s for it in shipments}:
                its = [it for it in shipments if it.line.rests_s == rests_s]
                # A moment later, so that a piece that is finished just then counts.
                plant.agenda.book(max(0.0, plant_s(due_s - rests_s) + 1e-6), self.note_shortage, its)
            plant.agenda.book(max(0.0, plant_s(due_s)), self._fall_due, shipments)

    def note_shortage(self, now_s: float, shipments: list[Shipment]) -> None:
        self._plant.lumps.catch_up(now_s)
        for it in shipments:
            dock = self.docks[it.line.part]
            lacking = it.after + it.line.quantity - dock.pieces
            it.short = max(0, min(it.line.quantity, lacking))

    def _fall_due(self, now_s: float, shipments: list[Shipment]) -> None:
        for it in shipments:
            self.docks[it.line.part].due += it.line.quantity

    def shipped(self, shipment: Shipment) -> int:
        dock = self.docks[shipment.line.part]
        return max(0, min(shipment.line.quantity, min(dock.pieces, dock.due) - shipment.after))

    def on_hand(self) -> Counter[str]:
        return Counter({name: dock.on_hand for name, dock in self.docks.items()})

    def note_stock(self, now_s: float) -> None:
        pieces = sum(dock.on_hand for dock in self.docks.values())
        then_s, before = self._noted or (now_s, pieces)
        self._stock_area += (now_s - then_s) * (before + pieces) / 2
        self._noted_for_s += now_s - then_s
        self._noted = now_s, pieces

    @property
    def mean_stock(self) -> float:
        return self._stock_area / self._noted_for_s if self._noted_for_s else self.on_hand().total()
