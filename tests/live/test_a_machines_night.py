import sqlite3
from contextlib import closing

import pytest

from cellctl.runtime.journal.format import journal_path
from tests.support.commands import CELLS, cellctl_json

HOUR = 3600


@pytest.mark.alone
def test_the_example_with_one_setter_runs_through_the_drills_night_without_an_alarm(tmp_path):
    scenario, state = tmp_path / "noon.toml", tmp_path / "state"
    scenario.write_text("format = 1\nstart = 2027-02-01T11:00:00")
    flags = ["--speed", 2400, "--duration", "22 h", "--link", "modbus", "--no-hmi", "--state-dir", state]
    summary = cellctl_json("demo", CELLS / "one-setter.toml", "--scenario", scenario, *flags)
    machines = summary["machines"]
    assert summary["violations"] == 0 and all(it["running_s"] for it in machines.values())
    assert machines["Drill"]["off_s"] > 13 * HOUR and machines["Saw"]["no_setter_s"] > 0
    for name in machines:
        with closing(sqlite3.connect(journal_path(state, name))) as journal:
            alarms = journal.execute("SELECT detail FROM records WHERE kind = 'alarm'").fetchall()
        # A controller may be there before its PLC.
        assert [it for (it,) in alarms if "link_lost" not in it] == []
    reported = cellctl_json("report", state)["total"]["machines"]
    assert reported["Drill"]["off_s"] == pytest.approx(machines["Drill"]["off_s"], abs=2 * HOUR)
