"""The machine that `cellctl plc` or `cellctl try` is asked about."""

from cellctl.cell.document import problems_in
from cellctl.cell.model import Cell, Machine
from cellctl.errors import InputError, KeyProblem
from cellctl.site.file import Site
from cellctl.site.schema import MachineSite


def commanded(cell: Cell, site: Site, name: str) -> tuple[Machine, MachineSite]:
    """It must have work, and a PLC that takes commands."""
    machine = cell.machine(name)
    if not machine.operations:
        raise InputError(
            f"--machine: no route of {cell.source} visits {machine.name}. Name one that has work."
        )
    wiring = site.machine(machine)
    if wiring.mode != "automatic":
        with problems_in(site.source):
            message = f'in {wiring.mode} mode the PLC gets no commands. Set mode = "automatic".'
            raise KeyProblem(("machines", machine.name, "mode"), message)
    return machine, wiring
