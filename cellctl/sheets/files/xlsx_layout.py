"""A workbook's merged cells and hidden rows, which openpyxl does not give when it reads row by row."""

import io
import posixpath
import re
import zipfile

from openpyxl.utils.cell import range_boundaries
from openpyxl.xml.functions import fromstring

from cellctl.sheets.files.grid import Notes, Sheet
from cellctl.sheets.files.worksheets import with_merged

# A worksheet may hold 100 MB, so it is searched rather than parsed a third time. No text has a bare "<".
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([$A-Za-z]+\d+:[$A-Za-z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*?\shidden=["'](?:1|true))[^<>]*?\sr=["'](\d+)""")


class Layouts:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        book = next((it for it in self._targets("").values() if "workbook" in it.lower()), "xl/workbook.xml")
        targets, root = self._targets(book), fromstring(self._archive.read(book))
        self.is_stale = any(it.get("fullCalcOnLoad") in ("1", "true") for it in root.iterfind("{*}calcPr"))
        self._members = {
            sheet.get("name"): targets.get(value, "")
            for sheet in root.iterfind(".//{*}sheet")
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
        content = self._archive.read(self._members[sheet.titles[0]])
        numbers = [row.number for row in sheet.rows]
        for number in sorted({int(it) for it in _HIDDEN.findall(content)}.intersection(numbers)):
            notes.add(f"{sheet.source}: hidden rows are read like the others", number)
        areas = (range_boundaries(it.decode()) for it in _MERGED.findall(content))
        return with_merged(sheet, ([it or 0 for it in area] for area in areas))
