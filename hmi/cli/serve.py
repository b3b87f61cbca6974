"""`cellctl hmi`."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from cellctl.cli.options import DEFAULT_STATE_DIR, CellArgument, SiteOption, StateDirOption
from cellctl.errors import InputError

TOKEN_VARIABLE = "CELLCTL_HMI_TOKEN"
_SHORTEST_TOKEN = 16


def serve(
    cell_file: CellArgument,
    site_file: SiteOption,
    host: Annotated[
        str,
        typer.Option(help="The address to listen on. Beyond loopback it needs accounts, and TLS or a proxy."),
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65_535, help="The port to listen on.")] = 8080,
    state_dir: StateDirOption = DEFAULT_STATE_DIR,
    tls_cert: Annotated[Path | None, typer.Option(help="The server's certificate, as PEM.")] = None,
    tls_key: Annotated[
        Path | None, typer.Option(help="Its key, unless the certificate's file has it.")
    ] = None,
    proxy: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="The address or network of a proxy that adds TLS."),
    ] = None,
) -> None:
    """Serve the operator's screens. SIGHUP reloads the cell file."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until the service can take it.
    from cellctl.runtime.logs import configure_logs
    from cellctl.site.file import load_site
    from hmi.access.exposure import checked_exposure
    from hmi.service import run_hmi

    exposure = checked_exposure(host, port, tls_cert, tls_key, proxy or [])
    token = os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and (len(token) < _SHORTEST_TOKEN or not exposure.local):
        raise InputError(
            f"{TOKEN_VARIABLE} is for a demo on loopback, and needs {_SHORTEST_TOKEN} random characters."
            " Unset it, and use `cellctl accounts`."
        )
    configure_logs()
    run_hmi(cell_file, load_site(site_file), exposure, state_dir, token)
