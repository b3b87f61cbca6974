"""Node-RED with a flow of three nodes: MQTT in, pick the largest buffer, MQTT out."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.rig import Rig

_HERE = Path(__file__).parent
_PACKAGES = _HERE.parent / "node_modules"


def install() -> None:
    installed, lock = _PACKAGES / ".package-lock.json", _HERE.parent / "package-lock.json"
    if shutil.which("npm") is None:
        sys.exit("This benchmark runs Node-RED, so it needs Node.js 20 or later with npm. Install them.")
    if not installed.exists() or installed.stat().st_mtime < lock.stat().st_mtime:
        command = ["npm", "ci", "--no-audit", "--no-fund", "--ignore-scripts", "--loglevel=error"]
        subprocess.run(command, cwd=_HERE.parent, check=True)


def start(rig: Rig, machine: str, no_delay: bool) -> None:
    home = rig.folder / machine
    home.mkdir()
    mqtt = {"z": "flow", "broker": "broker", "qos": "1"}
    body = (_HERE / "largest_buffer.js").read_text()
    nodes = [
        {"id": "flow", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": rig.broker.port},
        {"id": "in", "type": "mqtt in", "topic": f"plc/{machine}/status", "wires": [["pick"]]}
        | {"datatype": "json"}
        | mqtt,
        {"id": "pick", "type": "function", "z": "flow", "func": body, "outputs": 1, "wires": [["out"]]},
        {"id": "out", "type": "mqtt out", "topic": f"plc/{machine}/command", "wires": []} | mqtt,
    ]
    # Node-RED takes a node without a place on the canvas for a configuration node.
    placed = [node | {"x": 0, "y": 0} if "wires" in node else node for node in nodes]
    (home / "flows.json").write_text(json.dumps(placed))
    options = ["--settings", _HERE / "settings.js", "--userDir", home, "--no-telemetry"]
    options += ["--define", f"noDelay={json.dumps(no_delay)}"]
    rig.start(machine, ["node", _PACKAGES / "node-red" / "red.js", *options, home / "flows.json"])
