"""What all kinds of workbook have: several worksheets, merged cells, errors and time cells."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import PurePath

from cellctl.cell.limits import MOST_SHEET_CELLS
from cellctl.cell.names import printable
from cellctl.errors import InputError
from cellctl.sheets.columns.values import looks_numeric
from cellctl.sheets.files.grid import Entry, Notes, Sheet, too_large


def chosen(
    visible: Mapping[str, bool], path: PurePath, wanted: str | None, notes: Notes
) -> Iterator[tuple[str, str]]:
    """The worksheet called `wanted`, or else all that are not hidden, each with its name for messages."""
    titles = [title for title in visible if wanted is None or title.strip().casefold() == wanted.casefold()]
    if not titles:
        message = f'{path} has no worksheet "{wanted}". Give --worksheet one of: {", ".join(visible)}.'
        raise InputError(printable(message))
    for title in titles:
        if wanted is None and not visible[title]:
            notes.add(f"{path}: ignored hidden worksheets", title)
        else:
            yield title, printable(f'{path}, worksheet "{title}"') if len(visible) > 1 else str(path)


def with_merged(sheet: Sheet, areas: Iterable[Sequence[int]]) -> Sheet:
    """A merged value holds for all of its rows. Only a number holds across: text there is a title."""
    numbers = [row.number for row in sheet.rows]
    copies: dict[int, dict[int, Entry]] = defaultdict(dict)
    room = MOST_SHEET_CELLS
    for left, top, right, bottom in areas:
        rows = sheet.rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if not rows or rows[0].number != top or not (entry := rows[0].at(left - 1)).text:
            continue
        columns = range(left - 1, right if looks_numeric(entry) and len(rows[0].filled) > 1 else left)
        if (room := room - len(rows) * columns.stop) < 0:
            raise too_large(sheet.source)
        for row in rows:
            copies[row.number] |= dict.fromkeys(columns[row.number == top :], entry._replace(copied=True))
    return replace(sheet, rows=[row.with_entries(copies.get(row.number, {})) for row in sheet.rows])


def error_entry(error: str) -> Entry:
    return Entry(error, problem=f"Excel shows the error {error} here. Mend its formula.")


def time_entry(value: date | time | timedelta, shown: str) -> Entry:
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, datetime) and value < datetime(1900, 2, 28) and not re.search("[dy]", shown):
        value -= datetime(1899, 12, 31)  # A day or more, in a format that hides the days.
    if not isinstance(value, timedelta):
        problem = "Excel has made a date of this. Format the column as numbers or text, and type it again."
        return Entry(str(value).partition(".")[0].removesuffix(" 00:00:00"), problem=problem)
    minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{'0' * (seconds < 10)}{seconds:g}"
    return Entry(text, value.total_seconds(), "h:mm:ss" if "s" in shown else "h:mm")
