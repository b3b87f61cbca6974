"""Dated demand that is more than a machine has time for, in the past, now or to come."""

import time
from collections import Counter
from datetime import UTC, datetime

import pytest

from cellctl.cell.load import parse_cell
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.replay import replay
from tests.runtime.files import Desk, cell, part
from tests.runtime.rig import Rig


def dated(*days_and_rates):
    """From so many days after today."""
    dates = (datetime.fromtimestamp(time.time() + 86_400 * days, UTC).date() for days in days_and_rates[::2])
    entries = zip(dates, days_and_rates[1::2], strict=True)
    return "[" + ", ".join(f'{{ from = {date}, rate = "{rate}/h" }}' for date, rate in entries) + "]"


def week(*days_and_rates, store=False):
    return cell(*(part(name, ("M", 2), store=store, demand=dated(*days_and_rates)) for name in "AB"))


@pytest.mark.parametrize(
    ("demand", "warned", "alarmed"),
    [
        ((-400, 1000, -393, 500), False, False),
        ((-7, 500, 7, 1000, 14, 500), True, False),
        ((-9, 500, -2, 1000, 5, 500), True, True),
    ],
    ids=["past", "coming", "present"],
)
async def test_an_overloaded_week_stops_neither_a_start_nor_a_reload(
    tmp_path, capsys, demand, warned, alarmed
):
    desk = Desk(tmp_path, week(*demand))
    desk.journal.with_suffix(".hold").write_text("Ann")
    await desk.start()
    assert ("111% of its time" in capsys.readouterr().out) == warned
    assert bool(desk.alarm("overloaded")) == alarmed
    desk.edit(week(-1, 500))
    assert not (await desk.reload()).scanner.alarms()
    desk.edit(week(*demand))
    assert (await desk.reload()).scanner.config.cell.text == week(*demand)
    assert bool(desk.alarm("overloaded")) == alarmed


@pytest.mark.parametrize("store", [False, True])
@pytest.mark.parametrize(("policy", "rate"), [("backoff", 1000), ("backoff", 3000), ("supervised", 3000)])
def test_an_overloaded_machine_works_nearly_all_the_time_for_all_parts_and_forgets_no_demand(
    tmp_path, store, policy, rate
):
    text = week(-2, rate, store=store).replace("\n", f'\npolicy = "{policy}"\n', 1)
    rig = Rig(tmp_path, text)
    rig.sql("PRAGMA synchronous = OFF")
    rig.run(3600)
    made = Counter()
    with read_journal(rig.path) as reader:
        for record in reader.records("kind = 'finished'"):
            made[record.detail["operation"]] += record.detail["made"]
        assert replay(reader).difference is None
    job, work = rig.scanner.step.state.job, rig.scanner.step.state.exchange.work
    made[job.operation] += work.made if work else 0
    assert sum(made.values()) * 2 > 0.9 * 3600
    assert min(made.values()) > 0.3 * sum(made.values())
    if store:
        owed = rig.scanner.step.state.ledger.owed
        assert {name: owed[name] + pieces for name, pieces in made.items()} == pytest.approx(
            dict.fromkeys(parse_cell(text).operations, rate), abs=2
        )
    assert rig.plc.violations == 0


@pytest.mark.parametrize("store", [False, True])
def test_the_backlog_is_worked_off_when_demand_falls(tmp_path, store):
    start_s = time.time()
    falls = datetime.fromtimestamp(start_s + 900, UTC).isoformat()
    demand = f'[{{ from = 2025-01-06, rate = "1800/h" }}, {{ from = {falls}, rate = "450/h" }}]'
    rig = Rig(tmp_path, cell(*(part(name, ("M", 2), store=store, demand=demand) for name in "AB")))
    rig.sql("PRAGMA synchronous = OFF")
    rig.scanner.clock.date_s = lambda: start_s + rig.plant.agenda.now_s

    def backlog():
        owed = rig.scanner.step.state.ledger.owed
        return sum(owed.values() if store else (rack.level for rack in rig.plant.racks.values()))

    rig.run(900).plant.follow_demand(900, rig.cell.periods[1].cell)
    assert backlog() > 440
    rig.run(2500)  # With half its time to spare, it takes 1,800 s at best.
    assert (backlog() < 5, rig.scanner.alarms()) == (True, {}), backlog()
