"""The demand that a calendar's holidays drop."""

import math
from collections import Counter
from dataclasses import replace
from datetime import datetime, time
from itertools import pairwise

from cellctl.cell.demand import rates_by_date
from cellctl.cell.document import parse_document
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.cell.schema import CELL_FORMAT, CellFile
from cellctl.cell.units import DAY_S, WEEK_S, Rate


def dropped_by_holidays(cell: Cell, from_s: float | None = None, until_s: float = math.inf) -> dict[str, int]:
    """By part, between these Unix times, and by default from the first date of demand.

    A quantity for a week, or for a day that is named, is spread over the hours that there would be without
    holidays. A rate by the hour asks for nothing in hours that are not worked, so it loses nothing.
    """
    calendar = cell.calendar
    if calendar is None or not calendar.holidays:
        return {}
    parts = parse_document(cell.text, cell.source, CellFile, CELL_FORMAT).parts
    demands = {
        (name, key): demand
        for name, part in parts.items()
        for key, demand in (("demand", part.demand), ("sold", part.sold))
        if demand is not None
    }
    dated = [(at.timestamp() if at else -math.inf, it) for at, it in rates_by_date(demands, calendar.zone)]
    if from_s is not None:
        dated[0] = (-math.inf, dated[0][1])
    first_s, last_s = (
        datetime.combine(day, time(), calendar.zone).timestamp()
        for day in (min(calendar.holidays), max(calendar.holidays))
    )
    from_s, until_s = max(first_s, from_s or first_s), min(until_s, last_s + 3 * DAY_S)
    usual = replace(calendar, holidays=frozenset())
    dropped: Counter[str] = Counter()
    for (start_s, rates), (end_s, _) in pairwise([*dated, (math.inf, {})]):
        if (start_s := max(start_s, from_s)) < (end_s := min(end_s, until_s)):
            lost_s = usual.working_s(start_s, end_s) - calendar.working_s(start_s, end_s)
            for key, rate in rates.items():
                if rate.period_s >= (WEEK_S if isinstance(demands[key], Rate) else DAY_S):
                    dropped.update({key[0]: lost_s * rate.per_s(calendar.day_s, calendar.week_s)})
    return {name: round(pieces) for name, pieces in dropped.most_common() if round(pieces)}


def holiday_warning(dropped: dict[str, int]) -> str:
    each = some([f"{name} {pieces:,}" for name, pieces in dropped.items()])
    return (
        f"Holidays drop {sum(dropped.values()):,} pieces of demand ({each}), which are never made. If these"
        " quantities are due whatever the calendar says, give them as an order book, with --orders."
    )
