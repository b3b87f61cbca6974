"""A controller takes up each change of demand at its date, whether it is running then or not."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from cellctl.cell.load import parse_cell
from cellctl.runtime import clock
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.journal.replay import replay
from cellctl.runtime.scanner import Scanner
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot
from tests.control.bench import READY

CELL = parse_cell("""
format = 1
calendar = { timezone = "UTC", shifts = [{ days = "Mon-Fri", start = "06:00", end = "16:00" }] }
machines.M.setup = "10 min"
parts.B = { supply = "stock", demand = "5/h", route = [{ machine = "M", time = "1 min" }] }
[parts.A]
supply = "stock"
demand = [
  { from = 2027-01-04, rate = "100/d" },
  { from = 2027-01-06, rate = "0/d" },
  { from = 2027-01-07T11:00:00, rate = "40/d" },
]
route = [{ machine = "M", time = "1 min" }]
""")
MONDAY_S = datetime(2027, 1, 4, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("every_h", [1, 35, 140])
def test_what_is_owed_counts_each_period_at_its_own_rate(tmp_path, monkeypatch, restarts, every_h):
    now = SimpleNamespace(time=lambda: MONDAY_S + 3600 * hour, monotonic=lambda: 3600.0 * hour)
    monkeypatch.setattr(clock, "time", now)
    site, path, scanner = parse_site(site_text(CELL, "mqtt", 1883)), tmp_path / "M.journal", None
    for hour in range(0, 141, every_h):
        if scanner is None or (restarts and hour % 35 == 0):
            if scanner is not None:
                scanner.recorder.close()
            config = make_config(CELL, site, "M", 1, CELL.period_at(now.time()))
            scanner = Scanner(config, Recorder(path, "M", site.file.journal), clock.Pace())
        scanner.scan(Snapshot(READY, None, {}, {}))
        scanner.save()
    assert scanner.step.state.ledger.owed == pytest.approx({"A.1": 200 + 20 + 40, "B.1": 250})
    scanner.recorder.close()
    with read_journal(path) as reader:
        assert replay(reader).difference is None
