"""Files as format 1 stores them. The samples are never regenerated: every release must open them whole."""

from contextlib import closing
from pathlib import Path

import pytest

from cellctl.cell.load import load_cell
from cellctl.runtime.journal.writer import Journal
from cellctl.site.file import load_site
from hmi.access.accounts import Accounts, password_fits
from hmi.live.floor import Floor
from hmi.store.history import History
from hmi.store.search import Search, find_alarm_events, find_records
from hmi.store.trends import read_past
from simulators.scenario import load_scenario
from tests.formats.samples import restored
from tests.support.commands import cellctl_json

SAMPLES = Path(__file__).parent / "1"
CELL = load_cell(SAMPLES / "cell.toml")


@pytest.fixture
def state(tmp_path):
    for dump in SAMPLES.glob("*.sql"):
        restored(dump, tmp_path)
    return tmp_path


def test_the_cell_file_means_what_it_meant():
    per_hour = {name: round(part.rate_per_s * 3600, 6) for name, part in CELL.parts.items()}
    assert per_hour == {"Plate": 40, "Pin": 80, "Hinge": 40, "Rework": 4, "Salvage": 8}
    press = CELL.machines["Press"]
    assert (press.changeover_s("Plate.1", "Pin.1"), press.changeover_s(None, "Pin.1")) == (300, 120)
    assert CELL.operations["Pin.1"].from_store


def test_the_site_file_means_what_it_meant():
    site = load_site(SAMPLES / "site.toml")
    site.check(CELL)
    press = site.machine(CELL.machines["Press"])
    assert (press.recipes["Pin.1"], press.timeouts.overdue_margin, press.max_quota) == (31, 120, 500)
    assert site.machine(CELL.machines["Weld"]).counts["Hinge.1/Pin"].scale == 25


def test_the_scenario_file_means_what_it_meant():
    scenario = load_scenario(SAMPLES / "scenario.toml", CELL)
    assert (scenario.stops[0].lasts, scenario.breakdowns[0].mtbf) == (1200, 144_000)
    assert scenario.initial_stock == {"Plate.1": 5}


def test_the_journal_is_read_replayed_and_taken_up_with_its_hold(state):
    assert len(cellctl_json("log", state)["records"]) == 33
    assert cellctl_json("replay", state)["journals"] == [
        {"machine": "Press", "decisions": 4, "difference": None}
    ]
    with closing(Journal(state / "Press.journal", "Press")) as journal:
        taken_up = journal.checkpoint.state
    assert (taken_up.held_by, taken_up.decisions) == ("ann", 4)
    assert taken_up.ledger.credits.keys() == {"Plate.1", "Pin.1"}


def test_the_accounts_keep_their_roles_and_passwords(state):
    with closing(Accounts(state)) as accounts:
        assert accounts.roles() == {"ann": "operator"}
        assert password_fits(accounts.stored_hash("ann"), "format one")


def test_the_history_keeps_its_records_alarms_actions_and_trends(state):
    history = History(state, keep_s=1e12, max_megabytes=500)
    with closing(Floor(CELL, load_site(SAMPLES / "site.toml").file, history, print, 0.0)) as floor:
        records = find_records(history, Search()).records
        assert len(records) == 88
        assert len(find_alarm_events(history, Search()).events) == 9
        assert [(action.action, action.outcome) for action in floor.actions.latest] == [("hold", "done")]
        assert read_past(history, "Press", 86_400, 200, records[0].at).spent_s["down"] > 0
