import json
import os
import re
import shlex
import shutil
import subprocess

import pytest

from cellctl.deploy.systemd import escape
from cellctl.links.clients import client_name
from tests.deploy.fleet import ODD_NAMES, deployed, networked_site
from tests.deploy.rig import DEPLOY
from tests.support.waiting import tool


@pytest.fixture
def units(tmp_path):
    """A box's unit folder, with a program that exists here in place of the installed one."""
    out = deployed(tmp_path, networked_site(tmp_path, ODD_NAMES, ["box-1"]), "systemd")
    folder = shutil.copytree(out / "systemd/box-1/units", tmp_path / "units")
    shutil.copytree(DEPLOY / "systemd", folder, dirs_exist_ok=True)
    for path in filter(os.path.isfile, folder.rglob("*")):
        path.write_text(path.read_text().replace("/opt/cellctl/current/bin/cellctl", "/bin/true"))
    return folder, (out / "systemd/box-1/instances.txt").read_text().splitlines()


def analyze(folder, *arguments, **env):
    env = os.environ | {"SYSTEMD_UNIT_PATH": f"{folder}:", "LC_ALL": "C.UTF-8"} | env
    result = subprocess.run([tool("systemd-analyze"), *arguments], env=env, capture_output=True, text=True)
    return result.returncode, result.stdout, result.stderr


def complaints(folder, names):
    status, _, said = analyze(folder, "verify", "--man=no", *names)
    return status, [line for line in said.splitlines() if "cellctl" in line]


def test_systemd_finds_no_fault_in_the_units_for_any_machine_name(units):
    folder, instances = units
    assert len(set(instances)) == len(ODD_NAMES) + 1
    assert complaints(folder, ["cellctl.target", *instances]) == (0, [])


def test_that_check_notices_a_misspelt_key(units):
    folder, instances = units
    unit = folder / "cellctl@.service"
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in complaints(folder, instances[:1])[1][0]


def test_each_instance_is_started_with_its_machine_s_name_its_secrets_and_a_port_of_its_own(units):
    folder, instances = units
    dump = analyze(folder, "verify", "--man=no", "cellctl.target", *instances, SYSTEMD_LOG_LEVEL="debug")[1]
    seen = dict(re.findall(r"-> Unit (\S+):\n(.*?)(?=-> Unit |\Z)", dump, re.DOTALL))
    assert set(re.findall(r"Wants: (cellctl\S+)", seen["cellctl.target"])) == set(instances)
    for port, (name, instance) in enumerate(zip(ODD_NAMES, instances, strict=False), 9700):
        (command,) = re.findall("Command Line: (/bin/true .*)", seen[instance])
        assert shlex.split(re.sub(r"\\([$`])", r"\1", command))[-1] == f"--machine={name}"
        assert (
            f"EnvironmentFile: /etc/cellctl/secrets/{client_name('controller', name)}.env\n" in seen[instance]
        )
        assert f"CELLCTL_METRICS=127.0.0.1:{port}\n" in seen[instance]


def test_instances_are_named_as_systemd_escape_names_them():
    printed = subprocess.check_output([tool("systemd-escape"), "--", *ODD_NAMES], text=True)
    assert printed.split() == [escape(name) for name in ODD_NAMES]


@pytest.mark.parametrize("unit", ["cellctl@.service", "cellctl-hmi.service"])
def test_systemd_rates_the_units_exposure_below_2_of_10(units, unit):
    status, said, _ = analyze(units[0], "security", "--offline=true", "--threshold=20", units[0] / unit)
    assert status == 0, said


def test_prometheus_is_pointed_at_each_box_when_metrics_are_served_to_the_network(tmp_path):
    out = deployed(tmp_path, networked_site(tmp_path, ["A", "B", "C"]), metrics="0.0.0.0:9800")
    assert json.loads((out / "prometheus/box-1.json").read_text()) == [
        {"targets": ["box-1:9800"], "labels": {"machine": "A", "box": "box-1"}},
        {"targets": ["box-1:9802"], "labels": {"machine": "C", "box": "box-1"}},
    ]
