"""What a summary says of a run, in sentences."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from statistics import fmean
from typing import Literal

from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.cell.units import format_duration
from simulators.scenario import ScenarioFile
from simulators.simulation.figures import rises
from simulators.simulation.model import Summary
from simulators.simulation.timeline import Timeline
from simulators.studies import deliveries

Outcome = Literal["keeps up", "late", "too short", "rising", "overloaded", "violations", "deadlock"]


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    headline: str
    duration: str | None = None
    warmup: str | None = None
    """What to use instead, for a run that was too short."""


CANNOT_KEEP_UP = "The cell can't keep up with demand."


def verdict(summary: Summary, cell: Cell) -> Verdict:
    """A study's summary has its own. That of a live plant is judged here."""
    return Verdict(**summary["verdict"]) if "verdict" in summary else judged(summary, cell)


def judged(summary: Summary, cell: Cell, unsettled: bool = False) -> Verdict:
    if summary["deadlock"]:
        return Verdict("deadlock", "The cell locks up.")
    if summary["violations"]:
        return Verdict("violations", "The handshake with a PLC was broken.")
    if cell.for_orders:
        orders = summary.get("orders", {"due": 0, "late": 0})
        calm: Outcome = "too short" if deliveries.nothing_fell_due(orders) else "keeps up"
        return Verdict("late" if deliveries.is_late(orders) else calm, deliveries.headline(orders))
    if overloaded(summary):
        return Verdict("overloaded", "The cell can't keep up in this scenario.")
    if unsettled or _never_finished(summary, cell):
        return Verdict("too short", "The run is too short to tell how the cell settles.")
    if summary["rising"]:
        return Verdict("rising", "The backlog was still growing when the run ended.")
    if summary.get("guaranteed") is False:
        return Verdict("keeps up", "The cell kept up in this run, but it is not guaranteed to.")
    return Verdict("keeps up", "The cell keeps up with demand.")


def failures(summary: Summary) -> list[str]:
    found = []
    if deadlock := summary["deadlock"]:
        waits = some([f"{m} waits for room in {b}" for m, b in deadlock["blocked"].items()], "; ")
        racks = list(dict.fromkeys(deadlock["blocked"].values()))
        seeds = summary.get("seeds", ())
        which = ""
        if len(seeds) > 1:
            which = (
                f" with seed {deadlock['seeds'][0]} ({len(deadlock['seeds'])} of {len(seeds)} seeds lock up)"
            )
        found.append(
            f"Deadlock after {format_duration(deadlock['since_s'])}{which}: {waits}. No order of work can"
            f" free {'these racks' if len(racks) > 1 else 'this rack'}. Raise the capacity of {some(racks)};"
            " cellctl check names the cause."
        )
    if violations := summary["violations"]:
        examples = f": {some(summary['breaches'], '; ', 3)}" if summary.get("breaches") else ""
        plural = "" if violations == 1 else "es"
        found.append(f"The simulated PLCs saw {violations:,} breach{plural} of the handshake{examples}.")
    return found


def warnings(summary: Summary, cell: Cell) -> list[str]:
    found = [] if cell.for_orders else _about_rates(summary, cell)
    return found if summary["deadlock"] else found + _about_racks(summary)


def _about_rates(summary: Summary, cell: Cell) -> list[str]:
    found = [
        f"In this scenario the work on {name} takes {load:.0%} of the time in which it can run."
        for name, load in list(overloaded(summary).items())[:5]
    ]
    if summary["deadlock"]:
        return found
    its = verdict(summary, cell)
    if its.duration:
        found.append(
            "A cell starts empty, so these figures are not yet the answer."
            f' Use --duration "{its.duration}" --warmup "{its.warmup}".'
        )
    if its.outcome != "overloaded" and (missing := _never_finished(summary, cell)):
        found.append(f"No piece of {some(missing)} was finished." + " Run for longer." * (not its.duration))
    for key, what in (("wip_by_tenth", "Stock"), ("owed_by_tenth", "Unmet demand for parts from a store")):
        if summary["rising"] and key in summary and rises(tenths := summary[key]):
            found.append(
                f"{what} rose from {fmean(tenths[3:7]):,.0f} pieces in the middle of the run to"
                f" {fmean(tenths[7:]):,.0f} near its end."
                + " A longer run shows whether it levels off."
                * (its.outcome == "rising")
            )
    return found


def _about_racks(summary: Summary) -> list[str]:
    found, buffers = [], summary["buffers"]
    if over := [name for name, buffer in buffers.items() if buffer["max"] > buffer.get("bound", math.inf)]:
        found.append(f"Above the bound that holds without faults: {some(over)}.")
    if lost := {name: lost_s(buffer) for name, buffer in buffers.items() if lost_s(buffer)}:
        worst = [f"{name} {format_duration(lost[name])}" for name in sorted(lost, key=lambda n: -lost[n])]
        found.append(f"Full racks cost {format_duration(sum(lost.values()))} of machine time: {some(worst)}.")
    if waits := room_waits(summary):
        causes = Counter[str]()
        for _, _, cause, seconds in waits:
            causes[cause] += round(seconds)
        worst = [f"{name} {format_duration(seconds)}" for name, seconds in causes.most_common()]
        found.append(f"The waits for room were caused by {some(worst)}.")
    if outside := [f"{b['outside_max']:,} at {name}" for name, b in buffers.items() if b.get("outside_max")]:
        found.append(f"Raw pieces had to wait outside a full rack: up to {some(outside)}.")
    return found


def lost_s(buffer: Summary) -> float:
    """Machine time, for want of room in it."""
    return float(buffer.get("blocking_s", 0.0) + buffer.get("no_room_s", 0.0))


def room_waits(summary: Summary) -> list[tuple[str, str, str, float]]:
    """The machine that waited, the rack, the machine that was the cause, and the seconds. Longest first."""
    waits = [
        (name, rack, cause, seconds)
        for name, machine in summary["machines"].items()
        for rack, causes in machine.get("no_room", {}).items()
        for cause, seconds in causes.items()
    ]
    return sorted(waits, key=lambda wait: -wait[3])


def scenario_warnings(scenario: ScenarioFile, duration_s: float) -> list[str]:
    late = [
        f"{key}[{number}]"
        for key in ("stops", "refusals", "shutdowns", "demand_changes")
        for number, entry in enumerate(getattr(scenario, key), 1)
        if entry.at >= duration_s
    ]
    return [f"The run ends before these parts of the scenario begin: {some(late)}."] if late else []


def stop_warnings(cell: Cell, timeline: Timeline, duration_s: float, rising: bool) -> list[str]:
    """Of planned stops that a run with rates does not reach, or that may be why its stock rose."""
    end_s, unreached, late = timeline.wall_s + duration_s, [], []
    for machine in cell.working_machines:
        for from_s, to_s in machine.calendar.off if machine.calendar else ():
            if from_s >= end_s:
                unreached.append(
                    f"{machine.name} on {datetime.fromtimestamp(from_s, timeline.zone):%Y-%m-%d}"
                )
            elif rising and to_s > end_s - duration_s / 2:
                late.append(machine.name)
    remedy = "To try them, give start in a scenario file."
    return [f"The run ends before these planned stops: {some(unreached)}. {remedy}"] * bool(unreached) + [
        f"A planned stop of {some(dict.fromkeys(late))} falls late in the run, and may not be made up yet."
    ] * bool(late)


def scenario_loads(cell: Cell, scenario: ScenarioFile, duration_s: float) -> dict[str, float]:
    """Each machine's work, at the last demand, over the time that repeated stops and breakdowns leave it."""
    timeline = Timeline(cell, scenario)
    cell = cell.at(timeline.wall_s + duration_s - 1)

    def working_s(machine: str, elapsed_s: float) -> float:
        own, from_s = cell.clock_of(cell.machines[machine]), timeline.wall_s
        return own.working_s(from_s, from_s + elapsed_s) if own else elapsed_s

    changes = sorted((c for c in scenario.demand_changes if c.at < duration_s), key=lambda c: c.at)
    demand = changes[-1].factor if changes else 1.0
    loads = {m.name: m.load * demand * scenario.time_factor.get(m.name, 1.0) for m in cell.working_machines}
    for breakdown in scenario.breakdowns:
        if breakdown.machine in loads:
            loads[breakdown.machine] *= 1 + breakdown.mttr / breakdown.mtbf
    # Stops may overlap or fall outside the shifts, so only the costliest series of a machine is certain.
    lost: dict[str, float] = {}
    for stop in scenario.stops:
        if stop.every is not None and stop.at + stop.every < duration_s and stop.machine in loads:
            count = min(1000, int((duration_s - stop.at) / stop.every))
            starts_s = [stop.at + stop.every * number for number in range(count + 1)]
            own_s = partial(working_s, stop.machine)
            down_s = sum(own_s(at_s + stop.lasts) - own_s(at_s) for at_s in starts_s[:-1])
            share = down_s / (own_s(starts_s[-1]) - own_s(stop.at)) if down_s else 0.0
            lost[stop.machine] = max(lost.get(stop.machine, 0.0), min(share, 0.999))
    return {name: load / (1 - lost.get(name, 0.0)) for name, load in loads.items()}


def overloaded(summary: Summary) -> dict[str, float]:
    return {name: m["load"] for name, m in summary["machines"].items() if m.get("load", 0) >= 1}


def _never_finished(summary: Summary, cell: Cell) -> list[str]:
    """A rare part, such as scrap, need not have turned up yet. Nor need one whose demand began later."""
    parts = {name: summary["parts"][name] for name, part in cell.parts.items() if part.leaves}
    missing = [name for name, part in parts.items() if not part["produced"]]
    return (
        missing
        if len(missing) == len(parts)
        else [n for n in missing if parts[n]["demanded"] >= 10 and cell.parts[n].rate_per_s]
    )
