"""`cellctl site`."""

import sys
from typing import Annotated

import typer

from cellctl.cell.load import load_cell
from cellctl.cli.options import CellArgument
from cellctl.links.kinds import KINDS, LinkName
from cellctl.site.template import site_text


def site(
    cell_file: CellArgument,
    link: Annotated[LinkName, typer.Option(help="How the controllers reach their PLCs.")],
    port: Annotated[
        int | None, typer.Option(help="The first PLC's port, or the broker's. The rest lie above it.")
    ] = None,
) -> None:
    """Print a site file to edit. As printed, it fits `cellctl plant` on this computer."""
    text = site_text(load_cell(cell_file), link, KINDS[link].usual_port if port is None else port)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.
