"""A quick cell, its site files, and its processes."""

import http.client
import json
import os
import socket
import subprocess
import tomllib
from contextlib import suppress

import tomlkit
from prometheus_client.parser import text_string_to_metric_families

from cellctl.cell.load import load_cell
from cellctl.site.template import site_text
from tests.support.commands import CELLCTL, ROOT

DEPLOY = ROOT / "deploy"


def write_toml(path, content):
    path.write_text(tomlkit.dumps(content), encoding="utf-8")
    return path


def write_cell(path, machines):
    """Each machine has two parts of its own, and changes over about twice a second."""
    parts = {
        f"{letter}{number}": {
            "demand": "5/s",
            "route": [{"machine": name, "time": "0.05 s", "capacity": 9999}],
        }
        for name, number in machines.items()
        for letter in "PQ"
    }
    setups = {name: {"setup": "0.2 s"} for name in machines}
    return write_toml(path, {"format": 1, "name": "Quick", "machines": setups, "parts": parts})


def numbered(*names):
    return {name: number for number, name in enumerate(names, 1)}


def printed_site(cell_file, link, port=1883):
    return tomllib.loads(site_text(load_cell(cell_file), link, port))


class Processes:
    """Ends whatever it started."""

    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, name, *command, env=None):
        with (self._folder / f"{name}.out").open("w") as out, (self._folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=out,
                stderr=log,
                env=os.environ | (env or {}),
                cwd=self._folder,
            )
        self._started.append(process)
        return process

    def controller(self, name, machine, *flags, site="site.toml", inside=(), env=None):
        return self.start(
            name, *inside, *CELLCTL, "run", "cell.toml", "--site", site, "--machine", machine, *flags, env=env
        )

    def plant(self, name="plant", cell="cell.toml", site="site.toml", inside=()):
        return self.start(
            name, *inside, *CELLCTL, "plant", cell, "--site", site, "--trace", f"{name}.trace", "--json"
        )

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def output(self, name):
        return (self._folder / f"{name}.out").read_text()

    def runs(self, machine, plant="plant", after=0.0):
        return self.commands(machine, plant, after, ["RUN"])

    def commands(self, machine, plant, after, codes=("RUN", "SETUP")):
        """When the simulated PLC carried out each."""
        trace = self._folder / f"{plant}.trace"
        lines = map(json.loads, trace.read_text().split("\n")[:-1]) if trace.exists() else ()
        return [
            it["at"] for it in lines if it["machine"] == machine and it["code"] in codes and it["at"] > after
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()


def get(port, path, new_socket=socket.socket, method="GET"):
    """The status and the page, or (None, "") if nothing listens yet."""
    with suppress(ConnectionRefusedError), new_socket() as line:
        line.settimeout(30)
        line.connect(("127.0.0.1", port))
        client = http.client.HTTPConnection("127.0.0.1", port)
        client.sock = line
        client.request(method, path)
        response = client.getresponse()
        return response.status, response.read().decode()
    return None, ""


def samples(port, new_socket=socket.socket):
    page = get(port, "/metrics", new_socket)[1]
    return [sample for family in text_string_to_metric_families(page) for sample in family.samples]


def value(port, name, new_socket=socket.socket, **labels):
    found = [
        it.value
        for it in samples(port, new_socket)
        if it.name == name and labels.items() <= it.labels.items()
    ]
    return found[0] if found else None
