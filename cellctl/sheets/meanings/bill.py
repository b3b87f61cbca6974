"""The rows of a bill of materials, as what each assembly takes."""

from cellctl.sheets.columns.table import Table
from cellctl.sheets.meanings.components import listed_components
from cellctl.sheets.meanings.draft import Draft, PartDraft
from cellctl.sheets.meanings.selection import Line

_LEAST = 0.0001


class BillReader:
    def __init__(self, table: Table, draft: Draft) -> None:
        self._table, self._draft = table, draft
        self._first_rows: dict[tuple[str, str], int] = {}
        self._makes: dict[str, float] = {}

    def read(self, line: Line, part: PartDraft) -> None:
        table, row = self._table, line.row
        # It may stand on the assembly's first row alone.
        if column := table.given(row, "makes"):
            self._makes[line.part] = (table.values.number(row, column) or 1) * table.pieces_in_unit(
                row, "makes", part.name
            )
        if not (table.given(row, "component") or table.given(row, "assembly")):
            return
        role = "component" if table.given(row, "component") else "assembly"
        if role == "component" and table.given(row, "assembly"):
            raise table.error(
                row, "assembly", "this row has a component too. Give each link a row of its own."
            )
        for name, pieces in self._listed(line, role):
            if not pieces.is_integer() or not pieces:
                if not (made := self._made(name) if role == "component" else part) or not made.steps:
                    self._draft.notes.add("Left out, since they are bought in and not by the piece", name)
                    continue
                if pieces < _LEAST:
                    message = f"one assembly takes {pieces:g} of {made.name}. Write a number from {_LEAST}."
                    raise table.error(row, "quantity", message)
            other = self._draft.part(name, table.place(row, role), loosely=True)
            self._link(line, role, *((part, other) if role == "component" else (other, part)), pieces)
        if role == "component" and any(
            step.row.number == row.number for later in part.steps[1:] for step in later.ways
        ):
            self._draft.notes.add("Components of a later step are taken at the first step of", part.name)

    def _made(self, name: str) -> PartDraft | None:
        part = self._draft.parts.get(self._draft.part_names.near(name) or "")
        return part if part and part.steps else None

    def _listed(self, line: Line, role: str) -> list[tuple[str, float]]:
        table, row = self._table, line.row
        makes = self._makes.get(line.part, 1)
        name = table.text(row, role)
        pieces, quantity, factor = (
            table.values.number(row, it) if (it := table.given(row, role)) else None
            for role in ("pieces", "quantity", "factor")
        )
        if not pieces and quantity is not None:
            made = self._made(name if role == "component" else line.part)
            pieces = quantity * (factor or (table.pieces_in_unit(row, "quantity", made.name) if made else 1))
        if pieces is not None:
            return [(table.name(row, role), round(pieces / makes, 9))]
        with table.values.at(row, table.columns[role]) as entry:
            listed = listed_components(entry.text, self._draft.part_names)
        if "quantity" in table.columns and listed == [(table.name(row, role), 1)]:
            raise table.error(row, "quantity", "no quantity is given. Fill it in.")
        return [(name, float(pieces)) for name, pieces in listed]

    def _link(self, line: Line, role: str, assembly: PartDraft, component: PartDraft, pieces: float) -> None:
        table, row = self._table, line.row
        first = self._first_rows.setdefault((assembly.name, component.name), row.number)
        earlier, repeats = assembly.inputs.get(component.name), table.choices.repeats.get("component")
        # Beside its steps, a part's components are often said again on each row.
        own_line = (
            not (line.is_step and not table.header.erp) and not row.at(table.columns[role].index).copied
        )
        if earlier and first != row.number and (own_line or earlier != pieces):
            if repeats is None:
                raise table.error(
                    row,
                    role,
                    f"row {first} gives {assembly.name} {earlier:g} of {component.name} too. If it takes both"
                    " lots, give --repeats component=add; if the first alone, --repeats component=once.",
                )
            pieces = earlier + pieces * (repeats == "add")
        elif earlier not in (None, pieces):
            message = f"an earlier row gives {assembly.name} another number of {component.name}. Keep one."
            raise table.error(row, role, message)
        assembly.inputs[component.name] = pieces
