import pytest

from tests.links.bench import cell_from
from tests.support.mosquitto import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture
def cell(tmp_path):
    return cell_from(tmp_path)
