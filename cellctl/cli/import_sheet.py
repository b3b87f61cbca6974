"""`cellctl import`."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

import typer

from cellctl.cli.options import duration_s
from cellctl.errors import InputError, suggestion


def import_sheet(
    sheet: Annotated[Path, typer.Argument(metavar="SHEET", help="Routings, one step a row: CSV or xlsx.")],
    changeovers: Annotated[
        list[Path] | None,
        typer.Option(metavar="SHEET", help="Changeover matrices or lists. May be repeated."),
    ] = None,
    parts: Annotated[
        list[Path] | None,
        typer.Option(metavar="SHEET", help="Demands or a bill of materials, kept apart. May be repeated."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=HEADER", help="What a column holds, as in time=Takt or time=D."),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=UNIT", help="A column's unit, as in time=s, setup=min or demand=/week."),
    ] = None,
    demand: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[PART=]RATE", help="One part's demand, or that of each finished part without one."
        ),
    ] = None,
    setup: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The setup of each step that has none.")
    ] = None,
    changeover_machine: Annotated[
        str | None, typer.Option(metavar="MACHINE", help="The machine of a matrix that names none.")
    ] = None,
    worksheet: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The worksheet with the routings, if several have some."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark, where 1,500 leaves it open.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The code page of files that are not Unicode, as in cp1250."),
    ] = None,
) -> None:
    """Print a cell file made from spreadsheets. What was ignored or assumed goes to standard error."""
    from cellctl.cell.names import tidy
    from cellctl.cell.sheets.columns import CHANGEOVER_HEADERS, MEASURED, ROUTING_HEADERS
    from cellctl.cell.sheets.convert import convert
    from cellctl.cell.sheets.grid import Choices, Notes
    from cellctl.cell.sheets.measures import measure

    choices = Choices(
        worksheet=worksheet,
        encoding=encoding,
        decimal=None if decimal is None else "." if decimal == "point" else ",",
        columns=_by_role("--column", column, ROUTING_HEADERS | CHANGEOVER_HEADERS),
        units=_by_role("--unit", unit, MEASURED),
        demands={tidy(text.rpartition("=")[0]): text.rpartition("=")[2] for text in demand or ()},
        setup_s=None if setup is None else duration_s("--setup", setup, zero_allowed=True),
        changeover_machine=changeover_machine and tidy(changeover_machine),
    )
    for role, text in choices.units.items():
        if measure(text) is None:
            raise InputError(
                f'--unit {role}: "{text}" is not a known unit. Use one such as s, min, /h, mm:ss or %.'
            )
    notes = Notes()
    try:
        text = convert(sheet, changeovers or (), parts or (), choices, notes)
    finally:
        # An ignored column often explains the error that follows it.
        for line in notes.lines():
            print(line, file=sys.stderr)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.


def _by_role(flag: str, texts: list[str] | None, roles: Collection[str]) -> dict[str, str]:
    found = {}
    for text in texts or ():
        role, equals, value = (piece.strip() for piece in text.partition("="))
        if not equals:
            raise InputError(f'{flag}: "{text}" names no role. Write it as {flag} "time={text}".')
        if role.lower() not in roles:
            raise InputError(f'{flag}: "{role}" is not a role. {suggestion(role, roles)}')
        found[role.lower()] = value
    return found
