"""What orders and stock have in common: rows that name a part or are left out, and counts of pieces."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from cellctl.errors import InputError
from cellctl.sheets.book.account import FileAccount
from cellctl.sheets.book.parts import PartNames
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.roles import is_word
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import is_nothing, looks_numeric, rough_number
from cellctl.sheets.files.grid import Row, letters
from cellctl.sheets.meanings.selection import RowPatterns
from cellctl.sheets.meanings.spellings import near_question
from cellctl.sheets.meanings.totals import beside_label

_DETAILS = ("due", "order", "customer", "location", "lot")
"""A total has none of these."""


class Item(NamedTuple):
    row: Row
    part: str


class Listing:
    def __init__(self, table: Table, found: dict[str, list[Column]], account: FileAccount) -> None:
        """`found` has all the columns that are read, since a role such as the status may have several."""
        self.table, self.found, self.account = table, found, account
        self._skipped = RowPatterns(table, table.choices.skipped)
        self._kept = RowPatterns(table, table.choices.kept)
        read = {it.index: (it, role) for role, columns in found.items() for it in columns}
        for at, (column, role) in sorted(read.items()):
            meaning = table.header.roles[role].meaning
            if role == "demand":
                meaning += f' by date, up to {letters(table.dated[-1].index)} "{table.dated[-1].header}"'
            account.columns.append({"letter": letters(at), "header": column.header, "meaning": meaning})
        self.unread = [at for at in table.unread if at not in read]
        account.ignored_columns = [table.header.text(at) or letters(at) for at in self.unread]
        self._details = [it.index for role in _DETAILS for it in found.get(role, ())]
        units = {self.table.text(row, role) for row in table.rows for role in ("unit", "stock_unit")}
        if all(not it or is_word("pieces", it) for it in units):
            table.values.expect_whole_numbers()

    def leave_out(self, row: Row, why: str) -> None:
        self.account.left_out.setdefault(why, []).append(row.number)

    def note(self, remark: str, subject: object = "") -> None:
        self.table.notes.add(remark, subject)

    def is_kept(self, row: Row, column: int) -> bool:
        """`--keep Status=Hold` answers for that column alone, and a row's number for all."""
        matched = self._kept.columns_matched(row)
        return column in matched or (not matched and row in self._kept)

    def ask(self, row: Row, column: int, doubt: str, kept: str = "count them") -> None:
        """Unless `--keep` has answered."""
        if not self.is_kept(row, column):
            raise self.refusal(
                row, column, f"{doubt}. To {kept}, give {self.table.row_flag('--keep', row, column)}."
            )

    def refusal(self, row: Row, column: int, message: str) -> InputError:
        message += f" To leave such rows out, give {self.table.row_flag('--skip', row, column)}."
        return self.table.sheet.error(row, column, message, self.table.header.text(column))

    def items(self, names: PartNames, figures: Sequence[Column]) -> Iterator[Item]:
        """The rows of the cell's parts. `figures` are the columns that a total adds up."""
        table, at = self.table, self.table.columns["part"].index
        find, others = cache(names.find), dict[str, None]()
        totals = self._totals(figures, find)
        texts = [row.at(at).text for row in table.rows]
        # A sheet that names a part once for all of its rows never names it twice running.
        named_once = not table.header.lines and not any(a and a == b for a, b in pairwise(texts))
        above, meant = "", dict[str, str]()
        for row, following in zip(table.rows, [*texts[1:], "-"], strict=False):
            text, is_total = row.at(at).text, row.number in totals and row not in self._kept
            above = "" if is_total else text or above
            has_figures = any(_size(row, it) != 0 for it in figures)
            if row in self._skipped:
                self.leave_out(row, "as --skip says")
            elif is_total:
                self.leave_out(row, "as totals")
            elif not (text or has_figures) or (len(row.filled) == 1 and self._is_remark(row, following)):
                self.leave_out(row, "as headings or notes")
            else:
                if text:
                    above = table.name(row, "part")
                elif not above:
                    raise self.refusal(row, at, "no part is named. Fill it in.")
                else:
                    if not (named_once and self._has_details(row) and not self._is_described(row)):
                        self.ask(row, at, "no part is named", "take the part above")
                    self.note("Rows without a part belong to the part above them", row.number)
                if part := find(above) or self._near(row, above, names):
                    self._check(row, part, meant)
                    yield Item(row, part)
                else:
                    others[above] = None
                    self.leave_out(row, "since the cell doesn't make the part")
        self.account.other_parts = list(others)
        if others and not meant:
            table.notes.warnings.append(
                f'"{table.columns["part"].header}" names none of the cell\'s parts. If another column does,'
                " give --column part=HEADER."
            )

    def _is_remark(self, row: Row, following: str) -> bool:
        """Of a row with one entry. A part's name alone heads the rows below it, or lacks its figure."""
        entry = row.at(row.filled[0])
        if row.filled == [self.table.columns["part"].index]:
            return not following
        return not looks_numeric(entry)

    def _has_details(self, row: Row) -> bool:
        return any((it := row.at(at)).text and not it.copied for at in self._details)

    def _is_described(self, row: Row) -> bool:
        return any(row.at(it.index).text for it in self.table.header.candidates["part"])

    def _near(self, row: Row, text: str, names: PartNames) -> str | None:
        if (alike := names.near(text)) is None:
            return None
        if (answer := self.table.choices.near_names) is None:
            raise near_question(text, alike, self.table.place(row, "part"))
        if answer == "same":
            self.note("Taken for one name", f'"{text}" and "{alike}"')
        return alike if answer == "same" else None

    def _check(self, row: Row, part: str, meant: dict[str, str]) -> None:
        table = self.table
        if row not in self._kept and any(row.at(it.index).struck for it in table.columns.values()):
            remedy = "Give --skip struck to leave such rows out, or --keep struck."
            raise table.error(row, "part", f"this row is struck through. {remedy}")
        # Where the cell goes by names and the export by codes, two items may share a name.
        at = min(table.header.candidates["part"], key=lambda it: it.rank).index
        code = next(iter(re.findall(r"^\[(.+?)\]", row.at(at).text)), None)
        code = code or (row.at(at).text if at != table.columns["part"].index else "")
        meant[part] = meant.get(part) or code
        if code and code.casefold() != meant[part].casefold():
            self.ask(row, at, f'both "{meant[part]}" and "{code}" are called {part}', "take both for it")

    def _totals(self, figures: Sequence[Column], find: Callable[[str], str | None]) -> set[int]:
        """By a label, or as rows without details whose figures are the sums of others."""
        table, at = self.table, self.table.columns["part"].index
        is_label = cache(lambda text: beside_label(text) == "")
        totals, bare, block, above = set(), [], 0, ""
        sums: dict[object, list[float]] = defaultdict(lambda: [0.0] * len(figures))
        counts = Counter[object]()
        for row in table.rows:
            text = row.at(at).text
            above = text or above
            sizes = [_size(row, it) or 0.0 for it in figures]
            own = [column for column in row.filled if not row.at(column).copied]
            labels = [row.at(column).text for column in (*own[:1], *self._details) if column != at]
            # A customer may be called Total, but that row has a date or an order too.
            details = sum(column in own and not is_label(row.at(column).text) for column in self._details)
            is_customer = text and table.dated and is_label(table.text(row, "customer")) and not counts[text]
            if (text and not find(text) and beside_label(text) is not None) or (
                (not text or not details) and not is_customer and any(map(is_label, filter(None, labels)))
            ):
                totals.add(row.number)
                block += 1
            elif not self._has_details(row) and (self._details or not text):
                bare.append((row, sizes, [above] if text else [None, block, above]))
                block += 1
            else:
                for group in (None, block, above):
                    sums[group] = [sum(pair) for pair in zip(sums[group], sizes, strict=True)]
                    counts[group] += 1
        for row, sizes, groups in bare:
            for group in groups if any(sizes) else ():
                alike = all(math.isclose(a, b) for a, b in zip(sizes, sums[group], strict=True) if a)
                if alike and (counts[group] > 1 or not row.at(at).text):
                    totals.add(row.number)
        return totals

    def is_marked(self, row: Row, column: Column) -> bool:
        entry = row.at(column.index)
        return not (is_nothing(entry) or is_word("no", entry.text) or rough_number(entry) == 0)

    def check_holds(self, row: Row) -> None:
        for column in self.found.get("held", ()):
            if self.is_marked(row, column):
                self.ask(row, column.index, "this row is held")

    def pieces(self, item: Item, column: Column) -> float:
        """None in a blank, and none again in the rest of a merged cell."""
        row, table = item.row, self.table
        if is_nothing(entry := row.at(column.index)) or entry.copied:
            return 0.0
        number, written = table.values.signed(row, column)
        if not number:
            return 0.0
        if unit := written or column.unit:
            return number * self._size_of(unit, item, column)
        each = 1.0
        if column != table.columns.get("pieces") and not is_word(
            "pieces", unit := self.table.text(row, "unit")
        ):
            if not (factor := self._factor(row)) and unit:
                return number * self._size_of(unit, item, table.columns["unit"])
            each = factor or 1.0
        if (unit := self.table.text(row, "stock_unit")) and not is_word(
            "pieces", self.table.text(row, "unit")
        ):
            each *= self._size_of(unit, item, table.columns["stock_unit"])
        return number * each

    def whole(self, item: Item, column: Column, pieces: float) -> int:
        if abs(pieces - round(pieces)) > 0.05:
            message = f"this comes to {pieces:.10g} pieces of {item.part}. Check the number and its unit."
            raise self.refusal(item.row, column.index, message)
        return round(pieces)

    def _factor(self, row: Row) -> float:
        """Zero if the row does not say how many pieces its unit holds."""
        table = self.table
        factor, pieces, quantity = (
            abs(table.values.signed(row, it)[0]) if (it := table.given(row, role)) else 0.0
            for role in ("factor", "pieces", "quantity")
        )
        return factor or (quantity and pieces / quantity)

    def _size_of(self, unit: str, item: Item, column: Column) -> float:
        return self.table.values.pieces_in(unit, item.part, item.row, column)


def _size(row: Row, column: Column) -> float | None:
    """Roughly, and with 1,200 taken for thousands. None if it is no number."""
    entry = row.at(column.index)
    if is_nothing(entry):
        return 0.0
    return rough_number(entry._replace(text=re.sub(r"(?<=\d)[.,](?=\d{3}(?![\deE]))", "", entry.text)))
