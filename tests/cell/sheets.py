"""Sheets for the import's tests, and the figures in what it makes of them."""

import io

import openpyxl

from cellctl.cell.load import parse_cell
from cellctl.cell.sheets.convert import convert
from cellctl.cell.sheets.grid import Choices, Notes
from tests.support.commands import ROOT

SHEETS = ROOT / "examples" / "sheets"
ROUTINGS = (SHEETS / "routings.csv").read_text()
MATRIX = (SHEETS / "changeovers.csv").read_text()
# For each operation: its machine, seconds a piece, seconds of setup and pieces an hour.
FIGURES = {
    "Bracket.1": ("Laser", 21.5, 360, 60),
    "Bracket.2": ("Press brake", 18, 750, 60),
    "Bracket.3": ("Deburr", 14, 120, 60),
    "Bracket.4": ("Press brake", 9.5, 480, 60),
    "Hinge.1": ("Laser", 16, 360, 90),
    "Hinge.2": ("Press brake", 12.5, 900, 90),
    "Hinge.3": ("Deburr", 20, 120, 90),
}
CHANGEOVERS_S = {("Bracket.1", "Hinge.1"): 240, ("Hinge.1", "Bracket.1"): 540}


def figures(cell):
    return {
        name: (it.machine, round(it.time_s, 5), round(it.setup_s, 5), round(it.rate_per_s * 3600, 5))
        for name, it in cell.operations.items()
    }


def imported(folder, routings, changeovers=None, parts=None, **choices):
    """The cell, and what was said about it."""

    def saved(name, content):
        if content is None:
            return []
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return [folder / name]

    notes = Notes()
    others = [
        [folder / "r"] if it is routings else saved(n, it) for n, it in (("c", changeovers), ("p", parts))
    ]
    text = convert(*saved("r", routings), *others, Choices(**choices), notes)
    return parse_cell(text), "\n".join(notes.lines())


def rows_of(text):
    return [
        [float(it) if it.replace(".", "").isdigit() else it or None for it in line.split(",")]
        for line in text.splitlines()
    ]


def workbook(**worksheets):
    """A value may come with its number format, as a pair."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in worksheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                value, shown = value if isinstance(value, tuple) else (value, None)
                cell = sheet.cell(number, column, value)
                cell.number_format = shown or cell.number_format
    book.save(file := io.BytesIO())
    return file.getvalue()
