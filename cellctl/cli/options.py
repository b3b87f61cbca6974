"""Arguments and output that several commands share."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellctl.cell.units import parse_duration
from cellctl.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

CellArgument = Annotated[Path, typer.Argument(metavar="CELL", help="The cell file.", show_default=False)]
SiteOption = Annotated[Path, typer.Option("--site", help="The site file.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
StateDirOption = Annotated[
    Path, typer.Option("--state-dir", envvar="CELLCTL_STATE_DIR", help="The folder for what must be kept.")
]
DEFAULT_STATE_DIR = Path("state")


def duration_s(flag: str, text: str, *, zero_allowed: bool = False) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if seconds == 0 and not zero_allowed:
        raise InputError(f'{flag}: zero is not possible here. Give a time above zero, such as "8 h".')
    return seconds


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def console(*, stderr: bool = False) -> "Console":
    """A console that shows users' names as they are, and does not squeeze tables sent to a file."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)
