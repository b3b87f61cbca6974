"""What Compose and Kubernetes have alike: the image's habits, and YAML that every parser reads the same."""

import ipaddress
import re
from contextlib import suppress
from typing import Any

import yaml

from cellctl.deploy.services import CELL_FILE, CONFIG_DIR, NOTICE, SITE_FILE, Service
from cellctl.errors import KeyProblem

USER_ID = 10001
STATE_DIR = "/var/lib/cellctl"
METRICS_PORT = 9700
HMI_PORT = 8443
HMI_CERTIFICATE = f"{CONFIG_DIR}/pki/hmi-tls.crt"
HMI_KEY = f"{CONFIG_DIR}/pki/hmi-tls.key"
STOP_S = 10

Document = dict[str, Any]


def require_reachable(services: list[Service]) -> None:
    for service in services:
        for key, connection in service.connections.items():
            host = connection.host.rstrip(".")
            own = host.rpartition(".")[2] == "localhost"
            with suppress(ValueError):
                own = (address := ipaddress.ip_address(host)).is_loopback or address.is_unspecified
            if own:
                raise KeyProblem(
                    (*key, "url"),
                    f"inside a container, {host} is the container itself. Give an address on the network.",
                )


def arguments(service: Service) -> list[str]:
    """After the image's entry point, which is `cellctl`."""
    if service.machine is None:
        address = ["--host=0.0.0.0", f"--port={HMI_PORT}"]
        words = ["hmi", *address, f"--tls-cert={HMI_CERTIFICATE}", f"--tls-key={HMI_KEY}"]
    else:
        words = ["run", f"--machine={service.machine}", f"--metrics=0.0.0.0:{METRICS_PORT}", "--fall-back"]
    return [literal(word) for word in (words[0], CELL_FILE, f"--site={SITE_FILE}", *words[1:])]


def mounted_files(service: Service) -> list[str]:
    return list(
        dict.fromkeys([*service.files(), *([HMI_CERTIFICATE, HMI_KEY] if service.machine is None else [])])
    )


def literal(text: str) -> str:
    """Both would take a lone $ for the start of a variable."""
    return text.replace("$", "$$")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    # PyYAML leaves y, n, 1e3 and 0o7 bare, and Go's parsers read those as flags and numbers.
    style = "|" if "\n" in text else '"' if re.match(r".$|[-+.]?\d", text) else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def yaml_text(*documents: Document) -> str:
    return NOTICE + yaml.dump_all(
        documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10_000
    )
