"""A row as a step, and the way from its figures to seconds a piece."""

import math
import re
from collections.abc import Sequence

from cellctl.cell.units import Rate
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.measures import Measure, phrase
from cellctl.sheets.columns.roles import has_sign
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import Time, as_rate
from cellctl.sheets.files.grid import Row, same_text
from cellctl.sheets.meanings.draft import Step
from cellctl.sheets.meanings.selection import Line

_ROUNDING = 0.02
_MOST_SHOWN = 8


def seconds_a_piece(speed: Time | Rate) -> float:
    return speed.seconds if isinstance(speed, Time) else 1 / speed.per_s()


def scrap_in(table: Table, row: Row) -> float:
    role = next((role for role in ("scrap", "yield") if table.given(row, role)), None)
    if role is None:
        return 0.0
    share = table.values.share(row, table.columns[role], role)
    scrap = share if role == "scrap" else 1 - share
    header, erp = table.columns[role].header, table.header.erp
    if role == "scrap" and share and ((erp and erp.scrap_is_added) or same_text(header, "Scrap Factor %")):
        table.notes.add(
            f'{table.sheet.source}: "{header}" is added to what is started, as in Business Central'
        )
        scrap = share / (1 + share)
    if not 0 <= scrap < 1:
        raise table.error(row, role, f"a {role} of {share:.0%} is not possible. Check it and its unit.")
    return scrap


def size_in(table: Table, row: Row, role: str) -> int | None:
    """Systems leave a zero where nobody has entered one."""
    column = table.given(row, role)
    return table.values.count(row, column) if column and table.values.number(row, column) else None


def least_run_in(table: Table, row: Row) -> int | Time | None:
    if (column := table.given(row, "min_run")) is None:
        return None
    number, unit = table.values.quantity(row, column, "min_run")
    if number and unit and unit.kind == "time":
        return table.values.time(row, column, "min_run")
    return size_in(table, row, "min_run") if number else None


class StepReader:
    def __init__(self, table: Table, lines: Sequence[Line]) -> None:
        self._table, self._values = table, table.values
        self._shown: list[tuple[object, ...]] = []
        for role in ("batch", "cavities"):
            self._check_blanks(lines, role)

    def read(self, row: Row, part: str, machine: str) -> Step:
        table, values = self._table, self._values
        role, speed, working = self._speed(row)
        step = Step(row, machine, speed, values.figure(row, table.columns[role], role))
        if column := table.given(row, "step"):
            with values.at(row, column) as entry:
                step.label = entry.text
        if column := table.given(row, "setup"):
            step.setup = values.time(row, column, "setup")
        if column := table.given(row, "teardown"):
            setup = step.setup or Time(0.0, 60.0)
            step.setup = Time(
                setup.seconds + values.time(row, column, "teardown").seconds, setup.unit_s, setup.figure
            )
        if column := table.given(row, "transport"):
            key = "move_after" if has_sign("leads_on", column.header) else "transport"
            if (time := values.time(row, column, "transport")).seconds:
                setattr(step, key, time)
            else:
                step.zeros.add(key)
        if table.given(row, "tool"):
            step.tool = table.name(row, "tool")
        if column := table.given(row, "capacity"):
            step.capacity = values.count(row, column)
        step.scrap, step.min_run = scrap_in(table, row), least_run_in(table, row)
        step.load = size_in(table, row, "load") or 1
        step.wait, step.wait_after = (self._rest(row, role, step) for role in ("wait", "wait_after"))
        step.zeros |= {
            it for it in ("wait", "wait_after", "min_run") if table.given(row, it) and not getattr(step, it)
        }
        # The first few rows, and each that is worked out in a new way.
        way = (role, len(working), step.figure.text.strip("0123456789.,"))
        if len(self._shown) < 3 or (way not in self._shown and len(self._shown) < _MOST_SHOWN):
            self._shown.append(way)
            line = f"row {row.number}, {part} on {machine}: {' '.join([step.figure.text, *working])}"
            table.notes.show(
                f"{table.sheet.source}: times", f"{line} = {seconds_a_piece(speed):.4g} s a piece"
            )
        return step

    def _rest(self, row: Row, role: str, step: Step) -> Time | None:
        table = self._table
        if (column := table.given(row, role)) is None:
            return None
        rest = self._values.time(row, column, role)
        cycle_s = seconds_a_piece(step.speed) * self._pieces(row, "cavities") * step.load
        # A mould's cooling time is part of its cycle.
        if (
            0 < rest.seconds < cycle_s
            and not column.sure
            and not re.search("wait|rest", phrase(column.header))
        ):
            flag = table.header.flag(role, column.index)
            remark = f'"{column.header}" is taken for part of the cycle (or give {flag}), in rows'
            table.notes.add(f"{table.sheet.source}: {remark}", row.number)
            return None
        return rest if rest.seconds else None

    def _check_blanks(self, lines: Sequence[Line], role: str) -> None:
        """A blank may be 1, or what is left of a merged cell. Cavities belong to a machine's tool."""
        table = self._table
        if role not in table.columns:
            return
        above: dict[str, Row] = {}
        of_part = {line.part: line.row for line in lines if role == "batch" and table.given(line.row, role)}
        for row, part, is_step in lines:
            scope = table.text(row, "machine").casefold() if role == "cavities" else ""
            if table.given(row, role):
                above[scope] = row
            elif is_step:
                other = above.get(scope) or of_part.get(part)
                if other and (pieces := self._pieces(other, role)) != 1:
                    same = "above" if other.number < row.number else f"{pieces:.0f}"
                    raise table.error(
                        row,
                        role,
                        f"this is blank, and row {other.number} has {table.text(other, role)}. If that holds"
                        f" here, give --blank {role}={same}; if it is one piece, --blank {role}=1.",
                    )
                remark = f'a blank "{table.columns[role].header}" is one piece, in rows'
                table.notes.add(f"{table.sheet.source}: {remark}", row.number)

    def _speed(self, row: Row) -> tuple[str, Time | Rate, list[str]]:
        table = self._table
        roles = [role for role in ("time", "rate") if table.given(row, role)]
        if not roles:
            role = "time" if "time" in table.columns else "rate"
            skip = table.row_flag("--skip", row, table.columns[role].index)
            remedy = f"Fill it in, or give --blank {role}=above or {skip}."
            raise table.error(row, role, f"this step has no {role}. {remedy}")
        speed, working = self._for_pieces(row, roles[0], self._divisors(row, roles[0]))
        if len(roles) > 1:
            self._check_rate(row, seconds_a_piece(speed))
        if column := table.given(row, "efficiency"):
            share = self._values.share(row, column, "efficiency")
            if not 0 < share <= 10:
                raise table.error(row, "efficiency", f"{share:.0%} is not possible. Check it and its unit.")
            speed = Time(seconds_a_piece(speed) / share, 1.0)
            working.append(f'/ {share:.0%} ("{column.header}")')
        return roles[0], speed, working

    def _check_rate(self, row: Row, time_s: float) -> None:
        """It may count pieces or cycles."""
        rate_s = seconds_a_piece(self._as_given(row, "rate")[0])
        cycles_s = rate_s / (self._pieces(row, "cavities") * self._pieces(row, "batch"))
        cycles_s /= size_in(self._table, row, "load") or 1
        if not any(math.isclose(time_s, it, rel_tol=_ROUNDING) for it in (rate_s, cycles_s)):
            raise self._table.error(
                row,
                "rate",
                f"this rate is {rate_s:.4g} s a piece, and the time is {time_s:.4g} s. Ignore one"
                " with --column rate= or --column time=, or give --column demand=HEADER if it is the demand.",
            )

    def _as_given(self, row: Row, role: str) -> tuple[Time | Rate, Measure]:
        table, column = self._table, self._table.columns[role]
        number, unit = self._values.quantity(row, column, role)
        if number == 0:
            remedy = f"Give one, or {table.row_flag('--skip', row, column.index)}."
            raise table.error(row, role, f"a step can't have a time or rate of zero. {remedy}")
        if unit and unit.kind == "rate":
            return as_rate(number, unit), unit
        if unit is None or unit.kind != "time":
            raise self._values.no_unit(row, column, role)
        return Time(number * unit.period_s / unit.pieces, unit.period_s if unit.pieces == 1 else 1.0), unit

    def _for_pieces(self, row: Row, role: str, divisors: dict[str, float]) -> tuple[Time | Rate, list[str]]:
        table = self._table
        speed, working = self._as_given(row, role)[0], []
        if column := table.given(row, "handling"):
            speed = Time(seconds_a_piece(speed) + self._values.time(row, column, "handling").seconds, 1.0)
            working.append(f'+ {self._values.figure(row, column, "handling").text} ("{column.header}"), all')
        for divisor, pieces in divisors.items():
            if isinstance(speed, Time):
                speed, sign = Time(speed.seconds / pieces, 1.0), "/"
            else:
                speed, sign = Rate(speed.pieces * pieces, speed.period_s), "x"
            working.append(f'{sign} {pieces:g} ("{table.columns[divisor].header}")')
        return speed, working

    def _pieces(self, row: Row, role: str) -> float:
        table = self._table
        if (column := table.given(row, role)) is None:
            return 1
        # Business Central and ERPNext leave a zero where nobody has entered a size.
        if table.header.erp and self._values.number(row, column) == 0:
            return 1
        pieces = self._values.count(row, column)
        is_bill = role == "batch" and table.columns.get("makes", Column(-1, "")).index == column.index
        return pieces * table.pieces_in_unit(row, role, table.text(row, "part")) if is_bill else pieces

    def _divisors(self, row: Row, role: str) -> dict[str, float]:
        """The columns that say how many pieces the figure is for."""
        table, header = self._table, self._table.header
        self._check_export(row)
        divisors = {it: pieces for it in ("batch", "cavities") if (pieces := self._pieces(row, it)) != 1}
        unit = self._as_given(row, role)[1]
        for divisor, pieces in list(divisors.items()):
            column, doubt = table.columns[divisor], ""
            if column.sure and unit.kind == "time":
                continue
            if unit.kind == "rate":
                needless = unit.counts == "pieces"
                if not (needless or unit.counts or column.sure):
                    doubt = f"counts cycles of {pieces:g} pieces"
            elif divisor == "cavities" and table.given(row, "batch") and "batch" in table.columns:
                needless, doubt = "batch" in divisors, f"is for a cycle of {pieces:g} pieces"
            else:
                says_pieces = unit.counts == "pieces" or (
                    unit.pieces != 1 and role not in table.choices.units
                )
                needless = says_pieces and unit.pieces == pieces
                doubt = f"is still to be divided by {pieces:g}" * says_pieces
            if needless:
                del divisors[divisor]
                remark = f'"{column.header}" is not applied, since the {role} already counts pieces'
                table.notes.add(f"{table.sheet.source}: {remark}, in rows", row.number)
            elif doubt:
                raise table.error(
                    row,
                    divisor,
                    f'if "{table.columns[role].header}" {doubt}, give {header.flag(divisor, column.index)};'
                    f" if it already allows for them, {header.ignoring(column.index)}.",
                )
        for_one = unit.pieces != 1 or unit.counts == "pieces" or (unit.kind == "rate" and not unit.counts)
        load = size_in(table, row, "load") or 1
        if load > 1 and not (divisors or for_one or table.given(row, "batch")):
            divisors["load"] = load
        return divisors

    def _check_export(self, row: Row) -> None:
        """Odoo's duration is for the work centre's capacity, which some versions take from the bill."""
        table, header = self._table, self._table.header
        column = table.given(row, "makes")
        if not column or table.columns.keys() & {"batch", "cavities"} or "batch" in table.choices.columns:
            return
        if (
            pieces := self._values.number(row, column)
            * table.pieces_in_unit(row, "makes", table.text(row, "part"))
        ) != 1:
            raise table.error(
                row,
                "makes",
                f"if the times are for {pieces:g} pieces, give {header.flag('batch', column.index)};"
                " if they are for one, --column batch=.",
            )
