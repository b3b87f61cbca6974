"""`cellctl size`."""

import sys
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.model import Cell, PolicyName
from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import CellArgument, JsonOption, console, duration_s, print_json
from simulators.cli import studies
from simulators.cli.progress import shown_progress

if TYPE_CHECKING:
    from simulators.simulation.model import Summary
    from simulators.studies.sizing import Sizing, Trial

_USUAL_SEEDS = 3


@takes_book
def size(
    cell_file: CellArgument,
    duration: studies.DurationOption,
    scenario: studies.ScenarioOption = None,
    policy: Annotated[
        PolicyName | None, typer.Option(help="For every machine, in place of the file's.")
    ] = None,
    seed: studies.SeedOption = 0,
    seeds: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=1000, help="Seeds to search with. One fewer are then fresh."),
    ] = _USUAL_SEEDS,
    jobs: studies.JobsOption = None,
    no_lumps: studies.NoLumpsOption = False,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Print the cell file with the racks that it needs under a scenario. Findings go to standard error."""
    from simulators.studies.sizing import Search

    cell = studies.cell_for(cell_file, book, policy=policy)
    faults = studies.scenario_for(cell, scenario)
    searched, fresh = (seeds, max(1, seeds - 1)) if faults.is_random else (1, 0)
    both = range(seed, seed + searched + fresh)
    search = Search(
        cell,
        policy,
        duration_s("--duration", duration),
        faults,
        both[:searched],
        both[searched:],
        jobs,
        not no_lumps,
        studies.book_for(cell, book, faults),
    )
    with shown_progress(search.usual_runs) as progress:
        sizing = search.run(progress)
    findings = _findings(sizing)
    if policy and any(machine.policy != policy for machine in cell.working_machines):
        findings["warnings"].append(f'These racks are for policy = "{policy}", which the file does not set.')
    _tell(findings)
    if as_json:
        print_json(findings | {"cell": sizing.cell.text})
    else:
        sys.stdout.write(sizing.cell.text)


def _findings(sizing: "Sizing") -> "Summary":
    from cellctl.analysis.lockups import lockups

    chosen, sized = sizing.trials[-1], sizing.cell
    runs, each = chosen.runs.values(), [period.cell for period in sized.periods] or [sized]
    rates = {name: max(_rate_per_s(cell, name) for cell in each) for name in chosen.capacities}
    return {
        "places": chosen.places,
        "buffers": {
            name: {
                "capacity": capacity,
                "bound": sizing.bounds.get(name),
                "demand_s": round(capacity / rate, 3) if (rate := rates[name]) else None,
                "no_room_s": round(fmean(run["buffers"][name].get("no_room_s", 0.0) for run in runs), 3),
            }
            for name, capacity in chosen.capacities.items()
        },
        "trials": [
            {
                "places": trial.places,
                "seeds": sorted(trial.runs),
                "wip_mean": round(fmean(run["wip_mean"] for run in trial.runs.values()), 3),
                "unlimited_wip_mean": round(
                    fmean(sizing.unlimited[seed]["wip_mean"] for seed in trial.runs), 3
                ),
                "output_lost": round(sizing.output_lost(trial), 6),
            }
            | (_lateness(sizing, trial) if sized.for_orders else {})
            for trial in sizing.trials
        ],
        "seeds": list(sizing.seeds),
        "fresh_seeds": list(sizing.fresh_seeds),
        "lumps": any(run["lumps"] for run in runs),
        "warnings": lockups(sized),
    }


def _rate_per_s(cell: Cell, rack: str) -> float:
    """In the cell's working time. A buffer's own is in that of the machine that takes from it."""
    buffer = cell.buffers[rack]
    machine = cell.machines[cell.operations[buffer.operation].machine]
    return buffer.rate_per_s * (cell.week_s(machine) / cell.week_s())


def _lateness(sizing: "Sizing", trial: "Trial") -> "Summary":
    return {
        prefix + key: round(fmean(runs[seed]["orders"][key] for seed in trial.runs), 3)
        for prefix, runs in (("", trial.runs), ("unlimited_", sizing.unlimited))
        for key in ("late", "forecast_short")
    }


def _tell(findings: "Summary") -> None:
    from cellctl.cell.units import format_duration
    from simulators.cli.summary import plain_table
    from simulators.studies.wording import LUMPS, number

    out = console(stderr=True)
    if not findings["buffers"]:
        out.print("The cell has no inner rack: every buffer is a store, or one that raw parts arrive in.")
        return
    racks = (
        (
            name,
            number(rack["capacity"]),
            "" if rack["bound"] is None else number(rack["bound"]),
            format_duration(rack["demand_s"]) if rack["demand_s"] else "",
            format_duration(rack["no_room_s"]) if rack["no_room_s"] else "",
        )
        for name, rack in findings["buffers"].items()
    )
    out.print(plain_table(("Rack", "Places", "Bound", "Demand for", "Waited for room"), racks))
    out.print()
    last = findings["trials"][-1]
    for_orders = "late" in last
    trials = (
        (
            *(number(round(trial[key])) for key in ("places", "wip_mean", "unlimited_wip_mean")),
            *(
                (number(trial["late"]), number(trial["unlimited_late"]))
                if for_orders
                else (f"{trial['output_lost']:.1%}",)
            ),
            str(len(trial["seeds"])),
        )
        for trial in findings["trials"]
    )
    lost = ("Late orders", "With no limit") if for_orders else ("Output lost",)
    headings = ("Places in all", "Mean stock", "With no limit", *lost, "Seeds")
    out.print(plain_table(headings, trials, words=0))
    out.print()
    fresh = ", ".join(map(str, findings["fresh_seeds"]))
    checked = f", also on fresh seeds ({fresh})" if fresh else ""
    enough = "As many orders are on time as with no limit," if for_orders else "The cell keeps up"
    out.print(f"{enough} with {findings['places']:,} places{checked}.", style="bold", soft_wrap=True)
    if not for_orders:
        out.print("Raw parts arrive whatever happens, so their racks are not sized.", soft_wrap=True)
    elif last["late"] or last["forecast_short"]:
        out.print("No racks cure what is still late. cellctl orders gives the causes.", soft_wrap=True)
    if findings["lumps"]:
        out.print(LUMPS, soft_wrap=True)
    for warning in findings["warnings"]:
        out.print(warning, style="yellow", soft_wrap=True)
