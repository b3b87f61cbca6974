"""A cell under backoff with the rule index, written as a SimPy user would write it.

It shares nothing with cellctl but the cell file, so it also checks the simulator's figures. It has only
what a cell of plain routes needs without faults: no handshake, catch-up, transport or assembly.
"""

import math
from collections.abc import Generator

import simpy

from cellctl.cell.model import Cell, Machine, Operation, Part

Process = Generator[simpy.Event, object, None]
_ROUNDING = 1e-7


class SimpyCell:
    def __init__(self, cell: Cell) -> None:
        self.env = env = simpy.Environment()
        self.racks = {name: simpy.Container(env) for name in cell.operations}
        self.pieces = 0
        self.area = self.since_s = 0.0
        for part in cell.parts.values():
            env.process(self.arrivals(part))
        for machine in cell.working_machines:
            env.process(self.machine(machine))

    def mean_stock(self, duration_s: float) -> float:
        self.env.run(until=duration_s)
        self.count(0)
        return self.area / duration_s

    def count(self, change: int) -> None:
        now_s = self.env.now
        self.area += self.pieces * (now_s - self.since_s)
        self.pieces += change
        self.since_s = now_s

    def arrivals(self, part: Part) -> Process:
        rack, gap_s = self.racks[part.route[0].name], 1 / part.rate_per_s
        while True:
            yield self.env.timeout(gap_s)
            self.count(1)
            rack.put(1)

    def machine(self, machine: Machine) -> Process:
        credits = dict.fromkeys(machine.by_name, 0.0)
        current = None

        def accrue(time_s: float) -> None:
            for operation in machine.operations:
                credits[operation.name] += operation.rate_per_s * time_s

        def index(operation: Operation) -> float:
            lot = operation.setup_s * operation.rate_per_s
            weight = math.sqrt(lot * (1 - operation.load) / operation.holding_cost)
            return (credits[operation.name] + lot) / weight

        while True:
            wait_s = min((1 - credits[o.name]) / o.rate_per_s for o in machine.operations)
            if wait_s > 0:
                accrue(wait_s)
                yield self.env.timeout(wait_s)
            chosen = max((o for o in machine.operations if credits[o.name] >= 1 - _ROUNDING), key=index)
            changeover_s = machine.changeover_s(current, chosen.name)
            current = chosen.name
            accrue(changeover_s)
            yield self.env.timeout(changeover_s)
            quota = math.floor((credits[current] - 1 + _ROUNDING) / (1 - chosen.load)) + 1
            accrue(quota * chosen.time_s)
            credits[current] -= quota
            yield from self.run(chosen, self.env.now + quota * chosen.time_s)

    def run(self, operation: Operation, end_s: float) -> Process:
        env, time_s = self.env, operation.time_s
        rack, onward = self.racks[operation.name], self.racks.get(f"{operation.part}.{operation.step + 1}")
        last_start_s = end_s - time_s + 1e-6
        while env.now <= last_start_s:
            piece = rack.get(1)
            if piece.triggered:
                yield piece
            else:
                yield piece | env.timeout(last_start_s - env.now)
                if not piece.triggered:
                    piece.cancel()
                    break
            yield env.timeout(time_s)
            if onward is None:
                self.count(-1)
            else:
                onward.put(1)
        yield env.timeout(max(0.0, end_s - env.now))
