"""Sheets for the import's tests, and the figures in what it makes of them."""

import io
import re
import shlex
from contextlib import chdir
from functools import cache
from typing import NamedTuple

import openpyxl
import typer
from typer.testing import CliRunner

from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.cli.import_sheet import import_sheet
from cellctl.errors import InputError
from cellctl.sheets.choices import Choices
from cellctl.sheets.convert import convert
from cellctl.sheets.files.grid import Notes
from tests.support.commands import ROOT

SHEETS = ROOT / "examples" / "sheets"
SAMPLES = ROOT / "tests" / "sheets" / "samples"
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


class Outcome(NamedTuple):
    cell: Cell | None
    said: str
    question: str

    @property
    def offers(self):
        """The flags in the question, in their order."""
        return re.findall(r"""--[a-z-]+ (?:"[^"]*"|'[^']*'|[^\s;,]*[^\s;,.])""", self.question)


@cache
def _app():
    app = typer.Typer()
    app.command()(import_sheet)
    return app


def run(folder, arguments, **files):
    """`cellctl import` in this process, with its arguments as they would be typed."""
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with chdir(folder):
        result = CliRunner().invoke(_app(), shlex.split(arguments))
    if isinstance(result.exception, InputError):
        assert not result.stdout
        return Outcome(None, result.stderr, str(result.exception))
    if result.exception:
        raise result.exception
    return Outcome(parse_cell(result.stdout), result.stderr, "")


def answered(folder, arguments, answer, **files):
    """The cell, with no question if there is no answer, and otherwise after the question that offers it."""
    outcome = run(folder, arguments, **files)
    if answer:
        assert re.search(r", row \d+, column [A-Z]+", outcome.question), outcome.question or outcome.said
        assert set(Outcome(None, "", answer).offers) <= set(outcome.offers), outcome.question
        outcome = run(folder, f"{arguments} {answer}")
    assert not outcome.question, outcome.question
    return outcome.cell


def rows_of(text):
    return [
        [float(it) if it.replace(".", "").isdigit() else it or None for it in line.split(",")]
        for line in text.splitlines()
    ]


def workbook(merged=(), **worksheets):
    """A value may come with its number format, as a pair. `merged` are areas of the last worksheet."""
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
    for area in merged:
        sheet.merge_cells(area)
    book.save(file := io.BytesIO())
    return file.getvalue()
