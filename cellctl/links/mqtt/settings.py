"""MQTT connections in the site file."""

from typing import Literal

from cellctl.links.connection import Endpoint


class Broker(Endpoint):
    """How to reach an MQTT broker."""


class MqttConnection(Broker):
    link: Literal["mqtt"]
    """The protocol."""
    topic: str
    """For a PLC, the topic under which are status, command and heartbeat. For a sensor, its topic."""

    def address(self, tag: str) -> str:
        """Where a handshake tag is, unless the machine's `tags` table lists it."""
        return tag


class SparkplugConnection(Broker):
    link: Literal["sparkplug"]
    """The protocol."""
    group: str
    """The group id."""
    node: str
    """The edge node id."""

    def address(self, tag: str) -> str:
        """Where a handshake tag is, unless the machine's `tags` table lists it."""
        return tag
