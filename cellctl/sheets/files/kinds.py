"""A file's sheets, by what it holds, since exporters give nearly anything the ending .xls."""

import re
from pathlib import Path, PurePath
from typing import NamedTuple

from cellctl.cell.names import printable
from cellctl.cell.text import check_size, read_bytes
from cellctl.errors import InputError
from cellctl.sheets.choices import Choices
from cellctl.sheets.files.delimited import read_delimited
from cellctl.sheets.files.grid import Notes, Sheet
from cellctl.sheets.files.other_workbooks import read_other_workbook

_WORKBOOKS = {
    "xls": rb"\xd0\xcf\x11\xe0",
    "ods": rb"PK\x03\x04.*META-INF/manifest\.xml",
    "xlsb": rb"PK\x03\x04.*xl/workbook\.bin",
    "xlsx": rb"PK\x03\x04",
}
_OTHER_KINDS = {
    rb"<\?xml.*opendocument": "a flat OpenDocument file (.fods)",
    rb"<\?xml.*schemas-microsoft-com:office:spreadsheet": "an XML spreadsheet of Excel 2003",
    rb"MIME-Version:": "a web archive (MHTML)",
    rb"(?=<).*<(?:html|table)\b": "a web page (HTML), whatever its name says",
    rb"<\?xml": "an XML file",
}


class File(NamedTuple):
    """From a disk or from an upload."""

    name: str
    data: bytes

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(str(path), read_bytes(path))


def read_sheets(file: File, worksheet: str | None, choices: Choices, notes: Notes) -> list[Sheet]:
    """Those that are not empty."""
    path = PurePath(printable(file.name, 300))
    check_size(file.data, str(path))
    if found := [it for it in _sheets(file.data, path, worksheet, choices, notes) if it.rows]:
        return found
    raise InputError(f"{path}: there is nothing in it. Check that it is the right file.")


def _sheets(
    data: bytes, path: PurePath, worksheet: str | None, choices: Choices, notes: Notes
) -> list[Sheet]:
    # Without its zeros and its mark, the start of a UTF-16 file reads like any other.
    start = data[:8000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, start, re.DOTALL | re.IGNORECASE):
            raise InputError(f"{path}: this is {kind}. Save it as .xlsx or CSV, from Excel or LibreOffice.")
    if start.startswith(b"%PDF"):
        raise InputError(f"{path}: this is a PDF. Export the list as .xlsx or CSV.")
    if ending := next((it for it, pattern in _WORKBOOKS.items() if re.match(pattern, data, re.DOTALL)), None):
        if ending != "xlsx":
            return read_other_workbook(data, ending, path, worksheet, notes)
        from cellctl.sheets.files.xlsx import read_xlsx

        return read_xlsx(data, path, worksheet, notes)
    if worksheet is not None:
        raise InputError(f"--worksheet: {path} is not a workbook. Leave the flag out.")
    return [read_delimited(data, path, choices.encoding, notes)]
