"""Which rows count, and which part each belongs to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cellctl.sheets.columns.roles import topic_of
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import looks_numeric
from cellctl.sheets.files.grid import BLANK, Entry, Row, letters, same_text
from cellctl.sheets.meanings.totals import Sums, beside_label, plain

OF_A_STEP = (
    *("time", "rate", "setup", "capacity", "transport", "efficiency", "handling", "teardown"),
    *("alternative", "load", "wait", "wait_after"),
)
_OF_A_BILL = ("part", "component", "quantity", "makes", "pieces", "factor")
_NAMES = ("part", "step", "machine")


class Line(NamedTuple):
    row: Row
    part: str
    is_step: bool


class RowPatterns:
    """The rows that `--skip` or `--keep` names. Numbers are those of the routings, or of the orders."""

    def __init__(self, table: Table, patterns: Sequence[str]) -> None:
        self._table, self._struck = table, "struck" in patterns
        spans = [it.split("-") for it in patterns if it[0].isdigit() and "=" not in it]
        is_main = "machine" in table.columns or "order" in table.header.roles
        self._spans = [range(int(it[0]), int(it[-1]) + 1) for it in spans if is_main]
        self._values = [
            (at, it[len(name) + 1 :])
            for at in {*table.header.row.filled, *table.unread}
            for name in (table.header.text(at), letters(at))
            for it in patterns
            if it[: len(name) + 1].casefold() == f"{name}=".casefold()
        ]

    def __contains__(self, row: Row) -> bool:
        return (
            any(row.number in span for span in self._spans)
            or bool(self.columns_matched(row))
            or (self._struck and any(it.struck for it in row.entries))
        )

    def columns_matched(self, row: Row) -> set[int]:
        """A blank counts only in a step, since the rows of components have blanks there too."""
        found = {at: value for at, value in self._values if same_text(row.at(at).text, value)}
        table = self._table
        return {
            at
            for at, value in found.items()
            if value
            or "step" not in table.header.roles
            or any(table.given(row, it) for it in ("machine", *OF_A_STEP))
        }


class Selection:
    def __init__(self, table: Table, known_parts: Iterable[str]) -> None:
        self._table, self._parts = table, set(map(plain, known_parts))
        self._skipped = RowPatterns(table, table.choices.skipped)
        self._kept = RowPatterns(table, table.choices.kept)
        self._sums = Sums(table)
        self._machines: set[str] = set()
        self._above = ""
        self._last: dict[tuple[str, str], Entry] = {}
        self.lines: list[Line] = []
        self.remarks: list[Row] = []
        for row in table.rows:
            self._sort_out(row)

    def _sort_out(self, row: Row) -> None:
        table, at = self._table, self._table.columns["part"].index
        named = table.text(row, "part")
        if (whole := row.with_entries({at: Entry(named or self._above)})) in self._skipped:
            self._above = named or self._above
            self._note(row, "skipped by --skip")
            if not (table.given(row, "component") and self._is_step_alone(whole)):
                return None
            bill = [it.index for role, it in table.columns.items() if role in _OF_A_BILL]
            row = row.with_entries({at: BLANK for at in row.filled if at not in bill})
        row = self._without_repeated_step(row)
        used = [role for role in table.columns if table.given(row, role)]
        is_step = "machine" in used and any(role in used for role in ("part", "step", *OF_A_STEP))
        if row not in self._kept and self._is_total(row, is_step):
            self._sums.close_block()
            self._above = ""
            return self._note(row, "skipped as totals")
        if used == ["part"] or not used or len(row.filled) == 1:
            if used and used != ["part"] and row.filled != [0]:
                remedy = f"Complete it, or give --skip {row.number}."
                raise table.error(row, used[0], f"nothing else stands in this row. {remedy}")
            # A part's name on a row of its own heads the steps below it.
            self._above = " ".join(named.split())
            self.remarks.append(row)
            return table.notes.add(f"{table.sheet.source}: ignored rows without a step", row.number)
        if row not in self._kept and (
            struck := [it for it in used if row.at(table.columns[it].index).struck]
        ):
            raise table.error(
                row,
                struck[0],
                "this is struck through. Give --skip struck to leave such rows out, or --keep struck.",
            )
        if not named and not self._above:
            raise table.error(row, "part", f"no part is named. Fill it in, or give --skip {row.number}.")
        if not named:
            table.notes.add(f"{table.sheet.source}: rows without a part belong to the part above them")
        self._above = table.name(row, "part") or self._above
        self._sums.add(row, self._above)
        self._parts.add(plain(self._above))
        self._machines.add(plain(table.text(row, "machine")))
        row = self._filled_in(row)
        self.lines.append(
            Line(row, self._above, is_step or bool(table.given(row, "machine") and "machine" not in used))
        )
        return None

    def _is_step_alone(self, row: Row) -> bool:
        """Whether `--skip` means this row's step, and not the component that stands beside it."""
        table = self._table
        steps = {it.index for role, it in table.columns.items() if role in ("step", "machine", *OF_A_STEP)}
        steps |= {at for at in table.unread if topic_of(table.header.text(at)) == "fixed"}
        matched = self._skipped.columns_matched(row)
        return bool(matched) and matched <= steps

    def _note(self, row: Row, why: str) -> None:
        label = next((it.text for it in row.entries if it.text and not it.copied), "")
        self._table.notes.add(f"{self._table.sheet.source}: rows {why}", f'{row.number} ("{label}")')

    def _without_repeated_step(self, row: Row) -> Row:
        """A step whose cells are merged over several rows, as beside its components, is one step."""
        columns = self._table.columns
        entries = [row.at(columns[it].index) for it in (*_NAMES, "time", "rate") if it in columns]
        if "machine" not in columns or not row.at(columns["machine"].index).copied:
            return row
        if any(it.text and not it.copied for it in entries):
            return row
        roles = ("step", "machine", "scrap", "yield", *OF_A_STEP)
        return row.with_entries(
            {it.index: BLANK for role in roles if (it := columns.get(role)) and row.at(it.index).copied}
        )

    def _filled_in(self, row: Row) -> Row:
        """As `--blank` says, in the rows of steps."""
        table = self._table
        is_step = any(table.given(row, role) for role in ("machine", "time", "rate"))
        for role in sorted(table.columns.keys() & table.choices.blanks.keys(), reverse=True):
            column = table.columns[role]
            # Cavities belong to one machine's tool, so the machine is filled in before them.
            scope = role, table.text(row, "machine").casefold() if role == "cavities" else ""
            if table.given(row, role):
                self._last[scope] = row.at(column.index)
            elif is_step:
                wanted = table.choices.blanks[role]
                entry = self._last.get(scope, BLANK) if wanted == "above" else Entry(wanted)
                row = row.with_entries({column.index: entry._replace(copied=True)})
        return row

    def _is_total(self, row: Row, is_step: bool) -> bool:
        table = self._table
        named, machine = (plain(table.text(row, role)) for role in ("part", "machine"))
        is_link = table.given(row, "component") or table.given(row, "assembly")
        texts = [table.text(row, role) for role in _NAMES]
        if not is_step and not is_link:
            texts += [row.at(at).text for at in (*row.filled[:2], *table.unread)]
        beside = [beside_label(it) for it in texts if plain(it) not in self._parts]
        labels = [it for it in beside if it is not None]
        # "Total Bracket" is a label. "Total Station" may be a machine, and "Total care" a description.
        certain = any(it in ("", named) or it in self._parts or it in self._machines for it in labels)
        if labels and not is_step:
            return certain or not (named in self._parts or is_link)
        if table.text(row, "step")[:1].isdigit():
            return bool(labels) and self._sums.rows_summed(row, self._above) > 1
        summed = self._sums.rows_summed(row, self._above)
        # A part may be called Total: it has a machine and a demand, and its times are no sums.
        is_part = (
            machine
            and beside_label(machine) is None
            and beside_label(named) is not None
            and table.given(row, "demand")
        )
        if (certain and not is_part) or (labels and summed):
            return True
        if not machine:
            has_times = table.given(row, "time") or table.given(row, "setup")
            return summed > 1 and bool(has_times or all(looks_numeric(row.at(at)) for at in row.filled))
        if machine not in self._machines:
            self._ask_if_odd(row, bool(labels), summed)
        return False

    def _ask_if_odd(self, row: Row, labelled: bool, summed: int) -> None:
        """Times add up by chance too, so it takes one more sign."""
        table, before = self._table, [set(line.row.filled) for line in self.lines[-2:]]
        lacks = (before[0] & before[1]) - set(row.filled) if len(before) > 1 else set()
        stands_apart = len(lacks) > 1 and table.columns["part"].index in lacks
        by_both = summed > 1 and table.given(row, "setup") and (summed > 2 or not table.given(row, "part"))
        # A row that lacks several of its neighbours' entries may be a total that is out of date.
        summed = self._sums.rows_summed(
            row, self._above, setup_too=False, within=0.3 if len(lacks) > 1 else 0.005
        )
        if by_both or stands_apart or (lacks and (labelled or summed > 1)):
            at = table.columns["machine"].index
            doubt = (
                f"this row's time is about the sum of {summed} rows above it"
                if summed
                else "this row is unlike those above it"
            )
            raise table.error(
                row,
                "machine",
                f"{doubt}. If the row is a total, give {table.row_flag('--skip', row, at)}; if it is a step,"
                f" {table.row_flag('--keep', row, at)}.",
            )
