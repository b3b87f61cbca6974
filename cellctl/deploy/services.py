"""What has to run for a cell: on which box, under which names, and with which connections and secrets."""

import posixpath
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from itertools import count

from cellctl.cell.model import Cell, Machine
from cellctl.errors import InputError, KeyProblem
from cellctl.links.clients import HMI_CLIENT, client_name
from cellctl.links.connection import Endpoint, Secret
from cellctl.links.listen import ListenAddress
from cellctl.links.mqtt.settings import Broker
from cellctl.site.file import Site
from cellctl.site.routes import routes_of

CONFIG_DIR = "/etc/cellctl"
CELL_FILE = f"{CONFIG_DIR}/cell.toml"
SITE_FILE = f"{CONFIG_DIR}/site.toml"
ONLY_BOX = "localhost"
"""The box of a site file that names none."""
NOTICE = (
    "# Made by `cellctl deploy`. To change it, change the cell file or the site file and run that again.\n"
)

Key = tuple[str, ...]
_FILE_KEYS = ("ca_file", "certificate", "private_key", "server_certificate")
_SECRET_KEYS = ("password", "key_password")


@dataclass(frozen=True)
class Service:
    """One machine's controller, or the HMI."""

    machine: str | None
    client: str
    label: str
    """Its name where only a DNS label will do."""
    box: str
    connections: dict[Key, Endpoint]
    """By their keys in the site file, with the client's name filled in."""
    metrics: ListenAddress | None = None

    @property
    def secrets_file(self) -> str:
        return f"{CONFIG_DIR}/{secrets_file(self.client)}"

    def variables(self) -> dict[str, Key]:
        """The environment variables that hold its secrets, each with a key that names it."""
        return {secret.env: key for key, secret in self._secrets() if secret.env is not None}

    def files(self) -> dict[str, Key]:
        """The certificates and secrets that it reads, by their paths on the box."""
        named = {secret.file: key for key, secret in self._secrets()} | {
            getattr(connection, name, None): (*key, name)
            for key, connection in self.connections.items()
            for name in _FILE_KEYS
        }
        return {
            posixpath.normpath(posixpath.join(CONFIG_DIR, path)): key for path, key in named.items() if path
        }

    def _secrets(self) -> Iterator[tuple[Key, Secret]]:
        for key, connection in self.connections.items():
            for name in _SECRET_KEYS:
                if (secret := getattr(connection, name, None)) is not None:
                    yield (*key, name), secret


def secrets_file(client: str) -> str:
    """Holds one client's environment variables, beside the site file."""
    return f"secrets/{client}.env"


def dns_label(name: str) -> str:
    """It depends on this name alone, so adding a machine never renames another's volume.

    Kubernetes adds 11 characters to a StatefulSet's name, and the sum must stay within 63.
    """
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    start = re.sub("[^a-z0-9]+", "-", plain).strip("-")[:40].rstrip("-") or "machine"
    return f"{start}-{sha256(name.encode()).hexdigest()[:8]}"


def project_name(site: Site) -> str:
    """Cells that share a broker differ in their prefix, so that also tells them apart in a cluster."""
    return "cellctl" if site.file.prefix == "cellctl" else f"cellctl-{dns_label(site.file.prefix)}"


def by_box(services: list[Service]) -> dict[str, list[Service]]:
    boxes: dict[str, list[Service]] = {}
    for service in services:
        boxes.setdefault(service.box, []).append(service)
    return boxes


def plan_services(
    cell: Cell, site: Site, first: ListenAddress, hmi_box: str | None, ports: Mapping[str, int] = {}
) -> list[Service]:
    """Machines keep the `ports` that they had, since their controllers go on while others come and go."""
    names = [name for name in site.file.machines if cell.machines[name].operations]
    boxes = {name: site.file.machines[name].box for name in names}
    if any(boxes.values()) and (unplaced := [name for name, box in boxes.items() if box is None]):
        raise KeyProblem(
            ("machines", unplaced[0], "box"), "missing. Other machines have one, so give it one too."
        )
    if ports and not 0 <= min(ports.values()) - first.port <= len(ports):
        ports = {}  # They were counted from another port.
    unused = (port for port in count(first.port) if port not in ports.values())
    numbered = {name: ports.get(name) or next(unused) for name in names}
    if max(numbered.values()) >= 2**16:
        raise InputError(f"--metrics: {len(names)} ports from {first.port} on pass 65535. Start lower.")
    services: dict[str, Service] = {}
    for name, port in numbered.items():
        client, label = client_name("controller", name), dns_label(name)
        if label in services:
            other = services[label].machine
            raise KeyProblem(
                ("machines", name), f'it and "{other}" shorten to one name, {label}. Rename one.'
            )
        connections = {
            key: connection.for_client(client) if isinstance(connection, Broker) else connection
            for key, connection in connections_of(cell.machines[name], site).items()
        }
        address = ListenAddress(first.host, port)
        services[label] = Service(name, client, label, boxes[name] or ONLY_BOX, connections, address)
    if (broker := site.file.broker) is not None:
        box = hmi_box or next(filter(None, boxes.values()), ONLY_BOX)
        services["hmi"] = Service(None, HMI_CLIENT, "hmi", box, {("broker",): broker.for_client(HMI_CLIENT)})
    elif hmi_box is not None:
        raise InputError(f"--hmi-box: {site.source} has no [broker], so there can be no HMI. Add one.")
    for service in services.values():
        for variable, key in service.variables().items():
            if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", variable):
                raise KeyProblem(
                    (*key, "env"), "a service can't be given this name. Use letters, digits and _."
                )
    return list(services.values())


def connections_of(machine: Machine, site: Site) -> dict[Key, Endpoint]:
    """Those that the machine's controller opens, as the site file has them."""
    found: dict[Key, Endpoint] = {} if site.file.broker is None else {("broker",): site.file.broker}
    return found | {route.key: route.connection for route in routes_of(machine, site).values()}
