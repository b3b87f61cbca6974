"""What must hold for every cell and book. CELLCTL_SEEDS=500 tries that many."""

import math
import os
from collections import Counter

from cellctl.analysis.lockups import lockups
from cellctl.control.events import Decided
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, simulation_of
from tests.support.random_hours import check_hours, with_hours
from tests.support.random_orders import START, book_for, cell_for_orders


def check_seed(seed):
    """False for a cell of which `check` says that it can lock up."""
    cell, start = cell_for_orders(seed), START
    if seed % 3 == 2:
        cell, start = with_hours(cell, seed)
    book, forced = book_for(cell, seed, start), set()

    def note(now_s, machine, event):
        if isinstance(event, Decided) and "rack is full" in event.reason:
            forced.add(event.operation)

    faults = stops((cell.working_machines[0].name, DAY, 9 * HOUR)) + '\nsplits = "random"' * (seed % 4 == 3)
    simulation = simulation_of(
        cell, 40 * DAY, f"start = {start}\n{faults}", seed=seed, book=book, listener=note, lumps=True
    )
    simulation.keep_schedule()
    summary, rows = simulation.run(), [row for row in simulation.schedule() if row.is_work]
    assert summary["violations"] == 0
    assert sum(machine.get("blocked_s", 0) for machine in summary["machines"].values()) == 0
    check_tools(cell, rows)
    check_hours(simulation)
    if lockups(cell):
        return False
    assert [row for row in summary["orders"]["rows"] if row["done_at"] is None] == []
    made = Counter()
    for row in rows:
        made[cell.operations[row.operation].part, cell.operations[row.operation].step] += row.pieces
    check_conserved(simulation, book, made)
    if not forced:
        check_no_surplus(simulation, made)
    return True


def check_tools(cell, rows):
    """From the schedule alone: from its changeover until its run has ended, a job has its tool."""
    for tool in {it.tool for it in cell.operations.values()} - {None}:
        its = [
            it for it in rows if cell.operations[it.operation].tool == tool and it.end_s > it.start_s + 1e-6
        ]
        edges = sorted([(row.start_s + 1e-6, 1) for row in its] + [(row.end_s, -1) for row in its])
        in_use = 0
        for _, change in edges:
            in_use += change
            assert in_use <= cell.tools.get(tool, 1), tool


def check_conserved(simulation, book, made):
    """Every machine is idle by now, so a piece is in a rack, in an open pack, or shipped."""
    cell, plant, docks = simulation.cell, simulation.plant, simulation.planning.shipping.docks
    packed = Counter()
    for tooling in (it for station in plant.stations.values() for it in station.toolings.values()):
        packed[tooling.operation.part, tooling.operation.step] += tooling.packed

    def received(buffer, taken):
        rack = plant.racks[buffer.name]
        return rack.level + rack.outside + buffer.for_pieces(taken)

    for name, part in cell.parts.items():
        for step in part.steps[1:]:
            before = (name, step[0].step - 1)
            assert received(step[0].buffers[0], made[name, step[0].step]) == made[before] - packed[before], (
                before
            )
        if part.steps and not part.split and not part.yields:
            last = (name, len(part.steps))
            racks = [cell.buffers[it] for it in part.assembled_in]
            assembled = sum(received(it, made[cell.operations[it.operation].part, 1]) for it in racks)
            slack = sum(not isinstance(it.per_piece, int) for it in racks)
            kept = docks[name].pieces - book.stock.get(name, 0)
            assert abs(made[last] - packed[last] - assembled - kept) <= slack, name


def check_no_surplus(simulation, made):
    """What a step made is wanted, but for least runs and packs, scrap, and the other part of a pair."""
    cell, plant, docks = simulation.cell, simulation.plant, simulation.planning.shipping.docks
    for name, part in cell.parts.items():
        if not part.steps or part.split or part.yields or name[-1] == "r":
            continue
        for step in part.steps:
            rounding = sum(it.lot - 1 for it in step) * 2
            if step[0].step < len(part.steps):
                left = plant.racks[part.steps[step[0].step][0].buffers[0].name].level
                rounding += sum(it.lot - 1 for it in part.steps[step[0].step])
            else:
                left = min(made[name, step[0].step], docks[name].on_hand - part.safety_stock)
                rounding += sum(
                    math.ceil(cell.buffers[it].per_piece * (cell.takers[it][0].lot - 1))
                    for it in part.assembled_in
                )
            assert left <= rounding, step[0].name


def test_pieces_are_conserved_orders_are_finished_tools_are_on_one_machine_and_nothing_is_made_for_nothing():
    seeds, promised = range(int(os.environ.get("CELLCTL_SEEDS", "24"))), 0
    for seed in seeds:
        try:
            promised += check_seed(seed)
        except Exception as error:
            error.add_note(f"Reproduce with check_seed({seed}).")
            raise
    assert promised > 0.7 * len(seeds)
