import pytest

from tests.hmi.browser import chromium, touch_panel
from tests.hmi.rig import Bench
from tests.hmi.stage import staged


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    bench.run(6)
    yield bench
    bench.floor.close()


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, no asyncio test can."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with touch_panel(browser) as page:
        yield page


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    with staged(tmp_path_factory.mktemp("stage")) as stage:
        yield stage
