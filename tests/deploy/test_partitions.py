"""Controllers, PLCs and broker on separate hosts, with cables that go silent.

With `pytest -s`, each test prints how long healing took. CELLCTL_CUT_S makes the cuts last longer.
"""

import json
import os
import time

import pytest

from tests.deploy.network import Network
from tests.deploy.rig import Processes, get, numbered, printed_site, value, write_cell, write_toml
from tests.support.waiting import tool, wait_for

pytestmark = pytest.mark.alone

LINKS = {"A": "opcua", "B": "opcua", "C": "mqtt"}
PORTS = {name: 9700 + number for name, number in numbered(*LINKS).items()}
CUT_S = float(os.environ.get("CELLCTL_CUT_S", "0"))


class Floor:
    def __init__(self, folder, network, processes):
        self.network, self.processes = network, processes
        self.broker, self.box = network.host(), network.host()
        self.plcs = {name: network.host() for name in LINKS}
        (folder / "broker.conf").write_text(
            "user root\nset_tcp_nodelay true\nlistener 1883\nallow_anonymous true\n"
        )
        processes.start("broker", *self.broker.inside, tool("mosquitto"), "-c", "broker.conf")
        broker = {"url": f"mqtt://{self.broker.address}:1883", "allow_unsecured": True}
        self.plants, machines = {}, {}
        for name, number in numbered(*LINKS).items():
            cell = write_cell(folder / f"{name}.cell.toml", {name: number})
            machines[name] = machine = printed_site(cell, LINKS[name], 4840)["machines"][name]
            if LINKS[name] == "mqtt":
                machine["plc"] |= broker
            site = write_toml(folder / f"{name}.site.toml", {"format": 1, "machines": {name: machine}})
            self.plants[name] = processes.plant(f"plc-{name}", cell, site, self.plcs[name].inside)
            if LINKS[name] == "opcua":
                self.plcs[name].expose(4840)
                machine["plc"] |= {
                    "url": f"opc.tcp://{self.plcs[name].address}:4840",
                    "allow_unsecured": True,
                }
        write_cell(folder / "cell.toml", numbered(*LINKS))
        write_toml(folder / "site.toml", {"format": 1, "broker": broker, "machines": machines})
        self.controllers = [
            processes.controller(name, name, "--metrics", PORTS[name], inside=self.box.inside)
            for name in LINKS
        ]

    def runs(self, name, after=0.0):
        return self.processes.runs(name, f"plc-{name}", after)

    def metric(self, name, metric, **labels):
        return value(PORTS[name], metric, self.box.socket, **labels)

    def page(self, name, path):
        return get(PORTS[name], path, self.box.socket)[0]

    def keep_producing(self, names):
        since = time.time()
        wait_for(lambda: all(self.runs(name, since) for name in names), 90)

    def settle(self):
        self.keep_producing(LINKS)
        wait_for(lambda: all(self.metric(name, "cellctl_link_up", link="broker") for name in LINKS))

    def reconnections(self, names, links):
        return [
            self.metric(name, "cellctl_reconnections_total", link=link) for name in names for link in links
        ]

    def mend(self, what, name):
        """Waits until the machine takes a command again."""
        self.network.mend()
        mended = time.time()
        wait_for(lambda: self.processes.commands(name, f"plc-{name}", mended))
        took_s = self.processes.commands(name, f"plc-{name}", mended)[0] - mended
        print(f"\n{what}: a command reached {name} {took_s:.2f} s after the network's return")


@pytest.fixture(scope="module")
def floor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("floor")
    with Network() as network, Processes(folder) as processes:
        yield Floor(folder, network, processes)


def test_opc_ua_machines_produce_while_the_broker_is_cut_off_and_the_rest_heals(floor):
    floor.settle()
    before = floor.reconnections("AB", ["plc"])
    floor.network.cut(floor.broker)
    cut = time.time()
    wait_for(lambda: all(floor.metric(name, "cellctl_link_up", link="broker") == 0 for name in LINKS))
    lost = time.time()
    floor.keep_producing("AB")
    floor.keep_producing("AB")
    wait_for(lambda: time.time() > cut + CUT_S, CUT_S + 1)
    assert floor.runs("C", after=lost) == []
    assert [floor.page(name, "/readyz") for name in LINKS] == [200, 200, 503]
    assert [floor.page(name, "/healthz") for name in LINKS] == [200, 200, 200]

    floor.mend("broker", "C")
    wait_for(lambda: all(floor.metric(name, "cellctl_link_up", link="broker") for name in LINKS))
    assert min(floor.reconnections(LINKS, ["broker"])) >= 1
    assert floor.reconnections("AB", ["plc"]) == before


@pytest.mark.parametrize(("name", "others"), [("A", "BC"), ("C", "AB")], ids=["opcua", "mqtt"])
def test_a_plc_that_is_cut_off_affects_only_its_own_controller_and_heals(floor, name, others):
    floor.settle()
    before = floor.reconnections(others, ["plc", "broker"])
    floor.network.cut(floor.plcs[name])
    cut = time.time()
    wait_for(lambda: floor.metric(name, "cellctl_alarm", alarm="link_lost"))
    lost = time.time()
    floor.keep_producing(others)
    wait_for(lambda: time.time() > cut + CUT_S, CUT_S + 1)
    assert floor.runs(name, after=lost) == []
    assert (floor.page(name, "/healthz"), floor.page(name, "/readyz")) == (200, 503)
    assert floor.metric(name, "cellctl_link_up", link="broker") == 1
    assert [floor.page(other, "/readyz") for other in others] == [200, 200]

    floor.mend(f"{LINKS[name]} PLC", name)
    floor.keep_producing([name])
    wait_for(lambda: floor.metric(name, "cellctl_alarm", alarm="link_lost") is None)
    assert floor.reconnections(others, ["plc", "broker"]) == before


def test_no_controller_has_restarted_and_no_plc_has_seen_the_handshake_broken(floor):
    floor.settle()
    assert [controller.poll() for controller in floor.controllers] == [None] * len(LINKS)
    for plant in floor.plants.values():
        plant.terminate()
    for name, plant in floor.plants.items():
        plant.wait(30)
        assert json.loads(floor.processes.output(f"plc-{name}"))["violations"] == 0
