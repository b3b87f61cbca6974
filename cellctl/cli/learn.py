"""`cellctl learn`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cell.names import printable
from cellctl.cli.options import CellArgument
from cellctl.cli.report import SinceOption, StateArgument, UntilOption, period_s
from cellctl.errors import InputError


def learn(
    cell_file: CellArgument,
    state: StateArgument,
    scenario_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the breakdowns to this scenario file.")
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
) -> None:
    """Print the cell file with the times that its journals show. Findings go to standard error."""
    from cellctl.cell.load import load_cell
    from cellctl.shifts.journals import Journals
    from cellctl.shifts.learning import Learning
    from cellctl.shifts.observed import Observed

    cell, journals = load_cell(cell_file), Journals(state)
    since_s, until_s = period_s(since, until, cell.calendar.zone if cell.calendar else None)
    machines = {name: it for name, it in journals.machines(since_s).items() if name in cell.machines}
    if not machines:
        raise InputError(
            f"{state} has no journal of a machine in {cell.source}. Name that cell's state folder."
        )
    if scenario_out is not None and scenario_out.resolve() == cell_file.resolve():
        raise InputError(f"--scenario-out: {scenario_out} is the cell file. Name another.")
    observed = Observed(cell, journals.cells())
    observed.read(machines, since_s or -math.inf, until_s or math.inf)
    learning = Learning(cell, observed)
    if scenario_out is not None:
        try:
            scenario_out.write_text(learning.scenario(), encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"--scenario-out: {scenario_out}: {error.strerror}. Name a file that can be written."
            ) from None
    sys.stdout.buffer.write(learning.text.encode())
    for note in (*journals.damage(), *learning.notes):
        print(printable(note), file=sys.stderr)
