"""What `cellctl check` prints for a person."""

import shlex
from collections.abc import Iterator, Sequence
from functools import partial

from rich.cells import cell_len
from rich.console import Console

from cellctl.analysis.assessment import Assessment, BufferAssessment
from cellctl.analysis.hours import crew_loads
from cellctl.cell.model import Cell, Operation
from cellctl.cell.names import printable, some
from cellctl.cell.outlets import routing_of
from cellctl.cell.units import format_duration
from cellctl.cli.check_hours import crew_figures, machine_hours
from cellctl.cli.check_orders import why_for_orders

_NONE = "-"
_PROSE_WIDTH = 100
_MOST_USUAL_SHARE = 0.2


def _say(console: Console, *sentences: str, style: str | None = None) -> None:
    if sentences:
        console.print(" ".join(sentences), style=style, width=min(console.width, _PROSE_WIDTH))


def _table(console: Console, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    first, *rest = _aligned(headings, rows)
    console.print()
    console.out(first, style="bold")
    console.out("\n".join(rest))


def _introduce(console: Console, cell: Cell, assessment: Assessment) -> None:
    say = partial(_say, console)
    counts = _counted(len(cell.working_machines), "machine"), _counted(len(cell.operations), "operation")
    say(f"{printable(cell.name)}: {', '.join(counts)}", style="bold")
    if assessment.loop:
        say(f"The routes have a loop: {some(assessment.loop, ' -> ')}.")
    else:
        say("The routes have no loop: pieces only move forward.")


def print_for_orders(console: Console, cell: Cell, assessment: Assessment, advice: Sequence[str]) -> None:
    say, table = partial(_say, console), partial(_table, console)
    _introduce(console, cell, assessment)
    say(why_for_orders(cell), style="bold")
    hours = machine_hours(cell)
    machines = [
        (
            name,
            _number(hours[name]) if hours else "",
            f"{len(it.operations):,}",
            some(sorted({o.tool for o in it.operations if o.tool}), most=4),
        )
        for name, it in cell.machines.items()
    ]
    table(("Machine", ">Hours a week", ">Operations", "Tools"), machines)
    _print_crews(console, cell, assessment)
    racks = [
        (
            name,
            some([taker.machine for taker in cell.takers[name]], " or ", 3),
            _number(it.needs),
            "" if it.capacity is None else f"{it.capacity:,}",
            _remark(it),
        )
        for name, it in assessment.buffers.items()
        if not it.is_store
    ]
    if racks:
        table(("Rack", "Machine", ">One run", ">Capacity", ""), racks)
        say("One run: the pieces that earn a changeover within the machine's budget.", style="dim")
    for paragraph in (*advice, *assessment.lockups):
        console.print()
        say(paragraph, style="yellow")
    console.print()
    say(
        "No rack is overfilled: no piece is started that has no place to go.",
        *["For that, each controller must be wired to the counts of the racks that it fills."]
        * bool(cell.outlets),
        "Nothing more is promised, since loads and stock depend on the orders. To see which will be on time:",
    )
    console.out(f"cellctl orders {shlex.quote(printable(cell.source))} --orders ORDERS.csv --stock STOCK.csv")


def print_assessment(console: Console, cell: Cell, assessment: Assessment, advice: Sequence[str]) -> None:
    say, table = partial(_say, console), partial(_table, console)
    _introduce(console, cell, assessment)
    table(
        (
            "Machine",
            ">Hours",
            ">Load",
            ">Spare an hour",
            ">Changeovers a week",
            ">Their share",
            "Policy",
            "Rule",
        ),
        list(_machines(cell, assessment)),
    )
    for name, machine in assessment.machines.items():
        if machine.cycle:
            say(f"The wheel of {name}: {some(machine.cycle, ' -> ', 40)}.")
    say("Spare time is what is left for changeovers and faults.", *_about_hours(cell), style="dim")
    if restless := _without_budget(cell, assessment):
        say(
            f"With no budget, changeovers take more than {_MOST_USUAL_SHARE:.0%} of the time of",
            f"{some(restless)}.",
            "For fewer of them, and more stock, add this line at the top of the file, or to a machine:",
            style="yellow",
        )
        console.out('changeover_share = "10%"')
    _print_crews(console, cell, assessment)

    if assessment.periods:
        table(("From", "Busiest machine", ">Load", ""), list(_periods(assessment)))
        say(
            "Each machine is shown above with its highest load and its most changeovers of any period,",
            "and each part below in its busiest period.",
            "The bounds allow for the changes between periods.",
            style="dim",
        )

    headings = ("Buffer", "Machine", ">Run size", ">Run every", ">Bound", "Basis", ">Capacity", "")
    table(headings, list(_buffers(cell, assessment)))
    say(*_about_bounds(cell, assessment), style="dim")

    table(("Part", ">Pieces an hour", ">Most behind", ">Mean lead time"), list(_parts(cell, assessment)))
    say(
        "Most behind: the pieces by which production can trail demand.",
        "The lead time is an estimate, from raw material to the end of the route.",
        style="dim",
    )

    if alone := list(_alone(cell, assessment)):
        table(("Machine alone", ">Least mean cost", ">Most pieces (caf, clb)", ">Most work (clw)"), alone)
        say(
            "Perkins and Kumar's limits for a machine that is fed steadily. The upper two are proven, and"
            " loose. The lower assumes runs at full speed: a policy that lingers on an empty buffer can beat"
            " it when one part dominates.",
            style="dim",
        )

    for paragraph in advice:
        console.print()
        say(paragraph, style="yellow")

    console.print()
    overloads = next(filter(None, map(_overloads, [it.cell for it in cell.periods] or [cell])), 0)
    if assessment.stable:
        say("Guaranteed: the cell keeps up with demand, and no buffer grows without limit.", style="bold")
    elif overloads:
        # The overloads themselves follow on standard error.
        say("The cell can't meet its demand.", style="bold red")
    else:
        say(
            "Warning: every machine has time for its work, but the cell is not guaranteed.",
            style="bold yellow",
        )
    for reason in assessment.reasons[overloads:]:
        say(reason)
    say(*_promises(cell, assessment))


def _overloads(cell: Cell) -> int:
    return sum(it.overloaded for it in cell.working_machines) + sum(it.overloaded for it in crew_loads(cell))


def _about_hours(cell: Cell) -> Iterator[str]:
    if machine_hours(cell):
        yield "Hours are those of a usual week, and each machine's load is measured against its own."
    if waiting := [
        it.name for it in cell.working_machines if it.policy_name != it.policy and it.operations[1:]
    ]:
        yield f"Machines that may wait for a setter follow supervised in place of backoff ({some(waiting)})."


def _print_crews(console: Console, cell: Cell, assessment: Assessment) -> None:
    def share(value: float | None) -> str:
        return "" if value is None else f"{value:.1%}"

    rows = []
    for it in crew_figures(cell, assessment):
        whole = [it.crew.name, str(it.crew.size), _number(it.hours_s / 3600), share(it.load)]
        remark = "OVERLOADED" if it.size_needed else ""
        for name, budget_s in it.budgets_s.items():
            rows.append([*whole, name, share(it.share(name)), f"{budget_s / 3600:,.1f} h", remark])
            whole, remark = [""] * len(whole), ""
    if rows:
        headings = ("Crew", ">Size", ">Hours a week", ">Load", "Machine", ">Its share", ">Its budget", "")
        _table(console, headings, rows)
        _say(
            console,
            "A crew's hours are those of all its people together, and a budget is a machine's part of them.",
            *[
                "The load is an estimate, in the crew's busiest period."
                if cell.periods
                else "The load is an estimate."
            ]
            * (not cell.for_orders),
            style="dim",
        )


def _promises(cell: Cell, assessment: Assessment) -> Iterator[str]:
    if not assessment.lockups:
        yield "It can't lock up: no piece is started that has no place to go."
        if cell.outlets:
            yield "Racks below their bounds slow it down, and never stop it."
            yield "For that, each controller must be wired to the counts of the racks that it fills."
        routing = routing_of(cell.parts) if any(b.capacity for b in cell.buffers.values()) else None
        fed = {rack for racks in routing.sent.values() for rack in racks} & routing.raw if routing else ()
        if overflowing := [name for name in cell.buffers if name in fed and cell.buffers[name].capacity]:
            yield f"Raw parts may fill {some(overflowing)}, so rework that returns there needs floor space."
    if any(it.waits_for_setters for it in cell.working_machines) and not _bounded(assessment):
        return
    yield (
        "The bounds are for a plant without faults, and racks of just that size may be too small to catch up"
        " after a stop. cellctl size finds the racks that breakdowns need."
    )


def _aligned(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """A heading that starts with ">" is aligned right, and an empty column is left out.

    Rich's own tables take seconds for thousands of rows, and cut figures short on a narrow terminal.
    """
    columns = []
    for heading, *cells in zip(headings, *rows, strict=True):
        if any(cells):
            texts = [heading.removeprefix(">"), *cells]
            width = max(map(cell_len, texts))
            gaps = [" " * (width - cell_len(text)) for text in texts]
            right = heading.startswith(">")
            columns.append(
                [gap + text if right else text + gap for text, gap in zip(texts, gaps, strict=True)]
            )
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _number(value: float | None) -> str:
    if value is None:
        return _NONE
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _duration(seconds: float | None, cell: Cell, machine: str | None = None) -> str:
    """Of that machine's working time, or the cell's. A day of it would be taken for one on the wall."""
    calendar = (cell.machines[machine].calendar if machine else None) or cell.calendar
    if seconds is None or calendar is None:
        return _NONE if seconds is None else format_duration(seconds)
    if seconds < 7200:
        return f"{format_duration(seconds)} worked"
    worked, days, weeks = (
        f"{_number(seconds / 3600)} h worked",
        seconds / calendar.day_s,
        seconds / calendar.week_s,
    )
    if days < 1.5:
        return worked
    return f"{worked} ({weeks:.1f} weeks)" if weeks >= 1.05 else f"{worked} ({days:.1f} working days)"


def _without_budget(cell: Cell, assessment: Assessment) -> list[str]:
    return [
        name
        for name, machine in cell.machines.items()
        if machine.changeover_share is None and machine.changeovers_per_s is None
        if not machine.waits_for_setters  # Its part of the crew's hours is a budget.
        if (assessment.machines[name].changeover_share or 0) > _MOST_USUAL_SHARE
    ]


def _machines(cell: Cell, assessment: Assessment) -> Iterator[tuple[str, ...]]:
    hours = machine_hours(cell)
    for name, found in assessment.machines.items():
        machine, its_hours = cell.machines[name], _number(hours[name]) if hours else ""
        spare = "OVERLOADED" if found.overloaded else format_duration(3600 * (1 - found.load))
        share = _NONE if found.changeover_share is None else f"{found.changeover_share:.1%}"
        if len(machine.operations) > 1:
            how: tuple[str, str] = (
                found.policy,
                found.rule if found.rule == machine.rule else f"{found.rule} (auto)",
            )
        else:
            how = ("simply runs" if machine.operations else "no work", "")
        yield name, its_hours, f"{found.load:.1%}", spare, _number(found.changeovers_per_week), share, *how


def _periods(assessment: Assessment) -> Iterator[tuple[str, ...]]:
    for label, period in assessment.periods.items():
        name, busiest = max(period.machines.items(), key=lambda it: it[1].load)
        yield label, name, f"{busiest.load:.1%}", "OVERLOADED" * busiest.overloaded


def _runs(cell: Cell, assessment: Assessment, operation: Operation) -> tuple[str, str, str]:
    machine = (
        f"{operation.machine} ({operation.share:.0%})" if operation.has_alternatives else operation.machine
    )
    in_periods = [assessment, *assessment.periods.values()]
    run = next(
        filter(None, (it.machines[operation.machine].runs.get(operation.name) for it in in_periods)), None
    )
    return (
        (machine, f"{run.run_pieces:,.0f}", _duration(run.every_s, cell, operation.machine))
        if run
        else (machine, "", "")
    )


def _buffers(cell: Cell, assessment: Assessment) -> Iterator[tuple[str, ...]]:
    for name, buffer in assessment.buffers.items():
        first, *others = cell.takers[name]
        yield (
            name,
            *_runs(cell, assessment, first),
            _NONE if buffer.bound is None else f"{buffer.bound:,}",
            "" if buffer.bound is None else "proven" if buffer.proven else "computed",
            "" if buffer.capacity is None else f"{buffer.capacity:,}",
            _remark(buffer),
        )
        for operation in others:
            yield "", *_runs(cell, assessment, operation), "", "", "", ""


def _remark(buffer: BufferAssessment) -> str:
    if buffer.is_store:
        return "store"
    return "" if buffer.fits is None else "fits" if buffer.fits else "TOO SMALL"


def _bounded(assessment: Assessment) -> list[BufferAssessment]:
    return [buffer for buffer in assessment.buffers.values() if buffer.bound is not None]


def _about_bounds(cell: Cell, assessment: Assessment) -> Iterator[str]:
    bounded = _bounded(assessment)
    if bounded:
        yield "Bound: the most that a buffer holds while nothing goes wrong."
    if any(not buffer.proven for buffer in bounded):
        yield "A computed one comes from following the machines' plans, with a margin."
    if any(buffer.is_store for buffer in bounded):
        yield "For a store it is the most pieces owed."
    causes = {machine.unbounded_by: None for machine in assessment.machines.values() if machine.unbounded_by}
    if overloaded := [name for name in causes if assessment.machines[name].overloaded]:
        yield f"There is no bound at or after an overloaded machine ({some(overloaded)})."
    if waiting := [
        name for name in causes if name not in overloaded and cell.machines[name].waits_for_setters
    ]:
        yield f"There is no bound at or after a machine that may wait for a setter ({some(waiting)})."
    if others := [name for name in causes if name not in (*overloaded, *waiting)]:
        yield f'There is no bound at or after a machine whose policy is not "backoff" ({some(others)}).'


def _parts(cell: Cell, assessment: Assessment) -> Iterator[tuple[str, ...]]:
    for name, part in assessment.parts.items():
        behind = _NONE if part.shortfall_bound is None else f"{part.shortfall_bound:,}"
        yield name, _number(part.demand_per_hour), behind, _duration(part.lead_time_s, cell)


def _alone(cell: Cell, assessment: Assessment) -> Iterator[tuple[str, ...]]:
    for name, machine in assessment.machines.items():
        if len(cell.machines[name].operations) > 1 and machine.cost_lower_bound is not None:
            upper = _number(machine.stock_upper_bound), _duration(machine.work_upper_bound_s, cell, name)
            yield name, _number(machine.cost_lower_bound), *upper
