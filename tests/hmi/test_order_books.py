"""Sending books to the HMI: who may, and what is refused or held."""

import os
import time
from contextlib import closing

import httpx
import pytest

from cellctl.errors import CellctlError
from hmi.access.accounts import Accounts
from hmi.access.exposure import checked_exposure
from hmi.orders.solver import Solver
from hmi.web.app import make_app
from hmi.web.context import Context
from tests.hmi.order_shop import DAY, HOUR, Shop
from tests.hmi.rig import heard
from tests.support.books import START_S, TWO_STEPS, orders_text, stock_text, upload
from tests.support.commands import cellctl

PASSWORD = "correct horse"
BOOK = [(f"A{at}", "Bracket", START_S + (3 + at) * DAY, 50) for at in range(6)]


@pytest.fixture
def shop(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS).run(HOUR)
    shop.send_book(BOOK, {"Bracket": 5})
    yield shop.run(HOUR)
    shop.finish()


@pytest.mark.parametrize(
    ("orders", "stock", "after_s", "why"),
    [
        (BOOK[1:], {}, -2 * HOUR, "older than the present one"),
        (BOOK[1:], {}, HOUR, "Check the clock"),
        (BOOK[1:], None, 0, "without their stock"),
        ("Order,Part\nA,Bracket\n", {}, 0, "orders.csv"),
        ("", {}, 0, "nothing in it"),
        ([("A", "Bracket", START_S + 4000 * DAY, 1)], {}, 0, "limit of 5 years"),
    ],
)
def test_a_bad_book_changes_nothing_and_says_why(shop, orders, stock, after_s, why):
    before = shop.planning.desk.present
    with pytest.raises(CellctlError, match=why):
        shop.send_book(orders, stock, shop.now + after_s)
    assert shop.planning.desk.present == before


def test_a_much_smaller_book_is_held_with_an_alarm_until_it_is_settled_or_a_good_one_comes(shop):
    desk, press = shop.planning.desk, shop.machines["Press"].scanner
    held = shop.send_book(BOOK[:2])
    assert held.state == "held" and "Its orders are 2, where the present book has 6" in held.why
    assert shop.run(600).alarms() == {("", "book_held")}
    assert press.config.controller.settings.needs.total("Bracket.1") == 295
    assert shop.send_book(BOOK[:5]).state == "accepted" and shop.run(600).alarms() == set()
    with pytest.raises(CellctlError, match="no longer waits"):
        desk.settle(held.id, True, "ann", shop.now)
    held = shop.send_book(BOOK[:1])
    assert desk.settle(held.id, True, "ann", shop.now) == desk.settle(held.id, True, "bob", shop.now)
    assert shop.run(600) and press.config.controller.settings.needs.total("Bracket.1") == 50


def test_the_present_book_outlives_pruning_and_a_renewed_list_is_journalled_once(shop):
    shop.run(12 * HOUR).planning.store.prune(shop.now + DAY)
    shop.kill_planner()
    assert (
        shop.machines["Press"].scanner.recorder.journal.reader.value("SELECT count(*) FROM configurations")
        <= 2
    )
    shop.start_planner()
    assert shop.planning.desk.record.summary["orders"] == 6


def test_a_planner_that_has_lost_its_file_says_so_and_leaves_the_machines_their_needs(shop, tmp_path):
    shop.kill_planner()
    (tmp_path / "hmi.orders.db").write_bytes(b"damaged" * 1000)
    shop.start_planner()
    assert shop.run(HOUR).alarms() == {("", "book_lost")}
    assert shop.machines["Press"].scanner.config.controller.settings.needs.total("Bracket.1") == 295


async def test_the_role_for_a_nightly_job_can_do_nothing_else(bench, tmp_path):
    with closing(Accounts(tmp_path)) as accounts:
        accounts.add("erp", "orders", PASSWORD)
        exposure = checked_exposure("127.0.0.1", 8080, None, None, ["127.0.0.1"])
        transport = httpx.ASGITransport(make_app(Context(bench.floor, accounts, exposure)))
        cookies = {exposure.cookie: accounts.log_in("erp", time.time())}
        client = httpx.AsyncClient(transport=transport, base_url="https://cell.test", cookies=cookies)
        answers = {
            (method, path): (await client.request(method, path, json={})).status_code
            for path, methods in (await client.get("/openapi.json")).json()["paths"].items()
            for method in methods
            if path not in ("/api/login", "/healthz")
        }
    assert answers.pop(("put", "/api/orders")) == 409  # This cell follows rates.
    assert len(answers) > 10 and set(answers.values()) == {401, 403}


async def test_a_job_that_takes_too_long_or_dies_is_ended_and_the_next_one_runs():
    solver = Solver("Reading", 60)
    with pytest.raises(CellctlError, match="Reading was cut short"):
        await solver(os._exit, 1)
    first = await solver(os.getpid)
    solver._longest_s = 0.2
    with pytest.raises(CellctlError, match="took longer than the limit"):
        await solver(time.sleep, 60)
    solver._longest_s = 60
    assert await solver(os.getpid) not in (first, os.getpid())
    await solver.close()


def test_send_orders_delivers_a_book_and_every_one_is_recorded_with_its_sender(tmp_path):
    with closing(Accounts(tmp_path / "state")) as accounts:
        accounts.add("erp", "orders", PASSWORD)
    orders, stock, now = tmp_path / "o.csv", tmp_path / "s.csv", time.time()
    book = [(number, part, now + 3 * DAY, pieces) for number, part, _, pieces in BOOK]
    stock.write_text(stock_text({"Bracket": 5}))

    def send(book, *flags, status=0, password=PASSWORD):
        orders.write_text(orders_text(book))
        account = os.environ | {"CELLCTL_USER": "erp", "CELLCTL_PASSWORD": password}
        line = ["send-orders", hmi.url, "--orders", orders, "--stock", stock, *flags]
        return cellctl(*line, status=status, env=account).stderr

    with heard(tmp_path, TWO_STEPS) as (hmi, _):
        assert "password is wrong" in send(book, status=2, password="wrong one")
        assert "6 open orders" in send(book)
        assert "older than the present one" in send(book[1:], "--as-of", "2026-01-05T02:00", status=2)
        assert "is held" in send(book[:1], status=1)
        with httpx.Client(base_url=hmi.url, trust_env=False) as client:
            assert client.put("api/orders", json=upload(book, {}, now)).status_code == 401
            client.get(hmi.link)
            assert client.put("api/orders", content=b"\xff{").status_code == 422
            too_long = client.build_request("PUT", "api/orders", content=bytes(58_000_000))
            assert client.send(too_long).status_code == 413
        hmi.kill()
        hmi.start()
        told = hmi.get("api/orders")
        assert [(it["state"], it["sent_by"]) for it in told["books"]] == [
            ("refused", "demo"),
            ("held", "erp"),
            ("refused", "erp"),
            ("accepted", "erp"),
        ]
        assert (told["book"]["orders"], told["held"]["orders"]) == (6, 1)
