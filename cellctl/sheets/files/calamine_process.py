"""Reads an xls, xlsb or ods file from standard input, and writes what is in it as a pickle.

calamine lays a sheet out in full, and aborts its process if memory runs out. One stray cell far from the
others is enough for that, so it gets a process of its own, with a limit.
"""

import io
import pickle
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, CellError, PasswordError, SheetVisibleEnum

_MOST_MEMORY_BYTES = 2**30


def _worksheets(data: bytes, kind: str, most_cells: int) -> list[tuple[str, bool, Any, Any]]:
    """Each with its name, whether it is visible, its rows and its merged areas. An error is in a list."""
    book, found = CalamineWorkbook.from_filelike(io.BytesIO(data)), []
    for it in book.sheets_metadata:
        sheet = book.get_sheet_by_name(it.name, load_merged_cells=kind != "ods")
        if (most_cells := most_cells - (sheet.total_height + 1) * (sheet.total_width + 1)) < 0:
            raise MemoryError
        rows = [
            [[cell.value] if isinstance(cell, CellError) else cell for cell in row]
            for row in sheet.to_python(skip_empty_area=False, preserve_errors=True)
        ]
        merged = [] if kind == "ods" else sheet.merged_cell_ranges
        found.append((it.name, it.visible == SheetVisibleEnum.Visible, rows, merged))
    return found


def _cause(data: bytes, kind: str) -> str:
    """calamine tells it only for a file whose name says what kind it is."""
    with suppress(OSError), tempfile.TemporaryDirectory() as folder:
        for ending in (kind, "xlsx"):
            (path := Path(folder, f"book.{ending}")).write_bytes(data)
            try:
                CalamineWorkbook.from_path(path)
            except CalamineError as error:
                if isinstance(error, PasswordError):
                    return "password"
    return "damaged"


def _main(kind: str, most_cells: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    data = sys.stdin.buffer.read()
    try:
        pickle.dump(_worksheets(data, kind, int(most_cells)), sys.stdout.buffer)
    except CalamineError:
        pickle.dump(_cause(data, kind), sys.stdout.buffer)


if __name__ == "__main__":
    _main(*sys.argv[1:])
