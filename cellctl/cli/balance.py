"""`cellctl balance`."""

import sys
from typing import TYPE_CHECKING

from cellctl.cli.options import CellArgument, JsonOption, console, print_json
from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from cellctl.balance.shares import Balance
    from cellctl.cell.model import Cell


def balance(cell_file: CellArgument, as_json: JsonOption = False) -> None:
    """Print the cell file with the shares that give the least highest load. Findings go to standard error.

    Exits with 1, after printing it, if even those overload a machine or a crew.
    """
    from cellctl.analysis.loads import require_capacity
    from cellctl.balance.shares import find_balance
    from cellctl.balance.text import cell_to_balance, text_with_shares
    from cellctl.cell.load import parse_cell
    from cellctl.cell.text import read_text

    cell = cell_to_balance(read_text(cell_file), str(cell_file))
    if cell.for_orders:
        raise InputError(
            f"{cell.source} is a cell for orders, so it has no rates to balance: the planner chooses the"
            " machines for each book. cellctl orders shows their loads. If it should follow rates, give its"
            " parts a demand, and leave out orders = true."
        )
    found = find_balance(cell)
    text = text_with_shares(cell, found.shares)
    divided = {
        f"{part.name}.{step[0].step}": used
        for part in cell.parts.values()
        for step in part.steps
        if len(used := {it.machine: found.shares[it.name] for it in step if found.shares.get(it.name)}) > 1
    }
    _tell(cell, found, divided)
    if as_json:
        machines = {
            name: {"load": round(load, 6), "load_before": round(found.loads_before[name], 6)}
            for name, load in found.loads.items()
        }
        highest = machines[found.busiest]["load"]
        figures = {"highest_load": highest, "machines": machines, "shares": found.shares}
        print_json(figures | {"tooled_twice": list(divided), "cell": text})
    else:
        sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.
    if found.overloaded:
        raise CellctlError(verdict(found))
    if cell.crews:
        require_capacity(parse_cell(text, cell.source))


def verdict(found: "Balance") -> str:
    """For a cell that is overloaded as it stands."""
    load = f"{found.loads[found.busiest]:.1%}"
    if found.overloaded:
        return f"No shares cure this: at best {found.busiest} has {load}. Cut demand, or add a machine."
    return f"Other shares cure this: cellctl balance brings the highest load down to {load}."


def _tell(cell: "Cell", found: "Balance", divided: dict[str, dict[str, float]]) -> None:
    from rich.table import Table

    out = console(stderr=True)
    if not found.shares:
        out.print(
            'No step has alternatives, so nothing changes. Give one some, as in machine = ["T1", "T2"].'
        )
        return
    table = Table("Machine", "Load before", "Load now", box=None, pad_edge=False)
    for column in table.columns[1:]:
        column.justify = "right"
    for name, load in found.loads.items():
        table.add_row(name, f"{found.loads_before[name]:.1%}", f"{load:.1%}")
    out.print(table)
    lines = ["Each load is that of the machine's busiest period."] * (len(cell.periods) > 1)
    if any(machine.calendar for machine in cell.working_machines):
        lines.append(
            "Loads are against each machine's own hours in a usual week. A machine that comes or goes is"
            " given no work that another can do."
        )
    for step, shares in divided.items():
        lines.append(f"{step} is divided: {', '.join(f'{name} {it:.1%}' for name, it in shares.items())}.")
    if 0 in found.shares.values():
        lines.append("A machine with a share of 0 only takes up a backlog. Remove it where it has no tool.")
    out.print("", *lines, sep="\n", soft_wrap=True)
    before, now = max(found.loads_before.values()), found.loads[found.busiest]
    out.print(f"The highest load is {now:.2%}, and was {before:.2%}.", style="bold", soft_wrap=True)
