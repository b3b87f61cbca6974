"""`cellctl orders`."""

import sys
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cli.book_options import NO_BOOK, BookOptions, takes_book
from cellctl.cli.options import CellArgument, JsonOption, console, print_json
from cellctl.cli.spreadsheet import write_csv
from cellctl.errors import CellctlError, InputError
from simulators.cli import files, studies
from simulators.cli.progress import shown_progress

if TYPE_CHECKING:
    from simulators.simulation.model import Summary
    from simulators.studies.outlook import Outlook

_MOST_CAUSES = 30
_WEEKS_A_TABLE, _MOST_WEEKS = 9, 27


@takes_book
def orders(
    cell_file: CellArgument,
    start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help='Such as 2027-01-04 or "2027-01-04 14:00". By default, today.'),
    ] = None,
    runs: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write every changeover and run.")
    ] = None,
    report: studies.ReportOption = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the orders as CSV, and nothing else.")] = False,
    as_json: JsonOption = False,
    book: BookOptions = NO_BOOK,
) -> None:
    """Say when each order will be done, which will be late and why, and each machine's load by week.

    Exits with 1 if an order is late.
    """
    from simulators.studies.deliveries import headline
    from simulators.studies.outlook import outlook_of

    if as_csv and as_json:
        raise InputError("--csv and --json both print the orders. Leave out one of them.")
    if not book.orders:
        raise InputError("--orders is missing. Give the order book, as in --orders orders.csv.")
    files.require_writable("--report", report)
    files.require_writable("--runs", runs, book.orders, book.stock)
    cell = load_cell(cell_file, for_orders=True)
    begins = _moment(start) if start else studies.today(cell, "--start")
    reading = book.read(cell)
    assert reading is not None
    with shown_progress(1) as progress:
        outlook = outlook_of(cell, reading.book, begins, progress)
    if runs:
        files.write_runs(runs, outlook.schedule, outlook.timeline)
    if report:
        from simulators.report.outlook import outlook_page

        files.write_report(report, outlook_page(cell, outlook, reading.account.sentences()))
    if as_json:
        print_json(_as_json(outlook) | {"stock": dict(reading.book.stock), "read": reading.account.data()})
    elif as_csv:
        table = list(_csv_rows(outlook))
        write_csv(sys.stdout.buffer, table, marked=not all(str(it).isascii() for row in table for it in row))
    else:
        _print_text(cell, outlook)
    sys.stdout.flush()
    if outlook.orders["late"] or outlook.failures:
        raise CellctlError("\n".join([*outlook.failures, headline(outlook.orders)]))
    if not (as_json or as_csv):
        console().print(headline(outlook.orders), style="bold", soft_wrap=True)


def _moment(text: str) -> date:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f'--start: "{printable(text, 60)}" is not a date. Write 2027-01-04 or "2027-01-04 14:00".'
        ) from None
    if not 1971 <= moment.year <= 2200:
        raise InputError("--start: this is out of range. Give a date between 1971 and 2200.")
    return moment


def _as_json(outlook: "Outlook") -> "Summary":
    return {
        "start": outlook.timeline.start.isoformat(),
        "orders": outlook.orders,
        "loads": {
            name: [asdict(week) | {"monday": week.monday.isoformat()} for week in weeks]
            for name, weeks in outlook.loads.items()
        },
        "projected_stock": {
            name: {day.isoformat(): level for day, level in levels.items()}
            for name, levels in outlook.projected_stock.items()
        },
        "warnings": [*outlook.failures, *outlook.warnings],
    }


def _csv_rows(outlook: "Outlook") -> Iterator[tuple[object, ...]]:
    """Times are the cell's, without an offset, or Excel would take them for text."""
    from simulators.studies.outlook import days_late

    def local(moment: str | None) -> str | None:
        if moment is None or "T" not in moment:
            return moment
        at = datetime.fromisoformat(moment)
        return f"{at.astimezone(outlook.timeline.zone) if at.tzinfo else at:%Y-%m-%d %H:%M:%S}"

    yield "order", "part", "due", "quantity", "short", "done_at", "days_late", "machine", "tool", "cause"
    for row in outlook.orders["rows"]:
        line = row["order"], row["part"], local(row["due"]), row["quantity"], row["short"]
        cause = ((row["cause"] or {}).get(key) for key in ("machine", "tool", "text"))
        yield *line, local(row["done_at"]), days_late(row), *cause


def _print_text(cell: Cell, outlook: "Outlook") -> None:
    from simulators.cli.summary import order_table, plain_table
    from simulators.studies.wording import day, day_and_month, minute, share

    out, rows = console(), outlook.orders["rows"]
    out.print(f"{printable(cell.name)}: from {day(outlook.timeline.start.isoformat())}, without faults")
    late = [row for row in rows if row["short"]]
    if rows:
        out.print()
        out.print(order_table(late + [row for row in rows if not row["short"]], "Order"))
    weeks = next(iter(outlook.loads.values()))
    for first in range(0, min(len(weeks), _MOST_WEEKS), _WEEKS_A_TABLE):
        shown = slice(first, first + _WEEKS_A_TABLE)
        loads = (
            (name, *(share(it.load) if it.available_s else "-" for it in its[shown]))
            for name, its in outlook.loads.items()
        )
        out.print()
        out.print(plain_table(("Load from", *(day_and_month(it.monday) for it in weeks[shown])), loads))
    more = " --json and --report have the later weeks." * (len(weeks) > _MOST_WEEKS)
    out.print(
        f"The load is the share of a week's hours that runs and changeovers take.{more}", soft_wrap=True
    )
    out.print()
    for row in late[:_MOST_CAUSES]:
        which = f"{printable(row['order'])} {row['part']}".strip()
        out.print(f"{which}, due {minute(row['due'])}: {row['cause']['text']}", soft_wrap=True)
    if len(late) > _MOST_CAUSES:
        out.print(f"--csv has the causes of the other {len(late) - _MOST_CAUSES:,}.")
    for warning in outlook.warnings:
        out.print(warning, style="yellow", soft_wrap=True)
