"""For each box: which instances of the template unit it runs, and what differs between them."""

import ipaddress
import json
import string
from contextlib import suppress
from pathlib import Path

from cellctl.deploy.services import CELL_FILE, NOTICE, ONLY_BOX, SITE_FILE, Service, by_box
from cellctl.errors import KeyProblem
from cellctl.links.listen import ListenAddress

_PLAIN = frozenset((string.ascii_letters + string.digits + ":_.").encode())
_LONGEST_INSTANCE = 200
"""A unit's name, with the ".d" of its folder, must stay within 255 bytes."""
_HIDDEN = ("/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/")
_DROP_IN = "cellctl-deploy.conf"
_PROGRAM = "/opt/cellctl/current/bin/cellctl"


def escape(name: str) -> str:
    """What `systemd-escape` prints, which the computer that makes these files may lack."""
    text = "".join("-" if b == ord("/") else chr(b) if b in _PLAIN else f"\\x{b:02x}" for b in name.encode())
    return "\\x2e" + text[1:] if text.startswith(".") else text


def unit_name(service: Service) -> str:
    if service.machine is None:
        return "cellctl-hmi.service"
    instance = escape(service.machine)
    return f"cellctl@{instance if len(instance) <= _LONGEST_INSTANCE else escape(service.label)}.service"


def systemd_files(services: list[Service]) -> dict[str, str]:
    files = {}
    for box, its_services in by_box(services).items():
        folder = f"systemd/{box}"
        units = [unit_name(service) for service in its_services]
        files[f"{folder}/instances.txt"] = "".join(f"{unit}\n" for unit in units)
        wanted = "".join(f"Wants={unit}\n" for unit in units)
        files[f"{folder}/units/cellctl.target.d/{_DROP_IN}"] = f"{NOTICE}[Unit]\n{wanted}"
        for unit, service in zip(units, its_services, strict=True):
            files[f"{folder}/units/{unit}.d/{_DROP_IN}"] = _drop_in(service)
    return files


def prometheus_targets(services: list[Service]) -> dict[str, str]:
    """For Prometheus's file_sd_configs, one file for each box."""
    files = {}
    for box, its_services in by_box(services).items():
        targets = []
        for service in its_services:
            if (address := service.metrics) is not None:
                if ipaddress.ip_address(address.host).is_unspecified:
                    address = ListenAddress(box, address.port)
                labels = {"machine": service.machine} | ({} if box == ONLY_BOX else {"box": box})
                targets.append({"targets": [str(address)], "labels": labels})
        if targets:
            files[f"prometheus/{box}.json"] = json.dumps(targets, indent=2, ensure_ascii=False) + "\n"
    return files


def ports_given_out(folder: Path) -> dict[str, int]:
    """By machine, from the `prometheus_targets` of an earlier run."""
    ports = {}
    for path in sorted(folder.glob("prometheus/*.json")):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # Not one of ours.
            for it in json.loads(path.read_bytes()):
                ports[it["labels"]["machine"]] = int(it["targets"][0].rpartition(":")[2])
    return ports


def _drop_in(service: Service) -> str:
    for path, key in service.files().items():
        if path.startswith(_HIDDEN):
            raise KeyProblem(key, f"the service is not allowed to see {path}. Keep it beside the site file.")
    # A file that is needed and missing then stops the start with systemd's own message, which names it.
    optional = "" if service.variables() else "-"
    lines = ["[Service]", f"EnvironmentFile={optional}{service.secrets_file.replace('%', '%%')}"]
    if service.machine is not None:
        lines.append(f"Environment=CELLCTL_METRICS={service.metrics}")
        if len(escape(service.machine)) > _LONGEST_INSTANCE:
            name = service.machine.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
            lines += [
                "# The machine's name is too long for a unit's.",
                "ExecStart=",
                f'ExecStart=:{_PROGRAM} run {CELL_FILE} --site {SITE_FILE} --fall-back "--machine={name}"',
            ]
    return NOTICE + "\n".join(lines) + "\n"
