"""`cellctl run`."""

import gc
import signal
import sys
from typing import Annotated

import typer

from cellctl.cli.options import DEFAULT_STATE_DIR, CellArgument, SiteOption, StateDirOption


def run(
    cell_file: CellArgument,
    site: SiteOption,
    machine: Annotated[str, typer.Option(help="The machine to control.", show_default=False)],
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    metrics: Annotated[
        str | None,
        typer.Option(
            envvar="CELLCTL_METRICS",
            metavar="[HOST:]PORT",
            help="Serve /metrics, /healthz and /readyz here. Without a host, to this computer only.",
        ),
    ] = None,
    fall_back: Annotated[
        bool,
        typer.Option("--fall-back", help="If the files must be refused, start from the last accepted ones."),
    ] = False,
) -> None:
    """Control one machine until SIGTERM. SIGHUP reloads the cell file and the site file."""
    # Until the scan loop takes these over, a reload has nothing to replace and a stop nothing to tidy.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    gc.disable()  # Until everything is loaded, which is quicker without it.
    from cellctl.links.listen import parse_listen_address
    from cellctl.runtime.config import Files
    from cellctl.runtime.service import run_controller

    address = None if metrics is None else parse_listen_address("--metrics", metrics)
    run_controller(Files(cell_file, site, machine), state_dir, address, fall_back)
