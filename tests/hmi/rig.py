"""Cells and statuses to test with, a floor on a clock of our own, and the HMI as a process."""

import os
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

import httpx
import paho.mqtt.client as paho

from cellctl.cell.load import parse_cell
from cellctl.runtime.telemetry.messages import Records, Status, topic
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from hmi.live.floor import Floor
from hmi.store.history import History
from hmi.views import Picture
from tests.support.commands import CELLCTL
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_ports, wait_for

TOKEN = "a-token-for-the-tests"
CELL = """
format = 1
name = "Brackets"
machines = { Press.setup = "10 min", Weld.setup = "5 min" }

[parts.Bracket]
demand = "40/h"
route = [{ machine = "Press", time = "30 s" }, { machine = "Weld", time = "30 s" }]

[parts.Hinge]
demand = "30/h"
route = [{ machine = "Press", time = "40 s" }, { machine = "Weld", time = "40 s", capacity = 50 }]
"""


def large_cell(machines=200):
    """Lines of five machines, each of which two parts pass through."""
    lines = ["format = 1", 'name = "Whole plant"', "[machines]"]
    lines += [f'M{number}.setup = "10 min"' for number in range(1, machines + 1)]
    for first in range(1, machines + 1, 5):
        steps = ", ".join(f'{{ machine = "M{first + step}", time = "35 s" }}' for step in range(5))
        for part in (f"A{first // 5 + 1}", f"B{first // 5 + 1}"):
            lines += [f"[parts.{part}]", 'demand = "40/h"', f"route = [{steps}]"]
    return "\n".join(lines)


def status_of(cell, name, counts=None, alarms=(), **changes):
    """A machine in the middle of a run. `alarms` are (alarm, subject, detail)."""
    machine = cell.machines[name]
    first, *others = machine.by_name
    job = {"decision": 1, "operation": first, "reason": "it has the most work due", "quota": 40}
    fields = {
        "machine": name,
        "session": "first",
        "beat": 1,
        "at": time.time(),
        "speed": 1,
        "cell_version": cell.version,
        "mode": "automatic",
        "policy": "backoff",
        "rule": "clw",
        "activity": "running",
        "waiting": None,
        "set_up_for": first,
        "instruction": None,
        "held_by": None,
        "asked_for": None,
        "journal": "journal",
        "last_record": 0,
        "job": job | {"made": 12, "used": 12, "phase": "run", "elapsed_s": 360, "planned_s": 1200},
        "next_jobs": [{"operation": o, "in_s": 840, "changeover_s": 600, "quota": 30} for o in others],
        "buffers": {b.name: {"count": (counts or {}).get(b.name, 5), "bound": 60} for b in machine.buffers},
        "alarms": [dict(zip(("alarm", "subject", "detail"), alarm, strict=True)) for alarm in alarms],
    }
    return Status.model_validate(fields | changes)


class Bench:
    """A floor without sockets. Each controller in `says` sends that status twice a second."""

    def __init__(self, folder, cell=CELL, site=None, keep_s=90 * 86_400, max_megabytes=500):
        self.cell = parse_cell(cell)
        self.site = parse_site(site or site_text(self.cell, "opcua", 4840)).file
        self.now_s, self.now = 0.0, float(int(time.time()))
        self.says = {machine.name: {} for machine in self.cell.working_machines}
        self.sent = []
        self._history = (folder, keep_s, max_megabytes)
        self.start()

    def start(self):
        history = History(*self._history)
        self.floor = Floor(self.cell, self.site, history, lambda *sent: self.sent.append(sent), self.now_s)
        self.floor.statuses.broker(None, self.now_s)

    def restart(self):
        self.floor.close()
        self.start()

    def broker(self, *, up):
        self.floor.statuses.broker(None if up else "the broker refuses the connection.", self.now_s)

    def run(self, seconds=0.5):
        for _ in range(round(2 * seconds)):
            self.now_s, self.now = self.now_s + 0.5, self.now + 0.5
            for name, changes in self.says.items() if self.floor.statuses.connected else ():
                status = status_of(self.cell, name, **{"at": self.now, "beat": int(self.now_s)} | changes)
                self.floor.take_status(status, self.now_s, self.now)
            self.floor.tick(self.now_s, self.now)
        return self.picture()

    def picture(self):
        return Picture.model_validate_json(f"{{{self.floor.board.changes(0)}}}")

    def machine(self, name):
        return next(machine for machine in self.run().machines if machine.name == name)

    def records(self, machine, after, *records, journal="journal"):
        """Each is (kind, detail) or (kind, detail, at)."""
        numbered = [
            {
                "id": number,
                "at": at[0] if at else self.now,
                "kind": kind,
                "cell_version": "v",
                "detail": detail,
            }
            for number, (kind, detail, *at) in enumerate(records, after + 1)
        ]
        batch = Records(machine=machine, journal=journal, after=after, records=numbered)
        self.floor.take_records(batch, self.now_s, self.now)


def decision(operation="Bracket.1", number=1):
    detail = {"decision": number, "operation": operation, "quota": 40, "reason": "it has the most work due"}
    return "decision", detail | {"levels": {operation: 7}, "scores": {operation: 1.5}}


class Voices:
    """Stands in for a cell's controllers on a real broker, repeating what `says` holds for each."""

    def __init__(self, cell, broker, every_s=0.5):
        self.cell = cell
        self.says = {machine.name: {} for machine in cell.working_machines}
        self._every_s = every_s
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.connect("127.0.0.1", broker.port)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._speak)

    def publish(self, machine, leaf, payload, retain=False):
        self._client.publish(topic("cellctl", machine, leaf), payload, 1, retain).wait_for_publish(10)

    def _speak(self):
        while not self._done.is_set():
            for name, changes in self.says.copy().items():
                payload = status_of(self.cell, name, **changes).model_dump_json()
                self._client.publish(topic("cellctl", name, "status"), payload)
            self._done.wait(self._every_s)

    def __enter__(self):
        self._client.loop_start()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()


def write_files(folder, cell_text, broker):
    cell = parse_cell(cell_text)
    (folder / "cell.toml").write_text(cell_text)
    (folder / "site.toml").write_text(site_text(cell, "mqtt", broker.port))
    return cell


class Hmi:
    """`cellctl hmi` on a folder's cell.toml and site.toml."""

    def __init__(self, folder, *flags, token=TOKEN):
        self.port = free_ports()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.link = f"{self.url}?token={token}"
        self.log = folder / "hmi.log"
        files = [folder / "cell.toml", "--site", folder / "site.toml", "--state-dir", folder / "state"]
        self._line = [*CELLCTL, "hmi", *files, "--port", str(self.port), *flags]
        self._environment = os.environ | {"CELLCTL_HMI_TOKEN": token or ""}
        self._client = httpx.Client(base_url=self.url, trust_env=False, timeout=30)

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self._line, stderr=log, env=self._environment)
        try:
            wait_for(lambda: "screens are at" in self.log.read_text() or self.process.poll() is not None, 60)
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, path, **query):
        return self._client.get(path, params=query).raise_for_status().json()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._client.close()
        self.kill()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()


@contextmanager
def heard(folder, cell_text, *flags, **options):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        voices = stack.enter_context(Voices(write_files(folder, cell_text, broker), broker))
        yield stack.enter_context(Hmi(folder, *flags, **options)), voices
