"""A file's sheets, by what it holds, since exporters give nearly anything the ending .xls."""

import re
from pathlib import Path

from cellctl.cell.text import read_bytes
from cellctl.errors import InputError
from cellctl.sheets.choices import Choices
from cellctl.sheets.files.delimited import read_delimited
from cellctl.sheets.files.grid import Notes, Sheet

_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or has a password",
    rb"PK.{0,100}opendocument|<\?xml.*opendocument": "an OpenDocument file (.ods)",
    rb"<\?xml.*schemas-microsoft-com:office:spreadsheet": "an XML spreadsheet of Excel 2003",
    rb"MIME-Version:": "a web archive (MHTML)",
    rb"(?=<).*<(?:html|table)\b": "a web page (HTML), whatever its name says",
    rb"<\?xml": "an XML file",
}


def read_sheets(path: Path, worksheet: str | None, choices: Choices, notes: Notes) -> list[Sheet]:
    data = read_bytes(path)
    # Without its zeros and its mark, the start of a UTF-16 file reads like any other.
    start = data[:8000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for pattern, kind in _OTHER_KINDS.items():
        if re.match(pattern, start, re.DOTALL | re.IGNORECASE):
            raise InputError(f"{path}: this is {kind}. Save it as .xlsx or CSV, from Excel or LibreOffice.")
    if start.startswith(b"%PDF"):
        raise InputError(f"{path}: this is a PDF. Export the routings as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        from cellctl.sheets.files.workbook import read_workbook

        return read_workbook(data, path, worksheet, notes)
    if worksheet is not None:
        raise InputError(f"--worksheet: {path} is not a workbook. Leave the flag out.")
    return [read_delimited(data, path, choices.encoding, notes)]
