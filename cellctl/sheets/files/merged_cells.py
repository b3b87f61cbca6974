"""A workbook's merged cells and hidden rows, which openpyxl does not give when it reads row by row."""

import io
import posixpath
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import replace

from openpyxl.utils.cell import range_boundaries
from openpyxl.xml.functions import fromstring

from cellctl.cell.limits import MOST_SHEET_CELLS
from cellctl.sheets.columns.values import looks_numeric
from cellctl.sheets.files.grid import Entry, Notes, Sheet, too_large

# A worksheet may hold 100 MB, so it is searched rather than parsed a third time. No text has a bare "<".
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([$A-Za-z]+\d+:[$A-Za-z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*?\shidden=["'](?:1|true))[^<>]*?\sr=["'](\d+)""")


class Layouts:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        book = next((it for it in self._targets("").values() if "workbook" in it.lower()), "xl/workbook.xml")
        targets = self._targets(book)
        self._members = {
            sheet.get("name"): targets.get(value, "")
            for sheet in fromstring(self._archive.read(book)).iterfind(".//{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        }

    def _targets(self, member: str) -> dict[str, str]:
        folder, name = posixpath.split(member)
        links = fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            it.attrib["Id"]: posixpath.normpath(posixpath.join(folder, it.attrib["Target"])).lstrip("/")
            for it in links
        }

    def applied(self, sheet: Sheet, notes: Notes) -> Sheet:
        """A merged value holds for all of its rows. Only a number holds across: text there is a title."""
        content = self._archive.read(self._members[sheet.titles[0]])
        numbers = [row.number for row in sheet.rows]
        for number in sorted({int(it) for it in _HIDDEN.findall(content)}.intersection(numbers)):
            notes.add(f"{sheet.source}: hidden rows are read like the others", number)
        copies: dict[int, dict[int, Entry]] = defaultdict(dict)
        room = MOST_SHEET_CELLS
        for area in _MERGED.findall(content):
            left, top, right, bottom = (it or 0 for it in range_boundaries(area.decode()))
            rows = sheet.rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
            if not rows or rows[0].number != top or not (entry := rows[0].at(left - 1)).text:
                continue
            columns = range(left - 1, right if looks_numeric(entry) and len(rows[0].filled) > 1 else left)
            if (room := room - len(rows) * columns.stop) < 0:
                raise too_large(sheet.source)
            for row in rows:
                copies[row.number] |= dict.fromkeys(columns[row.number == top :], entry._replace(copied=True))
        return replace(sheet, rows=[row.with_entries(copies.get(row.number, {})) for row in sheet.rows])
