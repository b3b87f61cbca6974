"""Demand by date, with a column for each week or a row for each date."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from cellctl.cell.limits import MOST_DATES
from cellctl.cell.units import WEEK_S, Rate
from cellctl.sheets.columns.dates import BadDate, When, read_dates
from cellctl.sheets.columns.header import Column
from cellctl.sheets.columns.table import Table
from cellctl.sheets.columns.values import is_nothing
from cellctl.sheets.files.grid import Row
from cellctl.sheets.meanings.draft import PartDraft


class _Amount(NamedTuple):
    row: Row
    column: Column
    when: str
    value: Rate | float
    """A rate holds from its date. A plain number is all that is wanted in its week or month."""


class Forecast:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._amounts: dict[str, dict[Hashable, list[_Amount]]] = defaultdict(lambda: defaultdict(list))
        self._places: dict[str, tuple[Row, Column]] = {
            it.header: (table.header.row, it) for it in table.dated
        }

    def add(self, row: Row, part: PartDraft, beside: Hashable) -> None:
        table = self._table
        for column in table.dated or [table.columns["demand"]]:
            entry = row.at(column.index)
            if is_nothing(entry):
                self._check_gap(row, column)
            if is_nothing(entry) or (entry.copied and not table.dated):
                continue
            number, unit = table.values.quantity(row, column, "demand")
            value = number if unit is None or unit.kind == "pieces" else table.values.demand(row, column)
            when = column.header if table.dated else self._date_in(row)
            self._amounts[part.name][beside].append(_Amount(row, column, when, value))

    def _check_gap(self, row: Row, column: Column) -> None:
        """Among other weeks' figures a blank is none. "n/a" is not, and nor is a blank beside a date."""
        table = self._table
        if table.dated:
            is_unknown = row.at(column.index).text[:1].isalpha() and table.given(row, "demand")
        else:
            is_unknown = table.given(row, "date") if "machine" not in table.columns else None
        if is_unknown and "demand" not in table.choices.blanks:
            message = (
                "this demand is not known. Fill it in, or give --blank demand=0 or --blank demand=above."
            )
            raise table.sheet.error(row, column.index, message, column.header)

    def _date_in(self, row: Row) -> str:
        table = self._table
        column = table.columns["date"]
        if not table.text(row, "date"):
            raise table.error(
                row, "date", f"this demand has no date. Fill it in, or give --skip {row.number}."
            )
        text = table.date_text(row, column)
        self._places.setdefault(text, (row, column))
        return text

    def fill(self, parts: dict[str, PartDraft]) -> None:
        """Gives each part that has any amount a rate for every date."""
        table = self._table
        if not self._amounts:
            return
        try:
            dates = read_dates(self._places, table.choices)
        except BadDate as problem:
            row, column = self._places[problem.text]
            steady = "" if table.dated else " For one steady demand, give --repeats demand=mean."
            raise table.sheet.error(row, column.index, f"{problem}{steady}", column.header) from None
        amounts = [it for groups in self._amounts.values() for group in groups.values() for it in group]
        if counted := any(not isinstance(it.value, Rate) and it.value for it in amounts):
            weeks = dict(_buckets(set(dates.values())))
        else:
            weeks = dict.fromkeys(sorted(it.start for it in dates.values()), 1.0)
        if len(weeks) > MOST_DATES:
            row, column = self._places[max(dates, key=dates.__getitem__)]
            message = (
                f"the dates cover more than the limit of {MOST_DATES:,} periods. Check the first and last."
            )
            raise table.sheet.error(row, column.index, message, column.header)
        starts = {text: max(it for it in weeks if it <= when.start) for text, when in dates.items()}
        for name, groups in self._amounts.items():
            for group in groups.values():
                self._give(parts[name], self._rates(name, group, starts, weeks, counted), group)
        remark = "as pieces for each week or month" if counted else "as rates"
        table.notes.add(
            f"{table.sheet.source}: demand is read by date, {remark}, from {min(weeks)}."
            f" That of {max(weeks)} holds from then on"
        )

    def _rates(
        self,
        part: str,
        amounts: list[_Amount],
        starts: dict[str, date],
        weeks: dict[date, float],
        counted: bool,
    ) -> dict[date, Rate]:
        table, given = self._table, dict[date, Rate]()
        for row, _, when, value in amounts:
            start = starts[when]
            rate = value if isinstance(value, Rate) else Rate(value / weeks[start], WEEK_S)
            if (earlier := given.get(start)) and earlier.pieces:
                rate = Rate(earlier.pieces + rate.per_s() * earlier.period_s, earlier.period_s)
                table.notes.add(f"{table.sheet.source}: demands of one period are added, in rows", row.number)
            given[start] = rate
        blank, rates = table.choices.blanks.get("demand"), {}
        last = nothing = Rate(0.0, max(given.values(), key=Rate.per_s).period_s)
        for start in weeks:
            if start not in given and last.pieces and blank != "above":
                if not (counted or table.dated or blank):
                    raise table.error(
                        amounts[0].row,
                        "date",
                        f"{part} has no row for {start}. If its rate goes on, give --blank demand=above;"
                        " if none is wanted then, --blank demand=0.",
                    )
                table.notes.add(f"{table.sheet.source}: a period without a figure has no demand, for", part)
            rate = given.get(start, last if blank == "above" else nothing)
            rates[start] = last = rate if rate.pieces else nothing
        return rates

    def _give(self, part: PartDraft, rates: dict[date, Rate], amounts: list[_Amount]) -> None:
        """Said again beside another step or component, a demand is the same one."""
        row, column, *_ = next((it for it in amounts if it.value), amounts[0])
        if any(it.pieces for it in part.by_date.values()):
            alike = rates.keys() == part.by_date.keys() and all(
                math.isclose(it.per_s(), part.by_date[day].per_s()) for day, it in rates.items()
            )
            if not alike and any(it.pieces for it in rates.values()):
                message = f"an earlier row gives {part.name} another demand. Keep one."
                raise self._table.sheet.error(row, column.index, message, column.header)
            return
        part.by_date, part.demand = rates, max(rates.values(), key=Rate.per_s)
        part.demand_figure = self._table.values.figure(row, column, "demand")


def _buckets(dates: Iterable[When]) -> Iterator[tuple[date, float]]:
    """When each begins, and its length in weeks. Days are gathered into weeks, as shifts repeat."""
    spans, starts = {it.span for it in dates}, sorted({it.start for it in dates})
    gaps = {(later - earlier).days for earlier, later in pairwise(starts)}
    at_turn = all(it.day == 1 for it in starts) or all((it + timedelta(1)).day == 1 for it in starts)
    if spans == {"month"} or (spans == {"day"} and at_turn and gaps):
        start = starts[0].replace(day=1)
        while start <= starts[-1]:
            end = (start + timedelta(31)).replace(day=1)
            yield start, (end - start).days / 7
            start = end
    elif "month" in spans:  # The near future by the week, and the rest by the month.
        ends = [*starts[1:], (starts[-1] + timedelta(31)).replace(day=1)]
        yield from ((start, (end - start).days / 7) for start, end in zip(starts, ends, strict=True))
    else:
        in_weeks = not any(gap % 7 for gap in gaps)
        first = starts[0] if in_weeks else starts[0] - timedelta(starts[0].weekday())
        days = min(gaps) if in_weeks and len(gaps) == 1 and spans == {"day"} and len(starts) > 2 else 7
        yield from ((first + timedelta(n), days / 7) for n in range(0, (starts[-1] - first).days + 1, days))
