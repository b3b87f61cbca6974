"""From sheets to the text of a cell file that is known to load."""

from collections.abc import Sequence
from pathlib import Path

from cellctl.cell.document import key_text
from cellctl.cell.limits import MOST_FILE_BYTES, MOST_MACHINES
from cellctl.cell.load import build_cell
from cellctl.cell.names import printable, some
from cellctl.cell.sheets.changeovers import ChangeoverReader
from cellctl.cell.sheets.columns import ROUTING_HEADERS, Header, Vocabulary
from cellctl.cell.sheets.delimited import read_delimited
from cellctl.cell.sheets.draft import Draft
from cellctl.cell.sheets.gaps import drop_unwanted, fill_demands, fill_setups
from cellctl.cell.sheets.grid import Choices, Notes, Sheet
from cellctl.cell.sheets.routings import read_routings
from cellctl.cell.sheets.writer import cell_text
from cellctl.cell.text import read_bytes
from cellctl.errors import InputError, KeyProblem

_OLD_EXCEL = bytes.fromhex("d0cf11e0")


def convert(
    routings: Path, changeovers: Sequence[Path], parts: Sequence[Path], choices: Choices, notes: Notes
) -> str:
    draft = Draft(notes)
    used: set[str] = set()
    seen: dict[str, Path] = {}

    def sheets(path: Path, wanted: str | None = None) -> list[Sheet]:
        found = [sheet for sheet in _read(path, wanted, choices, notes) if sheet.rows]
        if not found:
            raise InputError(f"{path}: there is nothing in it. Check that it is the right file.")
        seen.update(dict.fromkeys((sheet.source for sheet in found), path))
        return found

    sheet, header = _routings_among(sheets(routings, choices.worksheet), routings, choices)
    read_routings(sheet, header, draft, choices, steps=True)
    used.add(sheet.source)
    machines = len(draft.steps_by_machine())
    if not machines:
        raise sheet.error(header.row, None, "no step stands below this header. Add a row for each.")
    if machines > MOST_MACHINES:
        message = (
            f"{machines:,} machines are more than the limit of {MOST_MACHINES:,}. Import one cell's rows."
        )
        raise InputError(f"{sheet.source}: {message}")

    for path in parts:
        found = [(it, _parts_header(it)) for it in sheets(path) if it.source not in used]
        if not any(heading for _, heading in found):
            raise InputError(f'{path}: no header is found. Add one such as "Part, Demand (per week)".')
        for other, heading in found:
            if heading:
                read_routings(other, heading, draft, choices, steps=False)
                used.add(other.source)
    reader = ChangeoverReader(draft, choices) if changeovers else None
    for path in changeovers:
        read = [it.source for it in sheets(path) if it.source not in used and reader and reader.read(it)]
        if not read:
            raise InputError(
                f"{path}: no changeovers are found. Put the routings' parts along the top and down the side,"
                ' or use the columns "Machine, From, To, Changeover (min)".'
            )
        used.update(read)
    for source, path in seen.items():
        if source not in used:
            notes.add(f"{path}: ignored worksheets", source.removeprefix(f"{path}, worksheet "))

    fill_demands(draft, choices)
    drop_unwanted(draft)
    fill_setups(draft, choices, sheet.source)
    text = cell_text(draft, list(dict.fromkeys(path.name for path in (routings, *parts, *changeovers))))
    _check(text, draft, sheet.source)
    return text


def _read(path: Path, wanted: str | None, choices: Choices, notes: Notes) -> list[Sheet]:
    """By what the file holds, since exporters give text files the ending .xls."""
    data = read_bytes(path)
    if data.startswith(_OLD_EXCEL) or b"opendocument" in data[:100]:
        raise InputError(
            f"{path}: this is an .xls, .ods or password-protected file. Save it as .xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        from cellctl.cell.sheets.workbook import read_workbook

        return read_workbook(data, path, wanted, notes)
    if wanted is not None:
        raise InputError(f"--worksheet: {path} is not a workbook. Leave the flag out.")
    return [read_delimited(data, path, choices.encoding, notes)]


def _routings_among(sheets: list[Sheet], path: Path, choices: Choices) -> tuple[Sheet, Header]:
    vocabulary = Vocabulary(ROUTING_HEADERS, choices)
    found = [(sheet, header) for sheet in sheets if (header := vocabulary.find_header(sheet))]
    whole = [
        (sheet, header)
        for sheet, header in found
        if {"part", "machine"} <= header.candidates.keys() and header.candidates.keys() & {"time", "rate"}
    ]
    if len(whole) > 1:
        titles = some([f'"{sheet.titles[0]}"' for sheet, _ in whole])
        raise InputError(printable(f"{path}: {titles} all hold routings. Choose one with --worksheet."))
    if not found:
        first = sheets[0].rows[0]
        raise sheets[0].error(
            first,
            None,
            f'no header is known in "{some([first.at(at).text for at in first.filled])}" or below it.'
            ' Add one such as "Part, Step, Machine, Cycle time (s)", or name its columns with'
            " --column part=HEADER and so on.",
        )
    return max(whole or found, key=lambda pair: len(pair[1].candidates))


def _parts_header(sheet: Sheet) -> Header | None:
    header = Vocabulary(ROUTING_HEADERS, Choices()).find_header(sheet)
    about_parts = {"demand", "component", "assembly", "scrap", "yield", "family", "holding_cost"}
    if header and "machine" not in header.candidates and about_parts & header.candidates.keys():
        return header if header.candidates.keys() & {"part", "assembly"} else None
    return None


def _check(text: str, draft: Draft, source: str) -> None:
    if not draft.parts:
        raise InputError(f"{source}: every demand is zero, so there is nothing to make. Give one.")
    if len(text.encode()) > MOST_FILE_BYTES:
        raise InputError(
            f"{source}: the cell file would be over the limit of {MOST_FILE_BYTES >> 20} MB. Divide it."
        )
    try:
        build_cell(text, f"{source}, as a cell file")
    except KeyProblem as problem:
        part = (
            draft.parts.get(str(problem.key[1])) if problem.key[:-1] and problem.key[0] == "parts" else None
        )
        if part is None:
            message = f"{source}, as a cell file, {key_text(problem.key)}: {problem}"
        elif problem.key[-1] == "demand" and part.demand is None:
            message = (
                f"{part.place}: nothing sets the demand for {part.name}. Give it, or the part it ends up"
                f' in, one in a column "Demand (per week)", or give --demand "{part.name}=40/h".'
            )
        else:
            message = f"{part.place}, {key_text(problem.key[1:])}: {problem}"
        raise InputError(printable(message)) from None
