"""What no two connections to one broker may share: a client id, or a topic that a controller writes."""

from collections.abc import Iterator
from dataclasses import dataclass

from cellctl.cell.document import key_text
from cellctl.errors import KeyProblem
from cellctl.links.clients import HMI_CLIENT, PLACEHOLDER, client_name
from cellctl.links.connection import is_loopback
from cellctl.links.kind import Key
from cellctl.links.mqtt.settings import Broker, MqttConnection, SparkplugConnection
from cellctl.links.topics import hmi_topic
from cellctl.site.schema import SiteFile


@dataclass(frozen=True)
class _Use:
    """One client's use of one connection."""

    client: str
    key: Key
    connection: Broker
    writes: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()
    handshake: tuple[str, ...] = ()
    """Where only a PLC may speak. A count may well come from another controller's status."""

    @property
    def broker(self) -> tuple[str, int]:
        """A host's two usual ports are taken for one broker's."""
        host, port = self.connection.host, self.connection.port
        return "localhost" if is_loopback(host) else host, 1883 if port == 8883 else port

    @property
    def client_id(self) -> str | None:
        return self.connection.client_id and self.connection.client_id.replace(PLACEHOLDER, self.client)


def check_clashes(file: SiteFile, machine: str) -> None:
    """Raises `KeyProblem` for a clash that one of this machine's connections has a part in."""
    own = list(_uses(file, machine))
    uses = own + [use for name in file.machines if name != machine for use in _uses(file, name)]
    if file.broker is not None:
        requests = tuple(hmi_topic(file.prefix, name, "request") for name in file.machines)
        uses.append(_Use(HMI_CLIENT, ("broker",), file.broker, requests))
    for use in own:
        for other in uses:
            if other.broker == use.broker:
                _check_pair(use, other)


def _check_pair(use: _Use, other: _Use) -> None:
    whose = f"{other.client} ({key_text(other.key)})"
    if other is not use and use.client_id and use.client_id == other.client_id:
        remedy = f"Put {PLACEHOLDER} in it." if use.key == other.key else "Give each connection its own."
        raise KeyProblem(
            (*use.key, "client_id"), f"{whose} has this id too, and each would throw the other off. {remedy}"
        )
    for topic in other.writes:
        if other is not use and topic in use.writes:
            raise KeyProblem(use.key, f"{whose} writes {topic} too. Give each PLC its own topics.")
        if topic in use.handshake or (topic in use.reads and other.client == use.client):
            raise KeyProblem(
                use.key,
                f"{topic} is written by {whose}, and would be read as the device's. "
                "Give the device another topic, or change prefix.",
            )


def _uses(file: SiteFile, machine: str) -> Iterator[_Use]:
    wired, client = file.machines[machine], client_name("controller", machine)
    if file.broker is not None:
        own = tuple(hmi_topic(file.prefix, machine, leaf) for leaf in ("status", "records"))
        yield _Use(client, ("broker",), file.broker, own)

    read = [*wired.counts.values(), *([wired.scrap.count] if wired.scrap else [])]

    def count_topics(source: str | None, usual: str) -> list[str]:
        counts = [count for count in read if count.source == source]
        return [place.topic or count.topic or usual for count in counts for place in count.places.values()]

    plc, key, commands = wired.plc, ("machines", machine, "plc"), wired.mode == "automatic"
    if isinstance(plc, MqttConnection):
        status = f"{plc.topic}/status"
        writes = (f"{plc.topic}/command", f"{plc.topic}/heartbeat") * commands
        handshake = (plc.heartbeat_topic or status, *[status] * commands)
        yield _Use(client, key, plc, writes, tuple(count_topics(None, status)), handshake)
    elif isinstance(plc, SparkplugConnection):
        place = "/".join(filter(None, (plc.group, plc.node, plc.device)))
        yield _Use(client, key, plc, (f"the commands of {place}",) * commands)
    for name, source in file.sources.items():
        connection = source.connection
        if isinstance(connection, Broker) and any(count.source == name for count in read):
            reads = count_topics(name, connection.topic) if isinstance(connection, MqttConnection) else []
            yield _Use(client, ("sources", name, "connection"), connection, reads=tuple(reads))
