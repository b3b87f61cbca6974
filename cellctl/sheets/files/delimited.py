"""CSV files, with commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import PurePath

from cellctl.cell.limits import MOST_SHEET_CELLS
from cellctl.cell.text import decode, first_accented
from cellctl.errors import InputError
from cellctl.sheets.files.grid import Entry, Notes, Sheet, kept_rows, letters, too_large, typed

_END = "\x1a"
"""A last row of our own. If it does not come back as a row, a quote was left open."""


def read_delimited(data: bytes, path: PurePath, code_page: str | None, notes: Notes) -> Sheet:
    source = str(path)
    text, encoding, guessed = decode(data, source, code_page)
    remedy = (
        f'; if "{first_accented(text)[1]}" looks wrong, give --encoding with one such as cp1250 or cp1251'
    )
    notes.add(f"{source}: read as {encoding}{remedy * guessed}")
    declared = re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text, re.IGNORECASE)
    if declared and declared[1] != '"':
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;|,", key=lambda candidate: _evidence(text[:200_000], candidate))
    if text.count(delimiter) > MOST_SHEET_CELLS:
        raise too_large(source)
    return Sheet(source, (path.stem,), kept_rows(_rows(text, delimiter, source), source), delimiter)


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _evidence(text: str, delimiter: str) -> float:
    found = 0
    with suppress(csv.Error):
        for fields in islice(_reader(text, delimiter), 200):
            found += max(0, len(fields) - 1)
    # Commas also stand in numbers and in names.
    return found / 2 if delimiter == "," else found


def _rows(text: str, delimiter: str, source: str) -> Iterator[list[Entry]]:
    number = 1
    try:
        for fields in _reader(f"{text}\n{_END}", delimiter):
            if fields == [_END]:
                return
            for column, field in enumerate(fields):
                if "\n" in field and (_END in field or field.count(delimiter) >= max(3, len(fields) - 1)):
                    raise InputError(
                        f"{source}, row {number}, column {letters(column)}: a quote opens here and takes in"
                        " the rows below. Close it or remove it."
                    )
            # ="0012" is how exporters keep Excel from dropping a part number's zeros.
            yield [typed(it[2:-1] if it.startswith('="') and it.endswith('"') else it) for it in fields]
            number += 1
    except csv.Error:
        raise InputError(
            f"{source}, row {number}: a cell is far too long. Look for a quote that is not closed."
        ) from None
