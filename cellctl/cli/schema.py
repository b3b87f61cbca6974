"""`cellctl schema`."""

from importlib.metadata import entry_points
from typing import Annotated, Literal

import typer

from cellctl.cli.options import print_json


def schema(
    kind: Annotated[Literal["cell", "site", "scenario"], typer.Argument(help="The kind of file.")],
) -> None:
    """Print a file's JSON Schema, with which an editor completes and checks keys as you type."""
    from cellctl.cell.json_schema import json_schema

    # The scenario belongs to the simulators, which the controller's package may not import.
    model = entry_points(group="cellctl.schemas")[kind].load()
    print_json(json_schema(model, f"cellctl {kind} file"))
