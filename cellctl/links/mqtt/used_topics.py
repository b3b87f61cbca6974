"""The topics that a controller and its device use, for the broker's access list."""

from cellctl.links.channel import Route
from cellctl.links.kind import Topics
from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.links.mqtt.settings import MqttConnection, SparkplugConnection


def json_topics(route: Route) -> Topics:
    connection = route.connection
    assert isinstance(connection, MqttConnection)
    usual = f"{connection.topic}/status" if route.is_plc else connection.topic
    heard = [connection.online.topic] if connection.online else []
    for point in route.addresses.reads:
        own = connection.heartbeat_topic if point.signal == route.heartbeat else point.topic
        heard.append(own or usual)
    told = [f"{connection.topic}/command", f"{connection.topic}/heartbeat"] if route.is_plc else []
    writes = told if route.addresses.writes else []
    return Topics(list(dict.fromkeys(heard)), told, writes, alone=writes)


def sparkplug_topics(route: Route) -> Topics:
    """A node is one client, and its devices share one run of sequence numbers."""
    connection = route.connection
    assert isinstance(connection, SparkplugConnection)
    group, node = connection.group, connection.node
    heard = [wire.topic(group, k, node, d) for d in (None, "+") for k in ("BIRTH", "DATA", "DEATH")]
    told = [wire.topic(group, "CMD", node), wire.topic(group, "CMD", node, "+"), "spBv1.0/STATE/#"]
    alone = [wire.topic(group, "CMD", node, connection.device)] if route.addresses.writes else []
    may_ask = not route.addresses.silent if connection.rebirth is None else connection.rebirth
    remedy = "Make each PLC a device of its node, or set rebirth = false for what only reads."
    return Topics(heard, told, alone + told[:1] * may_ask, alone, remedy)
