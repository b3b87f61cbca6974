"""Excel workbooks (xlsx), unpacked within limits before openpyxl sees them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time, timedelta
from itertools import repeat
from pathlib import PurePath
from typing import Any

import openpyxl

from cellctl.cell.limits import MOST_SHEET_CELLS, MOST_UNPACKED_BYTES
from cellctl.cell.names import printable
from cellctl.errors import InputError
from cellctl.sheets.files.grid import BLANK, Entry, Notes, Sheet, kept_rows, too_large, typed
from cellctl.sheets.files.worksheets import chosen, error_entry, time_entry
from cellctl.sheets.files.xlsx_layout import Layouts

_MOST_MEMBERS = 2_000
_MOST_OTHER_TAGS = 500_000
"""In styles and the like, each of which costs openpyxl far more than a cell does."""
_UNCALCULATED = "this formula has no stored result. Open the file in Excel or LibreOffice and save it again."


def read_xlsx(data: bytes, path: PurePath, wanted: str | None, notes: Notes) -> list[Sheet]:
    """The worksheet called `wanted`, or else all that are not hidden."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(_sheets(_unpacked(data, str(path)), path, wanted, notes))
    except InputError:
        raise
    except Exception as error:  # A damaged file makes zipfile and openpyxl raise nearly anything.
        raise InputError(
            f"{path}: this can't be read as an Excel workbook ({printable(str(error), 200)})."
            " Save it again as .xlsx or CSV."
        ) from None


def _unpacked(data: bytes, source: str) -> bytes:
    """The same archive without compression. It may lie about its sizes, so no more than those is unpacked."""
    unpacked, tags, cells = io.BytesIO(), {True: 0, False: 0}, 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(unpacked, "w") as copy:
        members = archive.infolist()
        if len(members) > _MOST_MEMBERS or sum(it.file_size for it in members) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{source}: this workbook unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MB"
                f" or {_MOST_MEMBERS:,} files. Copy the rows and columns that are needed into a new one."
            )
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in a way that Excel never uses")
            with archive.open(member) as file:
                content = file.read(member.file_size)
            if not re.search(r"/media/|calcChain", member.filename):
                tags[bool(re.search("sheets/|[sS]trings", member.filename))] += content.count(b"<")
                cells += content.count(b"<c ") + content.count(b"<c>") + content.count(b"<c/")
            if (
                cells > MOST_SHEET_CELLS
                or tags[True] > 5 * MOST_SHEET_CELLS
                or tags[False] > _MOST_OTHER_TAGS
            ):
                raise too_large(source)
            copy.writestr(member.filename, content)
    return unpacked.getvalue()


def _sheets(data: bytes, path: PurePath, wanted: str | None, notes: Notes) -> Iterator[Sheet]:
    def load(results: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=results, keep_links=False))

    # openpyxl gives a formula or its result, never both, and without the formula a missing result is a blank.
    has_formulas = re.search(rb"<(?:\w+:)?f[ >/]", data) is not None
    with load(True) as results, load(False) as formulas:
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in results.worksheets}
        cells, layouts = 0, Layouts(data)
        for title, source in chosen(visible, path, wanted, notes):
            written = _cells(formulas[title]) if has_formulas else repeat(None)
            rows = (
                [
                    _entry(cell, formula, layouts.is_stale)
                    for cell, formula in zip(row, other or row, strict=True)
                ]
                for row, other in zip(_cells(results[title]), written, strict=False)
            )
            sheet = layouts.applied(Sheet(source, (title, path.stem), kept_rows(rows, source)), notes)
            cells += sum(len(row.entries) for row in sheet.rows)
            if cells > MOST_SHEET_CELLS:
                raise too_large(str(path))
            yield sheet


def _cells(worksheet: Any) -> Any:
    # Some programs state a wrong size, which would cut rows off.
    worksheet.reset_dimensions()
    return worksheet.iter_rows()


def _entry(cell: Any, formula: Any, is_stale: bool) -> Entry:
    # A program that can't calculate stores a zero, and asks Excel to calculate when it opens the file.
    is_missing = (cell.value is None and cell.data_type != "str") or (is_stale and cell.value == 0)
    entry = Entry("=", problem=_UNCALCULATED) if is_missing and formula.data_type == "f" else _content(cell)
    return entry._replace(struck=True) if cell.value is not None and cell.font.strike else entry


def _content(cell: Any) -> Entry:
    value = cell.value
    if value is None:
        return BLANK
    if cell.data_type == "e":
        return error_entry(value)
    if isinstance(value, str | bool):
        return typed(str(value))
    shown = cell.number_format.split(";")[0]
    if isinstance(value, date | time | timedelta):
        return time_entry(value, re.sub(r'"[^"]*"|\\.|\[\$[^\]]*\]', "", shown).lower())
    literal = "".join(a + b for a, b in re.findall(r'"([^"]*)"|\\(.)', shown)).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return Entry(f"{100 * value:.15g}%", 100.0 * value, "%")
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return Entry(text.zfill(len(shown)) if set(shown) == {"0"} else text, float(value), literal)
