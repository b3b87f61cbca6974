"""`cellctl site`."""

import sys
from typing import Annotated

import typer

from cellctl.cell.load import load_cell
from cellctl.cli.options import CellArgument
from cellctl.links.template import USUAL_PORTS, LinkName, site_text


def site(
    cell_file: CellArgument,
    link: Annotated[LinkName, typer.Option(help="How the controllers reach their PLCs.")],
    port: Annotated[
        int | None, typer.Option(help="The first PLC's port (OPC UA) or the broker's. The rest lie above it.")
    ] = None,
) -> None:
    """Print a site file to edit. As printed, it fits `cellctl plant` on this computer."""
    text = site_text(load_cell(cell_file), link, USUAL_PORTS[link] if port is None else port)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.
