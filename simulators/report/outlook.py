"""The report of `cellctl orders`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import accumulate

from cellctl.cell.model import Cell
from simulators.report.charts import Chart, DayAxis
from simulators.report.page import environment
from simulators.report.schedule import ScheduleChart, schedule_chart
from simulators.scenario import no_scenario
from simulators.simulation.timeline import Timeline
from simulators.studies.deliveries import headline
from simulators.studies.outlook import Outlook, Week, days_late

_MOST_LATE, _MOST_ON_TIME = 200, 1000
_MOST_CHARTS = 24
_MOST_MACHINES, _MOST_PARTS = 60, 300
_WEEKS_A_TABLE, _MOST_WEEKS = 12, 60


def outlook_page(cell: Cell, outlook: Outlook, account: Sequence[str]) -> str:
    rows = outlook.orders["rows"]
    late = [row for row in rows if row["short"]]
    weeks = next(iter(outlook.loads.values()))[:_MOST_WEEKS]
    loads = {
        name: sum(it.running_s + it.changeover_s for it in its) / (sum(it.available_s for it in its) or 1.0)
        for name, its in outlook.loads.items()
    }
    busiest = sorted(loads, key=lambda name: -loads[name])
    ordered: Counter[str] = Counter()
    for row in rows:
        ordered[row["part"]] += row["quantity"]
    stock = outlook.projected_stock
    parts = sorted(stock, key=lambda name: (min(0, *stock[name].values()), -ordered[name]))
    sundays = [_on(outlook.days, week.monday) for week in weeks]
    page = environment().get_template("outlook.html")
    return page.render(
        cell=cell,
        outlook=outlook,
        orders=outlook.orders,
        headline=headline(outlook.orders),
        account=account,
        late=late,
        most_late=_MOST_LATE,
        on_time=[row for row in rows if not row["short"]],
        most_on_time=_MOST_ON_TIME,
        days_late=days_late,
        culprits=Counter(_culprit(row["cause"]) for row in late).most_common(),
        behind={name: _behind(its) for name, its in outlook.loads.items()},
        busiest=busiest[0],
        loads=loads,
        machines=[name for name in loads if name in busiest[:_MOST_MACHINES]],
        weeks=weeks,
        weeks_a_table=_WEEKS_A_TABLE,
        changeovers=sum(row.kind == "changeover" for row in outlook.schedule),
        schedule=_from_the_first_job(cell, outlook),
        stock_charts={name: _stock_chart(cell, outlook, name) for name in parts[:_MOST_CHARTS]},
        stock_by_week={
            name: [levels[at] for at in sundays]
            for name in parts[:_MOST_PARTS]
            if (levels := _daily(outlook, name))
        },
    )


def _on(days: Sequence[date], monday: date) -> int:
    """The index of that week's last day."""
    return min(len(days) - 1, (monday - days[0]).days + 6)


def _behind(weeks: Sequence[Week]) -> list[bool]:
    """Whether more work is needed by each week's end than there are hours."""
    return [it > 0 for it in accumulate(week.work_due_s - week.available_s for week in weeks)]


def _culprit(cause: dict[str, str]) -> str:
    if cause["kind"] == "tool":
        return f"tool {cause['tool']}"
    others = {
        "overdue": "already overdue",
        "route": "too little time for the route",
        "stuck": "work comes to a stop",
        "machine": f"too much work for {cause['machine']}",
        "stop": f"a planned stop of {cause['machine']}",
        "setters": f"no setter for {cause['machine']}",
    }
    return others.get(cause["kind"]) or f"changeovers and waits at {cause['machine']}"


def _daily(outlook: Outlook, part: str) -> list[int]:
    changes, levels = outlook.projected_stock[part], [0]
    for day in outlook.days:
        levels.append(changes.get(day, levels[-1]))
    return levels[1:]


def _stock_chart(cell: Cell, outlook: Outlook, part: str) -> Chart:
    levels = _daily(outlook, part)
    levels *= 1 + (len(levels) == 1)
    return Chart(
        DayAxis(outlook.days[0], len(levels) - 1),
        [("mean", levels)],
        [("peak", [max(0, it) for it in levels]), ("owed", [min(0, it) for it in levels])],
        [("safety", cell.parts[part].safety_stock or None)],
    )


def _from_the_first_job(cell: Cell, outlook: Outlook) -> ScheduleChart:
    """A planner needs what comes next, so a schedule that is too long to draw loses its end."""
    timeline = outlook.timeline
    if not (chart := schedule_chart(outlook.schedule, cell, timeline, outlook.end_s, dated=True)).excerpt:
        return chart
    first_s = min((row.start_s for row in outlook.schedule if row.is_work), default=0.0)
    timeline = Timeline(cell, no_scenario(), timeline.moment(first_s, begins=True).timestamp())
    rows = [replace(it, start_s=it.start_s - first_s, end_s=it.end_s - first_s) for it in outlook.schedule]
    end_s = outlook.end_s - first_s
    while (chart := schedule_chart(rows, cell, timeline, end_s, dated=True)).excerpt:
        end_s *= 0.7
    return replace(chart, excerpt=f"the first job to {timeline.moment(end_s):%a %Y-%m-%d %H:%M}")
