"""Workbooks other than xlsx. calamine gives their values, but not their formats."""

import os
import pickle
import re
import subprocess
import sys
from datetime import date, time, timedelta
from pathlib import Path, PurePath
from typing import Any

from cellctl.cell.limits import MOST_SHEET_CELLS
from cellctl.errors import InputError
from cellctl.sheets.files.grid import Entry, Notes, Sheet, kept_rows, too_large, typed
from cellctl.sheets.files.worksheets import chosen, error_entry, time_entry, with_merged

_LONGEST_S = 60
_REFUSALS = {
    "password": "this workbook is protected by a password. Save a copy without one.",
    "damaged": "this can't be read as a workbook. Save it again as .xlsx or CSV.",
}


def read_other_workbook(
    data: bytes, kind: str, path: PurePath, wanted: str | None, notes: Notes
) -> list[Sheet]:
    """`kind` is xls, xlsb or ods."""
    script = Path(__file__).with_name("calamine_process.py")
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, kind, str(MOST_SHEET_CELLS)],
            input=data,
            capture_output=True,
            timeout=_LONGEST_S,
            env=os.environ | {"RUST_BACKTRACE": "0"},
        )
    except subprocess.TimeoutExpired:
        raise too_large(str(path)) from None
    if re.search(rb"MemoryError|memory allocation", done.stderr):
        raise too_large(str(path))
    found = "damaged" if done.returncode else pickle.loads(done.stdout)
    if isinstance(found, str):
        raise InputError(f"{path}: {_REFUSALS[found]}")
    unseen = (
        "number formats, merged cells and struck rows" if kind == "ods" else "number formats and struck rows"
    )
    notes.add(f"{path}: {unseen} are not seen in an .{kind} file. If they matter, save it as .xlsx")
    contents, sheets = {title: rest for title, _, *rest in found}, []
    for title, source in chosen({title: visible for title, visible, *_ in found}, path, wanted, notes):
        rows, merged = contents[title]
        sheet = Sheet(source, (title, path.stem), kept_rows((list(map(_entry, it)) for it in rows), source))
        sheets.append(with_merged(sheet, [(b + 1, a + 1, d + 1, c + 1) for (a, b), (c, d) in merged]))
    return sheets


def _entry(value: Any) -> Entry:
    if isinstance(value, list):
        return error_entry(*value)
    if isinstance(value, str) and (length := re.fullmatch(r"PT(\d{1,6})H(\d\d)M(\d\d(?:\.\d+)?)S", value)):
        value = timedelta(hours=int(length[1]), minutes=int(length[2]), seconds=float(length[3]))
    if isinstance(value, str | bool):
        return typed(str(value))
    if isinstance(value, date | time | timedelta):
        # 12:30 may have been typed for minutes and seconds, unless it has seconds or no hours.
        plain = re.fullmatch(r"0?0:.*|.*:(?!00$)[\d.]+", str(value))
        return time_entry(value, "h:mm:ss" if plain or isinstance(value, timedelta) else "h:mm")
    return Entry(f"{value:.15g}", float(value), format_unknown=True)
