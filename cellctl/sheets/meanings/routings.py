"""Rows of routings, demands and components, read into a draft."""

from dataclasses import replace

from cellctl.cell.limits import MOST_OPERATIONS
from cellctl.sheets.choices import Choices
from cellctl.sheets.columns.header import Column, Header, missing_column, settle, unit_in
from cellctl.sheets.columns.measures import phrase
from cellctl.sheets.columns.roles import has_sign
from cellctl.sheets.columns.table import Table
from cellctl.sheets.files.grid import Row, Sheet
from cellctl.sheets.meanings.bill import BillReader
from cellctl.sheets.meanings.doubtful_columns import sift
from cellctl.sheets.meanings.draft import Draft, Order, PartDraft
from cellctl.sheets.meanings.forecast import Forecast
from cellctl.sheets.meanings.ignored_columns import check_unread
from cellctl.sheets.meanings.selection import OF_A_STEP, Line, Selection
from cellctl.sheets.meanings.step_order import Routes, step_order
from cellctl.sheets.meanings.steps import StepReader, least_run_in, scrap_in, size_in


def read_routings(sheet: Sheet, header: Header, draft: Draft, choices: Choices, *, steps: bool) -> None:
    """Without `steps`, the sheet adds demands, components and the like to parts that are already there."""
    columns = _columns(sheet, header, choices, steps)
    if steps:
        machine = columns["machine"]
        named = [row for row in sheet.rows if row.at(machine.index).text not in ("", machine.header)]
        if sum(row.number > header.row.number for row in named) > MOST_OPERATIONS:
            message = (
                f"there are more than the limit of {MOST_OPERATIONS:,} operations. Import one cell's rows."
            )
            raise sheet.error(named[MOST_OPERATIONS], None, message)
    table = Table(sheet, header, columns, choices, draft.notes)
    table.show_columns()
    if _lists_orders(header, columns):
        draft.notes.warnings.append(
            f"{sheet.source} looks like a list of orders. Here they become rates, and the last week's"
            " holds for ever. To ship them by their dates, import with --for-orders, and give this file as"
            " --orders to cellctl orders or simulate."
        )
    selection = Selection(table, draft.parts)
    check_unread(table, selection.lines, selection.remarks)
    lines = []
    for line in selection.lines:
        place = sheet.place(line.row) if steps else table.place(line.row, "part")
        lines.append((line, draft.part(line.part, place, loosely=not steps)))
    same_as = _read_steps(table, lines, draft) if steps else {}
    bill = BillReader(table, draft)
    forecast = Forecast(table) if table.dated or "date" in columns else None
    for line, part in lines:
        _read_part(table, line, part, draft)
        row = line.row
        link = table.text(row, "component") or table.text(row, "assembly")
        beside = (steps, line.is_step and same_as.get(row.number, row.number), link.casefold())
        if forecast:
            forecast.add(row, part, beside)
        elif (given := table.given(row, "demand")) and not (row.at(given.index).copied and part.orders):
            rate = table.values.demand(row, given)
            part.orders.append(Order(rate, table.values.figure(row, given, "demand"), beside))
        bill.read(line, part)
    if forecast:
        forecast.fill(draft.parts)


def _lists_orders(header: Header, columns: dict[str, Column]) -> bool:
    """Plain quantities beside dates, where a forecast has rates, or weeks and months for its dates."""
    demand, dates = columns.get("demand"), header.candidates.get("date", ())
    if demand is None or demand.unit or header.dated:
        return False
    is_quantity = demand in header.candidates.get("quantity", ())
    return any(is_quantity or has_sign("due", it.header) for it in dates)


def _columns(sheet: Sheet, header: Header, choices: Choices, steps: bool) -> dict[str, Column]:
    found = dict(header.candidates)
    if len(found.get("step", ())) > 1:
        # "Operation" is a number in some sheets and a description in others.
        below = [row for row in sheet.rows if row.number > header.row.number][:20]
        found["step"] = [
            it for it in found["step"] if any(step_order(row.at(it.index)) for row in below)
        ] or found["step"]
    if steps and not found.keys() & {"time", "rate"} and len(found.get("machine", ())) > 1:
        # Beside the work centre, SAP's lists call the machine's time just "Machine".
        for it in found["machine"]:
            if phrase(it.header.partition("(")[0]) in ("machine", "maschine"):
                found["time"] = [replace(it, unit=unit_in(it.header))]
                found["machine"] = [other for other in found["machine"] if other is not it]
    if not steps:
        if "batch" in found and found.keys() & {"component", "assembly"}:
            found.setdefault("makes", found["batch"])
        of_steps = ("machine", "step", "batch", "cavities", *OF_A_STEP)
        found = {role: it for role, it in found.items() if role.removesuffix("_unit") not in of_steps}
    if "part" not in found and (end := next((it for it in ("assembly", "component") if it in found), None)):
        found["part"] = found.pop(end)
    found = sift(sheet, header, found, choices)
    if "component" not in found and "assembly" not in found:
        found = {role: it for role, it in found.items() if role not in ("quantity", "pieces", "factor")}
    columns = settle(sheet, replace(header, candidates=found), by_letter=steps)
    for role, example in (("part", "Part"), ("machine", "Machine"), ("time", "Cycle time (s)")):
        if role not in columns and (steps or role == "part") and not (role == "time" and "rate" in columns):
            raise missing_column(sheet, header, role, example)
    return columns


def _read_steps(table: Table, lines: list[tuple[Line, PartDraft]], draft: Draft) -> dict[int, int]:
    """Gives the rows that only repeat a step, each with that step's row."""
    reader, before = StepReader(table, [line for line, _ in lines]), None
    for (row, _, is_step), part in lines:
        if is_step:
            machine = draft.machine_names.usual(table.name(row, "machine"), table.place(row, "machine"))
            part.steps.append(reader.read(row, part.name, machine))
            part.steps[-1].after_other_part, before = before is not part, part
        elif any(table.given(row, role) for role in OF_A_STEP):
            skip = table.row_flag("--skip", row, table.columns["machine"].index)
            raise table.error(
                row, "machine", f"no machine is named. Fill it in, or give --blank machine=above or {skip}."
            )
    routes, machines = Routes(table), {it.casefold() for it in draft.steps_by_machine()}
    for part in draft.parts.values():
        routes.arrange(part, machines)
        for way in (way for step in part.steps for way in step.ways):
            way.machine = draft.machine_names.usual(way.machine, table.place(way.row, "machine"))
    return routes.same_as


def _read_part(table: Table, line: Line, part: PartDraft, draft: Draft) -> None:
    row, values = line.row, table.values
    if not line.is_step and (scrap := scrap_in(table, row)):
        role = "scrap" if table.given(row, "scrap") else "yield"
        if table.given(row, "component") and not (column := table.columns[role]).sure:
            raise table.error(
                row,
                role,
                f"this may be the loss of {table.text(row, 'component')} or of {part.name}. For"
                f" {part.name}, give {table.header.flag(role, column.index)}; for a component, put it"
                f" beside its steps and give {table.header.ignoring(column.index)}.",
            )
        _agree(table, row, part, role, scrap)
    if (line.is_step or not table.given(row, "component")) and (pack := size_in(table, row, "pack")):
        _agree(table, row, part, "pack", pack)
    if not (line.is_step or table.given(row, "component")) and (least := least_run_in(table, row)):
        _agree(table, row, part, "min_run", least)
    if table.given(row, "tool") and not line.is_step:
        _agree(table, row, part, "tool", table.name(row, "tool"))
    if any(table.given(row, role) for role in ("scrap", "yield")):
        part.has_scrap_figure = True
    if table.given(row, "family"):
        family = draft.family_names.usual(table.name(row, "family"), table.place(row, "family"))
        _agree(table, row, part, "family", family)
    if given := table.given(row, "holding_cost"):
        _agree(table, row, part, "holding_cost", values.number(row, given))


def _agree(table: Table, row: Row, part: PartDraft, role: str, value: object) -> None:
    """A part's own values may stand on one of its rows or on all."""
    key = "scrap" if role == "yield" else role
    if getattr(part, key) not in (None, value):
        ignoring = table.header.ignoring(table.columns[role].index)
        raise table.error(
            row, role, f"an earlier row gives {part.name} another {key}. Keep one, or give {ignoring}."
        )
    setattr(part, key, value)
