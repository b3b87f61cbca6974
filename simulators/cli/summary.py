"""How `simulate`, `plant` and `demo` end: the summary, and whether the run failed."""

from typing import TYPE_CHECKING

from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cell.units import format_duration
from cellctl.cli.options import console, print_json
from cellctl.errors import CellctlError
from simulators.figures import Summary
from simulators.findings import failures

if TYPE_CHECKING:
    from rich.table import Table

_ACTIVITIES = ("running", "changeover", "starved", "idle", "blocked", "down")


def finish(summary: Summary, cell: Cell, as_json: bool) -> None:
    """Print the summary. A run with violations or a deadlock then ends with exit status 1."""
    if as_json:
        print_json(summary)
    else:
        _print_tables(summary, cell)
    if found := failures(summary):
        raise CellctlError("\n".join(found))


def plain_table(first: str, *numbers: str) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right")
    return table


def _print_tables(summary: Summary, cell: Cell) -> None:
    out = console()
    out.print(f"{printable(cell.name, 200)}, over {format_duration(summary['measured_s'])}")
    out.print(f"Stock: {summary['wip_mean']:,.1f} pieces on average, {summary['wip_max']:,.0f} at most.")
    buffers = plain_table("Buffer", "Mean", "Most")
    for name, buffer in summary["buffers"].items():
        buffers.add_row(name, f"{buffer['mean']:,.1f}", f"{buffer['max']:,.0f}")
    parts = plain_table("Part", "Produced")
    for name, part in summary["parts"].items():
        parts.add_row(name, f"{part['produced']:,.0f}")
    machines = plain_table("Machine", "Changeovers", *(activity.capitalize() for activity in _ACTIVITIES))
    for name, machine in summary["machines"].items():
        shares = (f"{machine.get(f'{what}_s', 0) / summary['measured_s']:.0%}" for what in _ACTIVITIES)
        machines.add_row(name, f"{machine['setups']:,.0f}", *shares)
    for table in (buffers, parts, machines):
        out.print()
        out.print(table)
