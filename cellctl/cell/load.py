"""From a cell file to a checked `Cell`."""

import hashlib
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path

from cellctl.cell.crews import build_crews, with_setters
from cellctl.cell.demand import Key, date_text, rates_by_date
from cellctl.cell.document import parse_document, problems_in
from cellctl.cell.flow import Flow, no_flow, solve_flow
from cellctl.cell.forecasts import Forecast, forecasts
from cellctl.cell.hours import Times, own_calendar
from cellctl.cell.limits import MOST_LINKS, MOST_OPERATIONS
from cellctl.cell.machines import build_machines
from cellctl.cell.model import Cell, Operation, Part, Period, kept_fraction
from cellctl.cell.names import printable
from cellctl.cell.neighbours import with_neighbours
from cellctl.cell.outlets import outlets_of
from cellctl.cell.schema import CELL_FORMAT, CellFile
from cellctl.cell.shifts import build_calendar
from cellctl.cell.steps import build_step, exact
from cellctl.cell.syntax import outline
from cellctl.cell.text import read_text
from cellctl.cell.units import DAY_S, WEEK_S, Rate
from cellctl.errors import KeyProblem, suggestion


def load_cell(path: Path, for_orders: bool = False) -> Cell:
    """With `for_orders`, whether the file says so or not."""
    cell = parse_cell(read_text(path), str(path), for_orders)
    spellings: dict[str, str] = {}
    for family in dict.fromkeys(it.family for it in cell.operations.values() if it.family):
        if (first := spellings.setdefault(family.casefold(), family)) != family:
            warning = f'{path}: "{first}" and "{family}" are two families, since letter case matters.'
            print(printable(f"{warning} If they are one, spell them alike."), file=sys.stderr)
    return cell


def parse_cell(text: str, source: str = "cell.toml", for_orders: bool = False) -> Cell:
    with problems_in(source):
        return build_cell(text, source, for_orders)


def build_cell(text: str, source: str, for_orders: bool = False) -> Cell:
    """Raises `KeyProblem` where the keys do not fit together, for a caller that knows their origin."""
    # Counted in the text first, since parsing a file far beyond the limit takes many seconds.
    _check_size(len(re.findall(r"\bmachine *=", outline(text))), 0)
    file = parse_document(text, source, CellFile, CELL_FORMAT)
    steps = [step for part in file.parts.values() for step in part.route]
    _check_size(
        sum(len(step.either or (step.machine if isinstance(step.machine, list) else [0])) for step in steps),
        sum(len(part.inputs) + len(part.yields) + len(part.split) for part in file.parts.values()),
    )
    calendar = build_calendar(file.calendar) if file.calendar else None
    periods_s = (calendar.day_s, calendar.week_s) if calendar else (DAY_S, WEEK_S)
    version = hashlib.sha256("\n".join(text.splitlines()).encode()).hexdigest()[:12]
    own = {
        name: own_calendar(calendar, ("machines", name), it.shifts, it.off)
        for name, it in file.machines.items()
    }
    crews = build_crews(file.crews, calendar, own)
    empty = Cell(file.name or Path(source).stem, {}, {}, source, text, version, calendar, crews=crews)
    times = Times(*periods_s, own)
    demands = {
        (name, key): demand
        for name, part in file.parts.items()
        for key, demand in (("demand", part.demand), ("sold", part.sold))
        if demand is not None
    }
    _check_tools(file)
    dated = rates_by_date(demands, calendar.zone if calendar else UTC)
    if for_orders and file.orders is False:
        raise KeyProblem(("orders",), "this cell follows rates, and takes no orders. Remove this line.")
    if for_orders or file.orders or (file.orders is None and not demands):
        return _for_orders(empty, file, forecasts(file.parts, dated, periods_s), times)
    periods, before = [], None
    for moment, rates in dated:
        build, before = partial(_at_rates, empty, file, rates, before or rates, times), rates
        if moment is None:
            return build()
        periods.append(Period(moment.timestamp(), date_text(moment), build))
        try:
            _flow(file, rates, times)
        except KeyProblem as problem:
            if len(periods) == 1:
                raise
            raise KeyProblem(problem.key, f"from {date_text(moment)}, {problem}") from None
    return replace(periods[0].cell, periods=tuple(periods))


def _flow(file: CellFile, rates: Mapping[Key, Rate], times: Times) -> Flow:
    demand, sold = (
        {name: rate.per_s(times.day_s, times.week_s) for (name, key), rate in rates.items() if key == wanted}
        for wanted in ("demand", "sold")
    )
    return solve_flow(file.parts, demand, sold)


def _at_rates(
    empty: Cell,
    file: CellFile,
    rates: Mapping[Key, Rate],
    before: Mapping[Key, Rate],
    times: Times,
) -> Cell:
    flow = _flow(file, rates, times)
    ended = {name for name, rate in flow.rate_per_s.items() if not rate}
    if ended:
        ended &= {name for name, rate in _flow(file, before, times).rate_per_s.items() if rate}
    parts = with_neighbours(
        {name: _part(name, file, flow, times) for name in file.parts},
        flow,
        ended,
        [name for name, it in times.own.items() if it],
    )
    return _with_machines(empty, file, parts, times)


def _for_orders(empty: Cell, file: CellFile, forecast: Mapping[str, Forecast], times: Times) -> Cell:
    """Every raw part comes from a store."""
    flow, tables = no_flow(file.parts), dict(file.parts)
    for name in flow.raw_per_s:
        table = tables[name]
        if flow.fed_by[name] or (not table.route and (table.split or table.yields)):
            raise KeyProblem(
                ("parts", name),
                f"with orders {name} comes from a store, which must feed a step directly and takes no rework"
                " back. Give the part a route, and send rework to a part of its own.",
            )
        tables[name] = table.model_copy(update={"supply": "stock"})
    file = file.model_copy(update={"parts": tables, "orders": True})
    parts = {
        name: replace(_part(name, file, flow, times), forecast=forecast.get(name, ())) for name in tables
    }
    copies = {name: tool.copies for name, tool in file.tools.items()}
    return _with_machines(replace(empty, for_orders=True, tools=copies), file, parts, times)


def _check_tools(file: CellFile) -> None:
    used = {part.tool for part in file.parts.values() if part.tool}
    used |= {step.tool for part in file.parts.values() for step in part.route if step.tool}
    for name in file.tools.keys() - used:
        raise KeyProblem(("tools", name), f'no part or step has tool = "{name}". {suggestion(name, used)}')


def _with_machines(empty: Cell, file: CellFile, parts: dict[str, Part], times: Times) -> Cell:
    work: dict[str, list[Operation]] = {name: [] for name in file.machines}
    names: set[str] = set()
    for part in parts.values():
        for step in part.steps:
            for name in {*(buffer.name for buffer in step[0].buffers), *(it.name for it in step)}:
                if name in names:
                    message = f'two buffers would be called "{name}". Rename this part.'
                    raise KeyProblem(("parts", part.name), message)
                names.add(name)
            for operation in step:
                work[operation.machine].append(operation)
    if not names:
        raise KeyProblem(("parts",), "no part has a route, so there is nothing to make. Add one.")
    machines = build_machines(file, work, outlets_of(parts), times)
    return replace(empty, machines=with_setters(machines, empty.crews, empty.calendar), parts=parts)


def _check_size(operations: int, links: int) -> None:
    for count, most, what in (
        (operations, MOST_OPERATIONS, "operations"),
        (links, MOST_LINKS, "entries in from, yields and split"),
    ):
        if count > most:
            raise KeyProblem(
                ("parts",), f"{count:,} {what} are more than the limit of {most:,}. Divide the cell."
            )


def _part(name: str, file: CellFile, flow: Flow, times: Times) -> Part:
    table = file.parts[name]
    kept_per_s = flow.rate_per_s[name] * kept_fraction(table.split)

    def share(rate_per_s: float) -> float:
        return rate_per_s / kept_per_s if kept_per_s else 0.0

    return Part(
        name=name,
        steps=tuple(build_step(name, index, file, flow, times) for index in range(len(table.route))),
        rate_per_s=flow.rate_per_s[name],
        raw_per_s=flow.raw_per_s.get(name, 0.0),
        is_raw=name in flow.raw_per_s,
        from_store=table.supply == "stock",
        holding_cost=table.holding_cost,
        inputs={other: exact(pieces) for other, pieces in table.inputs.items()},
        split=table.split,
        yields=table.yields,
        assembled_in={
            f"{assembly}.1/{name}": share(pieces * flow.rate_per_s[assembly])
            for assembly, pieces in flow.taken_by[name].items()
        },
        sold=share(flow.sold_per_s[name]) if name in flow.sold_per_s else None,
        early_s=next(it for it in (table.early, file.early, times.day_s) if it is not None),
        safety_stock=table.safety_stock,
        wait_after_s=table.wait_after,
    )
