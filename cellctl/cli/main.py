"""The `cellctl` command. Only the subcommand asked for is imported."""

import gc
import os
import sys
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from cellctl.errors import CellctlError

_OWN_COMMANDS = {
    "check": "cellctl.cli.check:check",
    "balance": "cellctl.cli.balance:balance",
    "import": "cellctl.cli.import_sheet:import_sheet",
    "site": "cellctl.cli.site:site",
    "probe": "cellctl.cli.probe:probe",
    "plc": "cellctl.cli.plc:plc",
    "try": "cellctl.cli.try_machine:try_machine",
    "certificate": "cellctl.cli.certificate:certificate",
    "changes": "cellctl.cli.changes:changes",
    "run": "cellctl.cli.run:run",
    "send-orders": "cellctl.cli.send_orders:send_orders",
    "log": "cellctl.cli.log:log",
    "report": "cellctl.cli.report:report",
    "learn": "cellctl.cli.learn:learn",
    "replay": "cellctl.cli.replay:replay",
    "deploy": "cellctl.cli.deploy:deploy",
    "schema": "cellctl.cli.schema:schema",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cellctl {version('cellctl')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Decide changeovers for shared machines, live. Start with `cellctl demo`."""


def build_app(arguments: list[str]) -> typer.Typer:
    commands = {point.name: point.value for point in entry_points(group="cellctl.commands")} | _OWN_COMMANDS
    commands = dict(sorted(commands.items(), key=lambda command: command[0] != "demo"))
    if arguments and arguments[0] in commands:
        commands = {arguments[0]: commands[arguments[0]]}
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name, target in commands.items():
        module, _, attribute = target.partition(":")
        command = getattr(import_module(module), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    try:
        gc.disable()  # What is imported stays for good, so no collection need walk it, then or later.
        app = build_app(sys.argv[1:])
        gc.freeze()
        gc.enable()
        app(prog_name="cellctl")
    except CellctlError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:  # During the imports; later, Typer does the same.
        sys.exit(130)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
