"""`cellctl site`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cell.load import load_cell
from cellctl.cell.model import Cell
from cellctl.cell.names import printable
from cellctl.cli.options import DEFAULT_STATE_DIR, CellArgument
from cellctl.errors import InputError
from cellctl.links.kinds import KINDS, LinkName
from cellctl.site.template import site_text


def site(
    cell_file: CellArgument,
    link: Annotated[
        LinkName | None, typer.Option(help="How the controllers reach their PLCs. With --update: new ones.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The first PLC's port, or the broker's. The rest lie above it.")
    ] = None,
    update: Annotated[
        Path | None,
        typer.Option(
            metavar="SITE", help="Keep this site file's numbers, tags and comments, and add to them."
        ),
    ] = None,
    state_dir: Annotated[
        Path,
        typer.Option(
            envvar="CELLCTL_STATE_DIR",
            help="With --update: the controllers' folder, to follow steps that move.",
        ),
    ] = DEFAULT_STATE_DIR,
) -> None:
    """Print a site file to edit. As printed, it fits `cellctl plant` on this computer."""
    if update is not None:
        text = _updated(load_cell(cell_file), update, state_dir, link, port)
    elif link is None:
        raise InputError(
            f"--link: missing. Use one of {', '.join(KINDS)}, or --update a site file that you have."
        )
    else:
        text = site_text(load_cell(cell_file), link, KINDS[link].usual_port if port is None else port)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.


def _updated(cell: Cell, path: Path, state_dir: Path, link: LinkName | None, port: int | None) -> str:
    from cellctl.runtime.accepted import last_accepted
    from cellctl.runtime.preview import journals_in
    from cellctl.site.file import load_site
    from cellctl.site.update import updated_site

    if path.is_file() and not path.stat().st_size:
        raise InputError(
            f"--update: {path} is empty. A shell empties the file after > first, so print to another name."
            " Each controller has a copy of it in NAME.accepted, in its state folder."
        )
    if state_dir != DEFAULT_STATE_DIR and not state_dir.is_dir():
        raise InputError(
            f"--state-dir: there is no folder {state_dir}. Name the one that the controllers use."
        )
    if port is not None and not 0 < port < 2**16:
        raise InputError(f"--port: there is no port {port}. Keep it within 1 to 65535.")
    old = load_site(path)
    accepted = {
        name: last_accepted(it, old.folder, cell)
        for name, it in journals_in(state_dir, cell, retired=False).items()
    }
    memories = {name: it.memory(cell) for name, it in accepted.items() if it is not None}
    text, notes = updated_site(cell, old, memories, link, port)
    for note in notes:
        print(printable(note), file=sys.stderr)
    return text
