"""How unevenly pieces flow at each point of a cell, given each operation's highest credit."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cellctl.analysis.hours import out_of_step_s
from cellctl.analysis.routes import gain, parts_fed_by
from cellctl.cell.equations import Equations
from cellctl.cell.graph import components
from cellctl.cell.model import Buffer, Cell, Operation, Part
from cellctl.policy.budget import as_planned
from cellctl.policy.dedicated import store_lot
from cellctl.policy.rates import rates_per_s, with_rates
from cellctl.policy.slow_movers import slow_movers


class Stream(NamedTuple):
    """The most by which a count of pieces differs from its steady rate. Infinity is unknown."""

    burst: float
    """Above it, within any interval."""
    lag: float
    """Below it, since the start."""
    lead: float
    """Above it, since the start."""

    def plus(self, other: "Stream") -> "Stream":
        return Stream(self.burst + other.burst, self.lag + other.lag, self.lead + other.lead)

    def times(self, factor: float) -> "Stream":
        return Stream(self.burst * factor, self.lag * factor, self.lead * factor)


Step = tuple[Operation, ...]
_STEADY = Stream(0.0, 0.0, 0.0)


class Streams:
    """An operation that `credits` leaves out is unknown. Without `whole_pieces`, nothing is rounded."""

    def __init__(self, cell: Cell, credits: Mapping[str, float], whole_pieces: bool = True) -> None:
        self.levels: dict[str, float] = {}
        """The most in each buffer and on the way to it; for a store, the most that is owed."""
        self.before: dict[str, float] = {}
        """By buffer, the lag of what flows into it."""
        self.finished: dict[str, Stream] = {}
        """By part, at the end of its route."""
        self._cell = cell
        self._credits = credits
        self._piece = float(whole_pieces)
        self._slow_movers = {
            name for m in cell.working_machines for name in slow_movers(as_planned(with_rates(m)))
        }
        self._dedicated = {m.name for m in cell.working_machines if len(rates_per_s(m)) == 1}
        self._out_of_step_s = {it.name: out_of_step_s(cell, it) for it in cell.working_machines}
        self.sources: dict[str, list[Part]] = {name: [] for name in cell.parts}
        for part in cell.parts.values():
            for name in {**part.split, **part.yields}:
                self.sources[name].append(part)
        edges = {name: list(parts_fed_by(cell, part)) for name, part in cell.parts.items()}
        for group in components(edges):
            parts = [cell.parts[name] for name in group]
            looped = len(group) > 1 or group[0] in edges[group[0]]
            entering = self._round_loop(parts) if looped else [self._entering(parts[0])]
            for part, stream in zip(parts, entering, strict=True):
                self.finished[part.name] = self._along_route(part, stream)

    def _entering(self, part: Part) -> Stream:
        stream = Stream(self._piece, self._piece, 0.0) if part.raw_per_s else _STEADY
        for source in self.sources[part.name]:
            finished = self.finished[source.name]
            if part.name in source.split:
                stream = stream.plus(self._share(finished, source.split[part.name]))
            if part.name in source.yields:
                stream = stream.plus(self._share(finished, source.kept).times(source.yields[part.name]))
        return stream

    def _share(self, stream: Stream, share: float) -> Stream:
        """An exact split is never a whole piece off its share, at either end of an interval."""
        if share > 1 - 1e-9:
            return stream
        return stream.times(share).plus(Stream(2.0, 1.0, 1.0).times(self._piece))

    def _round_loop(self, parts: list[Part]) -> list[Stream]:
        """What enters each part of a rework loop. No assembly is in one, so the fixed point is linear."""
        for part in parts:
            self.finished[part.name] = self._along_route(part, _STEADY)
        first_pass = {part.name: self._entering(part) for part in parts}
        # A planned operation sets the burst and the lead anew. Lag always carries on.
        unplanned = {p.name for p in parts if all(map(self._simply_runs, p.steps))}
        columns = []
        for field, carrying in enumerate((unplanned, set(first_pass), unplanned)):
            if any(math.isinf(stream[field]) for stream in first_pass.values()):
                columns.append([math.inf] * len(parts))
                continue
            equations = Equations()
            for name, stream in first_pass.items():
                terms = {name: 1.0}
                for source in self.sources[name]:
                    if source.name in carrying:
                        terms[source.name] = terms.get(source.name, 0.0) - gain(source, name)
                equations.add(terms, stream[field])
            values = [equations.value(name) for name in first_pass]
            columns.append([math.inf if value is None else value for value in values])
        return [Stream(*fields) for fields in zip(*columns, strict=True)]

    def _simply_runs(self, step: Step) -> bool:
        """On a machine that has no plan, and so passes bursts on."""
        return any(o.rate_per_s and o.machine in self._dedicated for o in step)

    def _along_route(self, part: Part, stream: Stream) -> Stream:
        for step in part.steps:
            operation = step[0]
            assembles = operation.step == 1 and part.inputs
            inflows = {}
            for buffer in operation.buffers:
                if not buffer.is_store:
                    on_the_way = buffer.rate_per_s * buffer.transport_s
                    sent = self._component(buffer) if assembles else stream
                    inflows[buffer] = Stream(sent.burst + on_the_way, sent.lag + on_the_way, sent.lead)
            stream = self._through(step, inflows)
        return stream

    def _component(self, buffer: Buffer) -> Stream:
        part = self._cell.parts[buffer.part]
        return self._share(self._share(self.finished[part.name], part.kept), part.assembled_in[buffer.name])

    def _through(self, step: Step, inflows: Mapping[Buffer, Stream]) -> Stream:
        """Alternative machines act as one, whose credit is the sum of theirs."""
        credit = sum(self._credits.get(operation.name, math.inf) for operation in step)
        batch, working = step[0].batch, [operation for operation in step if operation.rate_per_s]
        # In complete sets and batches: up to a piece less than that of each input waits uncounted.
        odd = {b: self._piece * (b.per_piece * batch - isinstance(b.per_piece, int)) for b in inflows}
        lags = {buffer: (stream.lag + odd[buffer]) / buffer.per_piece for buffer, stream in inflows.items()}
        worst = [*sorted(lags.values(), reverse=True), 0.0, 0.0]
        lag = worst[0] + credit + batch * (len(working) if len(working) > 1 else sum(o.load for o in step))
        for buffer in step[0].buffers:
            if buffer.is_store:
                self.levels[buffer.name] = buffer.per_piece * lag + (not isinstance(buffer.per_piece, int))
                continue
            stream = inflows[buffer]
            self.before[buffer.name] = stream.lag
            waiting = stream.burst + odd[buffer]
            if len(inflows) > 1:
                others_lag = worst[1] if lags[buffer] == worst[0] else worst[0]
                waiting = max(waiting, stream.lead + buffer.per_piece * others_lag)
            self.levels[buffer.name] = waiting + buffer.per_piece * credit
        packing = self._piece * len(working) * (step[0].pack - 1)
        lag += packing
        burst = credit + packing + self._piece * (len(working) * batch - 1 if working else 0)
        ahead = self._piece * sum(operation.name in self._slow_movers for operation in step)
        early = sum(operation.rate_per_s * self._out_of_step_s[operation.machine] for operation in working)
        if not self._simply_runs(step):
            return Stream(burst + ahead, lag, ahead + early)
        if not inflows:
            lead = ahead + sum((store_lot(operation) - 1) * (1 - operation.load) for operation in working)
            return Stream(burst + lead, lag, lead + early)
        burst += max((stream.burst + odd[buffer]) / buffer.per_piece for buffer, stream in inflows.items())
        return Stream(burst, lag, min(s.lead / buffer.per_piece for buffer, s in inflows.items()))
