"""`[stock]` in the site file."""

import asyncio

import aiomqtt
import pytest

from cellctl.cell.load import parse_cell
from cellctl.deploy.rights import rights_of
from cellctl.errors import InputError
from cellctl.site.file import parse_site
from cellctl.site.meanings import meanings_of
from cellctl.site.template import site_text
from cellctl.site.wiring import Wiring
from tests.support.books import TWO_STEPS
from tests.support.mosquitto import Mosquitto

CELL = parse_cell(TWO_STEPS)


def site_with(stock, port=1883):
    source = f'{{ link = "mqtt", url = "mqtt://127.0.0.1:{port}", topic = "dispatch" }}'
    return parse_site(
        f"{site_text(CELL, 'mqtt', port)}\n[sources.Rack]\nconnection = {source}\n[stock]\n{stock}"
    )


async def test_a_parts_controllers_read_its_stock_and_the_access_list_lets_them(tmp_path):
    with Mosquitto(tmp_path) as broker:
        site = site_with('Hinge = { source = "Rack", tag = "hinges" }', broker.port)
        wiring = Wiring(CELL.machines["Weld"], site)
        reading = asyncio.create_task(wiring.run())
        async with aiomqtt.Client("127.0.0.1", broker.port) as sensor, asyncio.timeout(30):
            while wiring.snapshot().counts["Hinge (finished stock)"] != 42:
                await sensor.publish("dispatch", '{"hinges": 42}')
                await asyncio.sleep(0.05)
        reading.cancel()
        await asyncio.wait([reading])
    readers = {it.client for it in rights_of(CELL, site) if "dispatch" in it.reads}
    assert readers == {"controller-Press", "controller-Weld"}
    assert {it.name for it in meanings_of(CELL, site, "Weld")} == {"Bracket.2", "Hinge.2"}


@pytest.mark.parametrize(
    ("stock", "why"),
    [
        ('Hinges = { source = "Rack", tag = "a" }', r'stock.Hinges: .* no route .* "Hinge"'),
        ('Hinge = "a"', "stock.Hinge.source: missing"),
        ('Hinge = { source = "Rak", tag = "a" }', 'there is no source "Rak"'),
    ],
)
def test_a_count_that_nothing_could_read_is_refused(stock, why):
    with pytest.raises(InputError, match=why):
        site_with(stock).check(CELL)
