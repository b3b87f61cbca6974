"""Where a piece goes when it has finished its route."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Generic, TypeVar

from cellctl.cell.model import Part
from simulators.physics.agenda import Agenda
from simulators.physics.racks import Rack, Stock

T = TypeVar("T")


class Divider(Generic[T]):
    """Deals pieces out by shares: at random, or so that no outlet is ever a whole piece off its share."""

    def __init__(self, shares: Mapping[T, float], random: Random | None = None) -> None:
        self._shares = {outlet: share for outlet, share in shares.items() if share > 0}
        self._random = random
        self._owed = dict.fromkeys(self._shares, 0.0)

    def next(self) -> T:
        shares, owed = self._shares, self._owed
        if self._random is not None:
            return self._random.choices(list(shares), list(shares.values()))[0]
        # Of the outlets that are owed something, the one that would soonest be owed a whole piece.
        soonest = math.inf
        for outlet, share in shares.items():
            owed[outlet] = now_owed = owed[outlet] + share
            if now_owed > 1e-9 and (pieces := (1 - now_owed) / share) < soonest:
                chosen, soonest = outlet, pieces
        owed[chosen] -= 1
        return chosen

    def deal(self, pieces: int) -> Mapping[T, int]:
        shares, owed = self._shares, self._owed
        if self._random is not None:
            return Counter(self._random.choices(list(shares), list(shares.values()), k=pieces))
        dealt = {}
        for outlet, share in shares.items():
            owed[outlet] += share * pieces
            dealt[outlet] = max(0, math.floor(owed[outlet]))
            owed[outlet] -= dealt[outlet]
        while short := pieces - sum(dealt.values()):
            step = 1 if short > 0 else -1
            outlet = max((it for it in dealt if dealt[it] + step >= 0), key=lambda it: step * owed[it])
            dealt[outlet] += step
            owed[outlet] -= step
        return {outlet: count for outlet, count in dealt.items() if count}


class Router:
    """One part's entry to its route and its exit from it."""

    def __init__(
        self,
        part: Part,
        stock: Stock,
        racks: Mapping[str, Rack],
        router: Callable[[str], "Router"],
        random: Random | None,
    ) -> None:
        self.part = part
        self.produced = 0
        self.resting = 0
        """Of those, the ones that can't ship yet."""
        self.left = 0
        """Pieces that left the cell as this part."""
        self.stock = stock
        self._racks = racks
        self._router = router
        self._first = racks[part.route[0].buffers[0].name] if part.route else None
        self._split: Divider[str | None] | None = None
        if part.split:
            self._split = Divider({**part.split, None: part.kept}, random)  # type: ignore[dict-item]
        self._shares: deque[tuple[float, Divider[str | None]]] = deque()
        """Among the assemblies that take it and its own sales, each from so many pieces on."""
        self._only_assembly = next(iter(part.assembled_in), None)
        self.follow_demand(part, 0.0)
        self.picks: deque[tuple[str | None, int]] | None = None
        """With orders: where so many of a component's next pieces go. With None, or no pick, they leave."""
        self.on_leave: Callable[[int, float, float], None] | None = None
        """Told of the pieces that leave, and the times of the first and the last."""

    def rest_with(self, agenda: Agenda) -> None:
        """Pieces stay in the cell, and in its stock, for the part's `wait_after`."""

        def stay(pieces: int, first_s: float, last_s: float) -> None:
            self.resting += pieces
            self.stock.add((first_s + last_s) / 2, pieces, pieces * self.part.holding_cost)
            at_s = (first_s + last_s) / 2 + self.part.wait_after_s
            agenda.book(max(at_s, agenda.now_s), go, (pieces, at_s))

        def go(now_s: float, rested: tuple[int, float]) -> None:
            self.resting -= rested[0]
            self.stock.add(rested[1], -rested[0], -rested[0] * self.part.holding_cost)

        self.on_leave = stay

    def follow_demand(self, part: Part, demanded: float) -> None:
        """Pieces that were demanded before go where they were meant to, however late they come."""
        self.part = part
        shares: dict[str | None, float] = {} if part.sold is None else {None: part.sold}
        shares.update(part.assembled_in.items())
        if len(shares) > 1 and any(shares.values()):
            self._shares.append((demanded, Divider(shares)))

    def _assembly(self) -> str | None:
        while len(self._shares) > 1 and self.produced > self._shares[1][0] + 0.5:
            self._shares.popleft()
        return self._shares[0][1].next()

    def _picked(self, pieces: int) -> Counter[str | None]:
        picks, picked = self.picks, Counter[str | None]()
        while picks and pieces:
            rack, count = picks.popleft()
            if count > pieces:
                picks.appendleft((rack, count - pieces))
            picked[rack] += min(count, pieces)
            pieces -= min(count, pieces)
        return picked

    def arrive(self, now_s: float) -> Sequence[Rack]:
        """A raw piece comes into the cell, and needs these racks."""
        if self._first is not None:
            self.stock.add(now_s, 1, self.part.holding_cost)
            return (self._first,)
        bound_for: list[Rack] = []
        self.enter(now_s, bound_for)
        return bound_for

    def enter(self, now_s: float, bound_for: list[Rack]) -> None:
        """A piece of this part comes into being. The racks that it needs are added to `bound_for`."""
        self.stock.add(now_s, 1, self.part.holding_cost)
        if self._first is None:
            self.finish(now_s, bound_for)
        else:
            bound_for.append(self._first)

    def finish(self, now_s: float, bound_for: list[Rack]) -> bool:
        """True if the split turns the piece aside."""
        part = self.part
        self.produced += 1
        becomes = self._split.next() if self._split is not None else None
        if becomes is None and self._only_assembly is not None:
            if self.picks is not None:
                rack = next(iter(self._picked(1)), None)
            else:
                rack = self._assembly() if self._shares else self._only_assembly
            if rack is not None:
                bound_for.append(self._racks[rack])
                return False
        self.stock.add(now_s, -1, -part.holding_cost)
        if becomes is not None:
            self._router(becomes).enter(now_s, bound_for)
        elif part.yields:
            for name, pieces in part.yields.items():
                for _ in range(pieces):
                    self._router(name).enter(now_s, bound_for)
        else:
            self.left += 1
            if self.on_leave is not None:
                self.on_leave(1, now_s, now_s)
        return becomes is not None and part.kept > 0

    def entry_places(self) -> Counter[Rack]:
        """The racks that a new piece can go to, and the most places that it takes in each."""
        return self.exit_places() if self._first is None else Counter({self._first: 1})

    def exit_places(self) -> Counter[Rack]:
        """The same for a piece that has finished the route."""
        places = Counter(self._racks[name] for name in self.part.assembled_in)
        for name, pieces in self.part.yields.items():
            places.update({rack: pieces * each for rack, each in self._router(name).entry_places().items()})
        for name in self.part.split:
            places |= self._router(name).entry_places()
        return places

    def enter_lump(self, pieces: int, first_s: float, last_s: float) -> None:
        """As `enter`, for pieces that came evenly between these times. They are sent to their racks."""
        self.stock.add((first_s + last_s) / 2, pieces, pieces * self.part.holding_cost)
        if self._first is None:
            self.finish_lump(pieces, first_s, last_s)
        else:
            self._first.send_lump(pieces, first_s, last_s)

    def finish_lump(self, pieces: int, first_s: float, last_s: float) -> None:
        part = self.part
        if len(self._shares) > 1:
            before = math.floor(self._shares[1][0] + 0.5) - self.produced
            if before < pieces:  # The shares change within it.
                if before > 0:
                    self.finish_lump(before, first_s, last_s)
                self._shares.popleft()
                return self.finish_lump(pieces - max(0, before), first_s, last_s)
        self.produced += pieces
        becoming = {None: pieces} if self._split is None else dict(self._split.deal(pieces))
        kept = becoming.pop(None, 0)
        if kept and self._only_assembly is not None:
            dealt: Mapping[str | None, int] = {self._only_assembly: kept}
            if self.picks is not None:
                dealt = self._picked(kept)
            elif self._shares:
                dealt = self._shares[0][1].deal(kept)
            for rack, count in dealt.items():
                if rack is not None:
                    self._racks[rack].send_lump(count, first_s, last_s)
                    pieces, kept = pieces - count, kept - count
        self.stock.add((first_s + last_s) / 2, -pieces, -pieces * part.holding_cost)
        for name, count in (*becoming.items(), *((name, kept * each) for name, each in part.yields.items())):
            if name is not None and count:
                self._router(name).enter_lump(count, first_s, last_s)
        if not part.yields:
            self.left += kept
            if kept and self.on_leave is not None:
                self.on_leave(kept, first_s, last_s)
        return None
