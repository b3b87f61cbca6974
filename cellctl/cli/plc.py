"""`cellctl plc`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from cellctl.cli.options import CellArgument, SiteOption


def plc(
    cell_file: CellArgument,
    site_file: SiteOption,
    machine_name: Annotated[str, typer.Option("--machine", help="The machine.", show_default=False)],
    tool: Annotated[
        Literal["openplc", "plcopen", "tia"],
        typer.Option("--for", help="plcopen is for CODESYS and TwinCAT.", show_default=False),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.", show_default=False)],
) -> None:
    """Write the PLC's side for one machine: the handshake, its mapping and the recipe table."""
    from cellctl.cell.document import problems_in
    from cellctl.cell.load import load_cell
    from cellctl.plc import openplc, plcopen, tia
    from cellctl.plc.folder import write_files
    from cellctl.plc.names import identifiers
    from cellctl.site.commanded import commanded
    from cellctl.site.file import load_site

    cell, site = load_cell(cell_file), load_site(site_file)
    machine, wiring = commanded(cell, site, machine_name)
    name = identifiers(cell.machines)[machine.name]
    write = {"openplc": openplc.write, "plcopen": plcopen.write, "tia": tia.write}[tool]
    with problems_in(site.source):
        output = write(machine, wiring, name)
    written = write_files(out, output.files | {f"{name}-{tool}.txt": output.notes})
    print(output.notes)
    for path, kept in written.items():
        print(f"Wrote {path}." + (f" The file that it replaces is kept as {kept.name}." if kept else ""))
