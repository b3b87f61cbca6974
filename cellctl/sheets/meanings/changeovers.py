"""Changeover times: matrices with FROM down the side and TO along the top, or a list of from, to and time."""

import re
from collections import Counter
from dataclasses import dataclass, field

from cellctl.cell.names import some
from cellctl.errors import InputError, suggestion
from cellctl.sheets.choices import Choices
from cellctl.sheets.columns.header import Column, Header, Vocabulary, missing_column, settle, unit_in
from cellctl.sheets.columns.table import Table, check_widths
from cellctl.sheets.columns.values import Values, is_nothing, looks_numeric
from cellctl.sheets.files.grid import Row, Sheet, letters
from cellctl.sheets.meanings.draft import Draft
from cellctl.sheets.meanings.ignored_columns import check_unread
from cellctl.sheets.meanings.selection import Line
from cellctl.sheets.meanings.totals import is_total

_MOST_TITLES = 20


@dataclass
class _Matrix:
    header: Row
    titles: list[str]
    """The texts that may name its machine and unit, the nearest first."""
    rows: list[Row] = field(default_factory=list)


class ChangeoverReader:
    def __init__(self, draft: Draft, choices: Choices) -> None:
        self._draft, self._choices = draft, choices
        self._work = {
            machine: {label for part, number, _ in steps for label in (part.name, f"{part.name}.{number}")}
            for machine, steps in draft.steps_by_machine().items()
        }
        # An operation goes by the sheet's own step number, or else by its place in the route.
        steps = [
            (part.name, n, step) for part in draft.parts.values() for n, step in enumerate(part.steps, 1)
        ]
        self._labels = {f"{name}.{n}".casefold(): f"{name}.{n}" for name, n, _ in steps}
        self._labels |= {
            f"{name}.{step.label}".casefold(): f"{name}.{n}" for name, n, step in steps if step.order
        }
        self._labels |= {name.casefold(): name for name in draft.parts}

    def read(self, sheet: Sheet) -> bool:
        """Whether the sheet held changeovers."""
        header = Vocabulary("changeovers", self._choices).find_header(sheet)
        if header and {"from", "to"} <= header.candidates.keys() and len(header.candidates) > 2:
            self._read_list(sheet, header)
            return True
        labels = Counter(at for row in sheet.rows for at in row.filled if self._label(row, at))
        side = max(sorted(labels), key=labels.__getitem__, default=0)
        matrices = self._matrices(sheet, side)
        for matrix in matrices:
            self._read_matrix(sheet, matrix, side)
        return bool(matrices)

    def _label(self, row: Row, column: int) -> str | None:
        return self._labels.get(" ".join(row.at(column).text.split()).casefold())

    def _known(self, values: Values, row: Row, column: Column) -> str:
        name = values.name(row, column)
        if (label := self._label(row, column.index)) is None:
            problem = (
                f'the routings have no part or operation "{name}". {suggestion(name, self._draft.parts)}'
            )
            raise values.sheet.error(row, column.index, problem if name else "no part is named. Fill it in.")
        return label

    def _read_list(self, sheet: Sheet, header: Header) -> None:
        columns = settle(sheet, header)
        if "changeover" not in columns:
            raise missing_column(sheet, header, "changeover", "Changeover (min)")
        table = Table(sheet, header, columns, self._choices, self._draft.notes)
        rows = [row for row in table.rows if len(row.filled) > 1]
        table.show_columns()
        check_unread(table, [Line(row, table.text(row, "to"), False) for row in rows])
        pairs = [[self._known(table.values, row, columns[end]) for end in ("from", "to")] for row in rows]
        titles = [row.at(at).text for row in table.titles for at in row.filled]
        machine = ""
        if "machine" not in columns:
            machine = self._machine(sheet, header.row, titles, {label for pair in pairs for label in pair})
        for row, (before, after) in zip(rows, pairs, strict=True):
            if "machine" in columns:
                name = table.name(row, "machine") or machine
                machine = self._draft.machine_names.find(name) or ""
                if not machine:
                    raise table.error(row, "machine", self._no_machine(name))
            self._add(table.values, row, columns["changeover"], machine, before, after)

    def _matrices(self, sheet: Sheet, side: int) -> list[_Matrix]:
        """`side` is the column that names each row's part."""
        matrices: list[_Matrix] = []
        titles: list[str] = []
        for row in sheet.rows:
            others = [at for at in row.filled if at != side]
            has_times = any(looks_numeric(row.at(at)) for at in others)
            if not self._label(row, side) and any(self._label(row, at) for at in others):
                corner = [row.at(at).text for at in row.filled if at < side and not self._label(row, at)]
                matrices.append(_Matrix(row, [row.at(side).text, *corner, *titles]))
                titles = []
            elif matrices and (self._label(row, side) or (has_times and not is_total(row))):
                matrices[-1].rows.append(row)
            else:
                titles = [*(row.at(at).text for at in row.filled), *titles][:_MOST_TITLES]
                self._draft.notes.add(f"{sheet.source}: rows taken for titles or totals", row.number)
        return matrices

    def _read_matrix(self, sheet: Sheet, matrix: _Matrix, side: int) -> None:
        header = matrix.header
        if not matrix.rows:
            raise sheet.error(header, side, "no row below names a part. Put the parts down the side too.")
        check_widths(sheet, header, matrix.rows)
        entries = [(at, row.at(at)) for row in matrix.rows for at in row.filled if at != side]
        # A column without a part above it holds remarks or the machine. If it has times, that is a slip.
        top = {at for at in header.filled if self._label(header, at)}
        top |= {at for at, entry in entries if at > side and looks_numeric(entry) and not entry.copied}
        values = Values(sheet, self._choices, {"changeover": [it for at, it in entries if at in top]})
        along = {at: self._known(values, header, Column(at, "")) for at in sorted(top)}
        down = [self._known(values, row, Column(side, "")) for row in matrix.rows]
        beside = {self._draft.machine_names.find(it.text) or "" for at, it in entries if at not in top} - {""}
        if len(beside) > 1:
            raise sheet.error(header, None, "this matrix names several machines. Give each its own header.")
        for at, entry in entries:
            if at not in top and not self._draft.machine_names.find(entry.text):
                self._draft.notes.add(f"{sheet.source}: ignored columns", header.at(at).text or letters(at))
        machine = self._machine(sheet, header, [*beside, *matrix.titles], {*along.values(), *down})
        texts = (
            re.sub(rf"(?<![^\W_]){re.escape(machine)}(?![^\W_])", "", it[:200], flags=re.I)
            for it in [*matrix.titles, *sheet.titles]
        )
        unit = next(filter(None, map(unit_in, texts)), "")
        transposed = re.search(r"\bto\b.*\bfrom\b", header.at(side).text[:200], re.IGNORECASE)
        ends = ("TO", "FROM") if transposed else ("FROM", "TO")
        said = self._choices.units.get("changeover") or unit or "each cell's own unit"
        line = (
            f"row {header.number}: {machine}, {ends[0]} down the side and {ends[1]} along the top, in {said}"
        )
        self._draft.notes.show(f"{sheet.source}: changeovers", line)
        for row, label in zip(matrix.rows, down, strict=True):
            for at in (at for at in row.filled if at in top):
                pair = (along[at], label) if transposed else (label, along[at])
                self._add(values, row, Column(at, header.at(at).text, unit), machine, *pair)

    def _machine(self, sheet: Sheet, header: Row, titles: list[str], labels: set[str]) -> str:
        for title in [*titles[:_MOST_TITLES], *sheet.titles]:
            plain = title[:500].casefold().replace("_", " ")
            named = [it for it in self._work if _stands_in(it.casefold().replace("_", " "), plain)]
            named = [it for it in named if not any(it != other and it in other for other in named)]
            if len(named) == 1 and not (title in sheet.titles and self._choices.changeover_machine):
                return named[0]
        if wanted := self._choices.changeover_machine:
            if (found := self._draft.machine_names.find(wanted)) is None:
                raise InputError(f"--changeover-machine: {self._no_machine(wanted)}")
            return found
        able = [machine for machine, work in self._work.items() if labels <= work]
        if len(able) != 1:
            raise sheet.error(
                header,
                0,
                f"nothing says which machine these times are for. Name one of {some(able or self._work)}"
                ' in the corner, as in "Laser (min)", or give --changeover-machine.',
            )
        self._draft.notes.add(f"{sheet.source}: taken for the only machine with these parts", able[0])
        return able[0]

    def _no_machine(self, name: str) -> str:
        return f'the routings have no machine "{name}". {suggestion(name, self._work)}'

    def _add(self, values: Values, row: Row, column: Column, machine: str, before: str, after: str) -> None:
        entry, work, notes = row.at(column.index), self._work[machine], self._draft.notes
        if is_nothing(entry) or (before == after and entry.text.lower() in ("x", "×", "*")):
            if before != after:
                remark = "changeovers without a time take the usual setup, in rows"
                notes.add(f"{values.sheet.source}: {remark}", row.number)
            return
        time = values.time(row, column, "changeover")
        if absent := [label for label in (before, after) if label not in work]:
            notes.add(f"{values.sheet.source}: ignored, since {machine} does not work on them", absent[0])
        elif before == after and (time.seconds == 0 or self._visits(before, machine) < 2):
            # A zero on the diagonal is a filler. It must not free the change between a part's own steps.
            if time.seconds:
                notes.add(f"{values.sheet.source}: ignored changeovers from a part to itself", before)
        elif self._draft.changeovers.setdefault(machine, {}).setdefault((before, after), time) != time:
            message = f"{machine} already has another time from {before} to {after}. Keep one."
            raise values.sheet.error(row, column.index, message, column.header)

    def _visits(self, label: str, machine: str) -> int:
        part = self._draft.parts.get(label)
        return sum(way.machine == machine for step in part.steps for way in step.ways) if part else 1


def _stands_in(name: str, text: str) -> bool:
    return name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w| \d)", text) is not None
