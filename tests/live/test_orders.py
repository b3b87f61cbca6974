"""Cells for orders on real processes and sockets."""

import time

import httpx
import pytest

from cellctl.runtime.journal.format import journal_path
from tests.hmi.rig import Hmi
from tests.live.processes import LiveCell
from tests.support.books import START_S, TWO_STEPS, orders_text, stock_text, upload
from tests.support.commands import cellctl, cellctl_json
from tests.support.waiting import wait_for

pytestmark = pytest.mark.alone
HOUR = 3600


@pytest.mark.parametrize("link", ["mqtt", "opcua"])
def test_a_demo_makes_exactly_its_book_less_its_stock_on_time_and_its_journals_replay(tmp_path, link):
    book = [("A1", "Bracket", START_S + 3 * HOUR, 40), ("A2", "Hinge", START_S + 3.4 * HOUR, 20)]
    files = {
        "cell.toml": TWO_STEPS
        + 'parts.Hinge.demand = "0.1/d"\n',  # So that only --orders says what it is for.
        "orders.csv": orders_text(book),
        "stock.csv": stock_text({"Bracket": 15}),
        "start.toml": "format = 1\nstart = 2027-01-04",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    summary = cellctl_json(
        *("demo", "cell.toml", "--orders", "orders.csv", "--stock", "stock.csv", "--scenario", "start.toml"),
        *("--link", link, "--speed", 1500, "--duration", "3.5 h", "--state-dir", "state", "--no-hmi"),
        cwd=tmp_path,
    )
    assert {name: it["produced"] for name, it in summary["parts"].items()} == {"Bracket": 25, "Hinge": 20}
    assert sum(it["setups"] for it in summary["machines"].values()) >= 4
    assert (summary["orders"]["due"], summary["orders"]["late"], summary["violations"]) == (2, 0, 0)
    assert 20 < summary["orders"]["finished_stock_mean"] < 60  # It rises from 15 to 60 before any is shipped.
    cellctl("replay", tmp_path / "state")


QUICK = """
format = 1
machines = { A.setup = "0.2 s", B.setup = "0.2 s" }
parts.P.route = [{ machine = "A", time = "50 ms" }, { machine = "B", time = "50 ms" }]
"""


def test_no_order_is_forgotten_when_the_planner_a_controller_and_the_broker_die_and_a_journal_is_lost(
    tmp_path,
):
    def made(machine):
        told = next(it for it in hmi.get("api/cell")["machines"] if it["name"] == machine)
        return None if told["stale"] else sum(told["status"]["needs"]["made"].values())

    def send(quantity, stock):
        with httpx.Client(base_url=hmi.url, trust_env=False, timeout=60) as client:
            client.get(hmi.link)
            body = upload([("A1", "P", time.time() - HOUR, quantity)], {"P": stock}, time.time())
            assert client.put("api/orders", json=body).status_code == 200

    def kill_controller(machine):
        (process := live.controllers.pop(machine)).kill()
        process.wait()

    with LiveCell(tmp_path, "opcua", QUICK) as live:
        live.start()
        with Hmi(tmp_path) as hmi:
            send(110, 10)
            wait_for(lambda: made("A"), 60)
            hmi.kill()
            kill_controller("A")
            live.start_controller("A")
            live.broker.restart()
            wait_for(lambda: sum(it.detail["made"] for it in live.records("B", "finished")) == 100, 60)
            kill_controller("B")
            journal_path(tmp_path / "state", "B").unlink()
            # The planner comes back to a machine that has forgotten its hundred pieces.
            live.start_controller("B")
            hmi.start()
            send(140, 110)
            wait_for(lambda: (made("B") or 0) >= 30, 90)
            summary = live.finish()
    assert summary["parts"]["P"]["produced"] == 130 and summary["violations"] == 0
    cellctl("replay", tmp_path / "state")
