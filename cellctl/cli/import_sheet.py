"""`cellctl import`."""

import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from cellctl.cli.options import duration_s


def import_sheet(
    sheet: Annotated[
        Path, typer.Argument(metavar="SHEET", help="Routings, one step a row: CSV or a workbook.")
    ],
    changeovers: Annotated[
        list[Path] | None,
        typer.Option(metavar="SHEET", help="Changeover matrices or lists. May be repeated."),
    ] = None,
    parts: Annotated[
        list[Path] | None,
        typer.Option(metavar="SHEET", help="Demands or a bill of materials, kept apart. May be repeated."),
    ] = None,
    for_orders: Annotated[
        bool, typer.Option("--for-orders", help="Make a cell that runs on orders, with tools and no demand.")
    ] = False,
    update: Annotated[
        Path | None,
        typer.Option(
            metavar="CELL", help="Print this cell file with the sheets' figures, and all else kept."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=HEADER", help="What a column holds, as in time=Takt or time=D."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="HEADER", help="A column that changes nothing.")
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=UNIT", help="A column's unit, as in time=s or demand=/week. Or Box=12."),
    ] = None,
    blank: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=VALUE", help="What a step's blank means, as in batch=above or batch=1."),
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="ROWS", help="Rows to leave out, as in Status=Obsolete, 7, 7-9 or struck."),
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROWS", help="Rows that count, though they look like totals or are struck through."
        ),
    ] = None,
    repeats: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HOW",
            help="Several rows for one thing: step=either|first|all, demand=add|mean, component=add|once.",
        ),
    ] = None,
    near_names: Annotated[
        Literal["same", "apart"] | None, typer.Option(help="Whether names such as 123 and 00123 are one.")
    ] = None,
    component_demand: Annotated[
        Literal["extra", "total"] | None,
        typer.Option(help="Whether a component's demand comes on top of what assemblies take."),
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
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        typer.Option(help="Day or month first, where 01/02/2027 leaves it open."),
    ] = None,
    first_week: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="When the first week begins, if weeks have no year."
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The code page of files that are not Unicode, as in cp1250."),
    ] = None,
) -> None:
    """Print a cell file made from spreadsheets. What was understood goes to standard error."""
    from cellctl.cell.load import load_cell
    from cellctl.cell.names import tidy
    from cellctl.sheets.answers import Answers, import_choices
    from cellctl.sheets.convert import convert
    from cellctl.sheets.files.grid import Notes

    answers = Answers(
        column=column or [],
        unit=unit or [],
        skip=skip or [],
        keep=keep or [],
        near_names=near_names,
        decimal=decimal,
        date_order=date_order,
        first_week=first_week.date() if first_week else None,
        encoding=encoding,
    )
    choices = replace(
        import_choices(answers, blank or [], repeats or []),
        worksheet=worksheet,
        for_orders=for_orders,
        ignored=[tidy(text) for text in ignore or ()],
        component_demand=component_demand,
        demands={tidy(text.rpartition("=")[0]): text.rpartition("=")[2] for text in demand or ()},
        setup_s=None if setup is None else duration_s("--setup", setup, zero_allowed=True),
        changeover_machine=changeover_machine and tidy(changeover_machine),
        command=sys.argv[2:],
    )
    notes = Notes()
    try:
        text = convert(
            sheet, changeovers or (), parts or (), choices, notes, load_cell(update) if update else None
        )
    finally:
        # An ignored column often explains the error that follows it.
        for line in notes.lines():
            print(line, file=sys.stderr)
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8, whatever the terminal's code page.
