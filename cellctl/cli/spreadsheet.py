"""CSV that a spreadsheet opens rightly: users' text stays text, whole and in one cell."""

import re
from collections.abc import Iterable
from typing import BinaryIO

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEEDS_QUOTES = re.compile('[,;\t"\r\n]')
"""In some languages Excel splits at a semicolon or a tab, which the csv module would not quote."""


def text_cell(value: object) -> str:
    """None is an empty cell, and a number stays a number."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    return f"'{value}" if risky else value


def write_csv(file: BinaryIO, rows: Iterable[Iterable[object]], *, marked: bool) -> None:
    """In UTF-8, row by row. Excel knows that only if it is `marked`, but a script may trip over the mark."""
    if marked:
        file.write("\ufeff".encode())
    for row in rows:
        file.write((",".join(_quoted(text_cell(value)) for value in row) + "\r\n").encode(errors="replace"))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
