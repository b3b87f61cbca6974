"""The system's Chromium, and axe."""

from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import tool

SIZES = {"wall": (1920, 1080), "panel": (1280, 800), "phone": (390, 844)}
_AXE = Path(__file__).parent / "node_modules" / "axe-core" / "axe.min.js"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]
_CUT_WORDS = """() => [...document.querySelectorAll(":is(main, .banners, dialog[open]) :not(.unseen, svg *)")]
  .filter((box) => box.checkVisibility() && box.textContent && box.tagName !== "SELECT")
  .filter((box) => box.getBoundingClientRect().right > innerWidth + 1
    || ((getComputedStyle(box).overflowX !== "visible" || box.tagName === "BUTTON")
      && box.scrollWidth > box.clientWidth + 1))
  .map((box) => box.textContent)"""

expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    program = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@contextmanager
def touch_panel(browser, **options):
    """A page that fails the test for a script's error, a breach of its policy, or a request to elsewhere."""
    troubles = []
    options = {"has_touch": True, "ignore_https_errors": True, "reduced_motion": "reduce"} | options
    with browser.new_context(**options) as context:
        page = context.new_page()
        resize(page, "panel")
        page.on("pageerror", troubles.append)
        page.on("console", lambda line: "Content Security" in line.text and troubles.append(line.text))
        page.on("request", lambda asked: "//127.0.0.1:" in asked.url or troubles.append(asked.url))
        yield page
    assert troubles == []


def resize(page, size):
    page.set_viewport_size(dict(zip(("width", "height"), SIZES[size], strict=True)))


def show(page, screen):
    page.evaluate("hash => { location.hash = hash }", f"#/{screen}")
    expect(page.locator(f"main.{screen.split('/')[0]}-screen")).to_be_visible()


def drawn(page):
    page.evaluate("async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame) }")


def tile(page, machine):
    return page.locator(f'.tile[data-machine="{machine}"]').last


def press(within, words):
    within.get_by_role("button", name=words, exact=True).tap()


def cut_words(page):
    """Every text that runs off the screen, or out of a box that hides the rest."""
    drawn(page)
    return page.evaluate(_CUT_WORDS)


def faults_of_access(page):
    """What axe calls serious or critical, and anything that makes the page wider than the screen."""
    if not _AXE.exists():
        pytest.skip("axe-core is not installed: run `npm ci` in tests/hmi")
    if not page.evaluate("'axe' in window"):
        page.evaluate(f"() => {{ {_AXE.read_text()} }}")
    drawn(page)
    found = page.evaluate("axe.run({ resultTypes: ['violations'], preload: false }).then(r => r.violations)")
    faults = [
        (fault["id"], fault["nodes"][0]["html"], fault["nodes"][0]["failureSummary"])
        for fault in found
        if fault["impact"] in ("serious", "critical")
    ]
    too_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    return faults + ([("wider than the screen", page.url)] if too_wide else [])
