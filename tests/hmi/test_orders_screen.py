"""The Orders screen in Chromium, on a real HMI with real controllers."""

import os
import time

import pytest
from playwright.sync_api import expect

from tests.hmi.browser import cut_words, faults_of_access, press, resize, show
from tests.hmi.rig import Hmi
from tests.live.processes import LiveCell
from tests.support.books import TWO_STEPS, orders_text, stock_text

pytestmark = pytest.mark.alone
HOUR, DAY = 3600, 86_400
MARKUP = "<img src=x>=1+1"


@pytest.fixture(scope="module")
def hmi(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orders")
    with LiveCell(folder, "mqtt", TWO_STEPS) as live:
        live.start()
        with Hmi(folder) as hmi:
            yield hmi


def read(page, orders, stock=()):
    press(page, "Upload a book")
    for name, text in (("orders", orders), ("stock", stock_text(stock))):
        file = {"name": f"{name}.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.locator(f"input[name={name}]").set_input_files(file)
    press(page, "Read the files")


def look(page, name):
    for size in ("phone", "panel"):
        resize(page, size)
        assert cut_words(page) == []
        if folder := os.environ.get("SHOTS"):
            page.screenshot(path=f"{folder}/{name}-{size}.png")
    assert faults_of_access(page) == []


def test_an_upload_leads_to_a_late_orders_cause_and_to_its_machine(page, hmi):
    now, dialog = time.time(), page.locator("dialog")
    page.goto(hmi.link)
    page.get_by_role("link", name="Orders").tap()
    expect(page.locator(".outlook")).to_have_text("There is no order book yet.")
    read(page, "Part,Due date,Quantity\nHinge,01/02/2027,5\n")
    expect(dialog.get_by_role("button", name="--date-order dmy")).to_be_visible()
    look(page, "question")
    dialog.get_by_role("button", name="--date-order dmy").tap()
    press(dialog, "Read the files")
    expect(dialog).to_contain_text("1 open order")
    press(dialog, "Cancel")

    book = [("A1", "Bracket", now + 9 * DAY, 100), (MARKUP, "Hinge", now + 5 * HOUR, 600)]
    read(page, orders_text([*book, ("A3", "Bracket", now + DAY, 20)]), {"Bracket": 30})
    expect(dialog).to_contain_text("Orders: 3 new")
    expect(dialog).to_contain_text("3 open orders, with 720 pieces")
    look(page, "preview")
    assert hmi.get("api/orders")["book"] is None
    press(dialog, "Accept")
    expect(page.locator(".outlook")).to_have_text("1 of 3 orders will be late.")
    expect(page.locator(".orders tbody th")).to_have_text([MARKUP, "A1", "A3"])
    expect(page.locator(".orders .fate")).to_have_text(["Late", "On time", "Ready"])
    look(page, "orders")
    press(page, "Why?")
    expect(dialog).to_contain_text("Weld has")
    look(page, "cause")
    dialog.get_by_role("link", name="Go to Weld").tap()
    expect(page.locator("main h1")).to_have_text("Weld")
    show(page, "machine/Press")
    expect(page.locator(".serves")).to_contain_text(f"It is for order {MARKUP}, due")
    look(page, "machine")
    show(page, "changeovers")
    expect(page.locator("main tbody tr").filter(has_text="Weld").filter(has_text="Bracket")).to_have_count(1)
    show(page, "cell")
    # An order that is not yet due puts no part behind.
    expect(page.locator('.parts [data-part="Bracket"] .figure')).to_have_text("90 to make")
    show(page, "orders")
    read(page, orders_text(book[:1]))
    press(dialog, "Accept")
    expect(page.locator(".outlook")).to_have_text("The only order will be on time.")


def test_with_ten_thousand_orders_the_list_is_usable_and_no_screen_goes_stale(page, hmi):
    now, dialog = time.time(), page.locator("dialog")
    page.goto(hmi.link)
    show(page, "orders")
    book = [
        (f"SO-{at:05}", ("Bracket", "Hinge")[at % 2], now + (2 + at // 500) * DAY, 1) for at in range(10_000)
    ]
    with page.context.new_page() as other:
        other.goto(hmi.url)
        expect(other.locator(".tile")).to_have_count(2)
        other.evaluate("""() => new MutationObserver(() => {
            window.wasStale ||= Boolean(document.querySelector("[data-stale], [data-lost]"))
        }).observe(document.body, { subtree: true, attributes: true, childList: true })""")
        read(page, orders_text(book))
        press(dialog, "Accept")
        expect(page.locator(".outlook")).to_contain_text("of 10,000 orders", timeout=180_000)
        assert other.evaluate("window.wasStale") is False
    expect(page.locator(".orders tbody tr")).to_have_count(50)
    press(page, "Next")
    expect(page.locator(".pager")).to_contain_text("51 to 100 of 10,000")
    page.get_by_label("Search").fill("so-09876")
    expect(page.locator(".orders tbody th")).to_have_text(["SO-09876"])
