"""How `simulate`, `plant` and `demo` end: the summary, and whether the run failed."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cell.units import format_duration
from cellctl.cli.options import console, print_json
from cellctl.errors import CellctlError
from simulators.simulation.model import Summary
from simulators.studies.findings import failures, lost_s, verdict, warnings
from simulators.studies.wording import (
    ACTIVITIES,
    LUMPS,
    day,
    minute,
    number,
    scheduling,
    share,
    with_interval,
)

if TYPE_CHECKING:
    from rich.table import Table

_MOST_ROWS = 200
_ACTIVITY_HEADINGS = (
    "Running",
    "Changing",
    "Starved",
    "Idle",
    "No room",
    "Blocked",
    "Down",
    "No setter",
    "Off",
)


def finish(summary: Summary, cell: Cell, as_json: bool) -> None:
    """Print the summary. A run with violations or a deadlock then ends with exit status 1."""
    if as_json:
        print_json(summary)
    else:
        _print_text(summary, cell)
    if found := failures(summary):
        raise CellctlError("\n".join(found))


def plain_table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> "Table":
    """The first `words` columns are text and the rest numbers. One that is empty throughout is left out."""
    from rich import box
    from rich.table import Table

    rows = list(rows)
    shown = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    more = len(rows) - _MOST_ROWS
    caption = f"and {more:,} more; --json has all" if more > 0 else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption=caption, padding=(0, 1, 0, 0))
    for column in shown:
        table.add_column(headings[column], justify="left" if column < words else "right", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(row[column] for column in shown))
    return table


def _print_text(summary: Summary, cell: Cell) -> None:
    out = console()
    working = " of working time" if cell.calendar else ""
    span = format_duration(summary["measured_s"])
    begun = f", begun on {day(summary['start'])}" if summary.get("start") else ""
    out.print(f"{printable(cell.name)}: {span}{working} under {scheduling(cell)}{begun}", soft_wrap=True)
    for table in (it for it in _tables(summary) if it.row_count):
        out.print()
        out.print(table)
    out.print()
    for line in _totals(summary):
        out.print(line, soft_wrap=True)
    out.print(verdict(summary, cell).headline, style="bold")
    for warning in summary["warnings"] if "warnings" in summary else warnings(summary, cell):
        out.print(warning, style="yellow", soft_wrap=True)


def _totals(summary: Summary) -> Iterator[str]:
    if summary.get("lumps"):
        yield LUMPS
    if len(seeds := summary.get("seeds", ())) > 1:
        yield f"Means of seeds {seeds[0]} to {seeds[-1]}, ± 95% confidence intervals; peaks of any seed."
    mean = with_interval(summary, "wip_mean")
    yield f"Stock: {mean} pieces on average, {number(summary['wip_max'])} at most."
    yield f"By tenth of the run: {'  '.join(map(number, summary['wip_by_tenth']))}"
    if orders := summary.get("orders"):
        yield f"Finished stock: {with_interval(orders, 'finished_stock_mean')} pieces on average."
    elif summary["owed_mean"]:
        yield f"Owed from stores: {with_interval(summary, 'owed_mean')} pieces on average."
    if lower_bound := summary.get("cost_lower_bound"):
        yield (
            f"Holding cost: {with_interval(summary, 'cost_mean')} on average, which is"
            f" {summary['cost_mean'] / lower_bound:.4f} times the lower bound of {number(lower_bound)}."
        )
    elif abs(summary["cost_mean"] - summary["wip_mean"]) > 0.01:
        yield f"Holding cost: {with_interval(summary, 'cost_mean')} on average."


def _tables(summary: Summary) -> Iterator["Table"]:
    yield plain_table(
        ("Buffer", "Mean", "Peak", "Bound", "Capacity", "Time lost", "Peak outside"),
        (
            _buffer_row(name, buffer)
            for name, buffer in summary["buffers"].items()
            if not ("orders" in summary and buffer.get("store"))
        ),
    )
    yield plain_table(
        ("Part", "Produced", "Demanded"),
        (
            (name, with_interval(part, "produced"), number(round(part["demanded"])))
            for name, part in summary["parts"].items()
        ),
    )
    span_s = summary["measured_s"] or 1.0
    yield plain_table(
        ("Machine", "Changeovers", *_ACTIVITY_HEADINGS),
        (
            (
                name,
                number(machine["setups"]),
                *(
                    share(machine[f"{what}_s"] / span_s) if f"{what}_s" in machine else ""
                    for what in ACTIVITIES
                ),
            )
            for name, machine in summary["machines"].items()
            if "running_s" in machine
        ),
    )
    if late := [row for row in summary.get("orders", {}).get("rows", ()) if row["short"]]:
        yield order_table(late, "Late order")


def order_table(rows: Iterable[Summary], heading: str) -> "Table":
    cells = (
        (
            printable(row["order"]),
            row["part"],
            minute(row["due"]),
            minute(row["done_at"]) if row["done_at"] else "not done",
            number(row["quantity"]),
            number(row["short"]) if row["short"] else "",
            str(row.get("seeds_late", "")),
        )
        for row in rows
    )
    return plain_table((heading, "Part", "Due", "Done", "Quantity", "Short", "Seeds late"), cells, words=4)


def _buffer_row(name: str, buffer: Summary) -> Sequence[str]:
    if buffer.get("store"):
        return name, "store", "", "", "", "", ""
    return (
        name,
        with_interval(buffer, "mean"),
        *(number(buffer[key]) if key in buffer else "" for key in ("max", "bound", "capacity")),
        format_duration(lost_s(buffer)) if lost_s(buffer) else "",
        number(buffer["outside_max"]) if buffer.get("outside_max") else "",
    )
