"""Which topics each client of a broker needs to read and to write."""

from collections.abc import Iterator
from dataclasses import dataclass
from pkgutil import resolve_name

from cellctl.cell.model import Cell, Machine
from cellctl.errors import KeyProblem
from cellctl.links.clients import HMI_CLIENT, client_name
from cellctl.links.connection import is_loopback
from cellctl.links.kind import Key, Topics
from cellctl.links.mqtt.settings import Broker
from cellctl.runtime.telemetry.messages import topic
from cellctl.site.file import Site
from cellctl.site.routes import routes_of


@dataclass(frozen=True)
class Right:
    """What one client does through one connection of the site file."""

    client: str
    key: Key
    connection: Broker
    reads: list[str]
    writes: list[str]
    is_device: bool = False
    """A PLC or a source. The site file does not say how it logs in, only how its controller does."""
    alone: tuple[str, ...] = ()
    """Those of `writes` that no other client may write."""
    remedy: str = Topics.remedy
    for_room: bool = False
    """It must be able to ask a Sparkplug node for its counts, even on a topic that carries commands."""

    @property
    def host(self) -> str:
        """One broker may listen on several ports."""
        return "localhost" if is_loopback(self.connection.host) else self.connection.host


def rights_of(cell: Cell, site: Site) -> list[Right]:
    rights = []
    if (broker := site.file.broker) is not None:
        status, records, request = (f"{site.file.prefix}/+/{it}" for it in ("status", "records", "request"))
        requests = tuple(
            topic(site.file.prefix, machine.name, "request") for machine in cell.working_machines
        )
        rights.append(Right(HMI_CLIENT, ("broker",), broker, [status, records], [request], alone=requests))
    for machine in cell.working_machines:
        rights += _of_machine(machine, site)
    owners = {(right.host, it): right.client for right in rights for it in right.alone}
    for right in rights:
        for written in () if right.for_room else right.writes:
            if (owner := owners.get((right.host, written), right.client)) != right.client:
                raise KeyProblem(
                    right.key, f"{right.client} would write {written}, which is {owner}'s. {right.remedy}"
                )
    return rights


def _of_machine(machine: Machine, site: Site) -> Iterator[Right]:
    controller = client_name("controller", machine.name)
    if (broker := site.file.broker) is not None:
        own = [topic(site.file.prefix, machine.name, leaf) for leaf in ("status", "records")]
        reads = [topic(site.file.prefix, machine.name, "request")]
        yield Right(controller, ("broker",), broker, reads, own, alone=tuple(own))
    for route in routes_of(machine, site).values():
        key, connection = route.key, route.connection
        if route.kind.topics is not None and isinstance(connection, Broker):
            used: Topics = resolve_name(route.kind.topics)(route)
            device = client_name("plc" if route.is_plc else "source", key[1])
            yield Right(
                controller,
                key,
                connection,
                used.heard,
                used.writes,
                False,
                (*used.alone,),
                used.remedy,
                route.for_room,
            )
            yield Right(device, key, connection, used.told, used.heard, is_device=True)
