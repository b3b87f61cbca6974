"""From sheets to the text of a cell file that is known to load."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

import tomlkit

from cellctl.cell.document import key_text
from cellctl.cell.limits import MOST_FILE_BYTES, MOST_MACHINES
from cellctl.cell.load import build_cell
from cellctl.cell.model import Cell
from cellctl.cell.names import printable, some
from cellctl.errors import InputError, KeyProblem
from cellctl.sheets.choices import Choices, quoted
from cellctl.sheets.columns.header import Header, Vocabulary
from cellctl.sheets.columns.roles import UNIT_ROLES
from cellctl.sheets.files.grid import Notes, Sheet, same_text
from cellctl.sheets.files.kinds import File, read_sheets
from cellctl.sheets.meanings.assumptions import drop_unwanted, fill_setups, join_alternatives, place_waits
from cellctl.sheets.meanings.changeovers import ChangeoverReader
from cellctl.sheets.meanings.demands import fill_demands, find_spares
from cellctl.sheets.meanings.draft import Draft, PartDraft
from cellctl.sheets.meanings.plausible import warnings
from cellctl.sheets.meanings.routings import read_routings
from cellctl.sheets.meanings.spellings import near_question
from cellctl.sheets.update import Update
from cellctl.sheets.writer import cell_document


def convert(
    routings: Path,
    changeovers: Sequence[Path],
    parts: Sequence[Path],
    choices: Choices,
    notes: Notes,
    earlier: Cell | None = None,
) -> str:
    """With an `earlier` cell, it is that one's file with the sheets' figures."""
    if earlier and earlier.for_orders:
        choices = replace(choices, for_orders=True)
    if choices.for_orders and "demand" not in choices.columns:
        choices = replace(choices, columns={**choices.columns, "demand": [""]})
    draft = Draft(notes, choices.near_names, earlier)
    used: set[str] = set()
    seen: dict[str, Path] = {}

    @cache
    def sheets(path: Path, wanted: str | None) -> list[Sheet]:
        found = read_sheets(File.at(path), wanted, choices, notes)
        seen.update(dict.fromkeys((sheet.source for sheet in found), path))
        return found

    sheet, header = _routings_among(sheets(routings, choices.worksheet), routings, choices)
    others = [it for path in (*parts, *changeovers) for it in sheets(path, None) if it.source != sheet.source]
    _check_flagged_columns(sheet, header, others, choices)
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
        found = [(it, _parts_header(it, choices)) for it in sheets(path, None) if it.source not in used]
        if not any(heading for _, heading in found):
            raise InputError(
                f'{path}: no header is found. Add one such as "Part, Demand (per week)", or name its'
                f" columns with"
                " --column part=HEADER and --column demand=HEADER."
            )
        for other, heading in found:
            if heading:
                read_routings(other, heading, draft, choices, steps=False)
                used.add(other.source)
    reader = ChangeoverReader(draft, choices) if changeovers else None
    for path in changeovers:
        read = [
            it.source for it in sheets(path, None) if it.source not in used and reader and reader.read(it)
        ]
        if not read:
            raise InputError(
                f"{path}: no changeovers are found. Put the routings' parts along the top and down the side,"
                ' or use the columns "Machine, From, To, Changeover (min)".'
            )
        used.update(read)
    for source, path in seen.items():
        if source not in used:
            notes.add(f"{path}: ignored worksheets", source.removeprefix(f"{path}, worksheet "))

    _complete(draft, choices, sheet.source)
    if draft.parts and not (earlier or choices.for_orders or any(it.demand for it in draft.parts.values())):
        taken = {name for it in draft.parts.values() for name in it.inputs}
        parts_made = sorted(draft.parts.values(), key=lambda it: it.name in taken)
        raise InputError(
            printable(f"{_no_demand(parts_made[0])} If the cell runs on orders, give --for-orders.")
        )
    export = cell_document(draft, choices)
    text = Update(earlier, export, draft).text() if earlier else tomlkit.dumps(export)
    cell = _checked(text, draft, f"{earlier.source} with {sheet.source}" if earlier else sheet.source)
    notes.warnings += warnings(None if earlier or choices.for_orders else cell, draft)
    return text


def _complete(draft: Draft, choices: Choices, source: str) -> None:
    parts = draft.parts
    for name, alike, place in draft.part_names.doubtful(
        lambda *names: (
            len({not parts[it].steps for it in names}) > 1 or len({it.rstrip(".") for it in names}) == 1
        )
    ):
        made, other = sorted((parts[name], parts[alike]), key=lambda part: not part.steps)
        sold_too = made.orders and not other.orders and not choices.component_demand
        also = " --component-demand extra (or total, if its demand includes what assemblies take)"
        raise near_question(name, alike, place, also if sold_too else "")
    fill_demands(draft, choices)
    drop_unwanted(draft)
    machines, families = draft.steps_by_machine(), {part.family for part in parts.values()}
    for doubt in chain(
        draft.machine_names.doubtful(lambda *names: all(it in machines for it in names)),
        draft.family_names.doubtful(lambda *names: families.issuperset(names)),
    ):
        raise near_question(*doubt)
    find_spares(draft, choices)
    fill_setups(draft, choices, source)
    join_alternatives(draft)
    place_waits(draft, choices)


def _check_flagged_columns(sheet: Sheet, header: Header, others: list[Sheet], choices: Choices) -> None:
    elsewhere = [entry.text for it in others for row in it.rows[:100] for entry in row.entries if entry.text]
    for role, (*_, wanted) in choices.columns.items():
        here = any(it.sure for it in header.candidates.get(role, ()))
        may_be_a_letter = UNIT_ROLES.get(role, role) not in header.roles and len(wanted) < 3
        if wanted and not here and not may_be_a_letter and not any(same_text(it, wanted) for it in elsewhere):
            known = some([f'"{header.text(index)}"' for index in header.row.filled], most=30)
            raise sheet.error(
                header.row, None, f'--column {role}: no column is "{wanted}". There are {known}.'
            )


def _routings_among(sheets: list[Sheet], path: Path, choices: Choices) -> tuple[Sheet, Header]:
    vocabulary = Vocabulary("routings", choices)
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


def _parts_header(sheet: Sheet, choices: Choices) -> Header | None:
    header = Vocabulary("routings", choices, by_letter=False).find_header(sheet)
    about_parts = {"demand", "component", "assembly", "scrap", "yield", "family", "holding_cost"}
    about_parts |= {"min_run", "pack", "tool"}
    if header and "date" in header.candidates:
        about_parts.add("quantity")
    # "Line" may be a machine in routings, but here it counts an order's lines.
    if (
        header
        and not any(it.is_usual for it in header.candidates.get("machine", ()))
        and about_parts & header.candidates.keys()
    ):
        return header if header.candidates.keys() & {"part", "assembly"} else None
    return None


def _no_demand(part: PartDraft) -> str:
    return (
        f"{part.place}: nothing sets the demand for {part.name}. Give it, or the part it ends up"
        f' in, one in a column "Demand (per week)", or give --demand {quoted(f"{part.name}=40/h")}.'
    )


def _checked(text: str, draft: Draft, source: str) -> Cell:
    if not draft.parts:
        raise InputError(f"{source}: every demand is zero, so there is nothing to make. Give one.")
    if len(text.encode()) > MOST_FILE_BYTES:
        raise InputError(
            f"{source}: the cell file would be over the limit of {MOST_FILE_BYTES >> 20} MB. Divide it."
        )
    try:
        return build_cell(text, f"{source}, as a cell file")
    except KeyProblem as problem:
        part = (
            draft.parts.get(str(problem.key[1])) if problem.key[:-1] and problem.key[0] == "parts" else None
        )
        if part is None:
            message = f"{source}, as a cell file, {key_text(problem.key)}: {problem}"
        elif problem.key[-1] == "demand" and part.demand is None:
            message = _no_demand(part)
        elif problem.key[-1] == "demand" and (figure := part.demand_figure):
            message = (
                f"{figure.place}: {figure.text} of {part.name} does not fit the demands of the other"
                f" components."
                " Give their assembly a demand, and what they have beyond it is taken for spares."
            )
        else:
            message = f"{part.place}, {key_text(problem.key[1:])}: {problem}"
        raise InputError(printable(message)) from None
