"""Simulated PLCs that speak JSON over MQTT."""

import json
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager

from cellctl.links.mqtt.session import Session
from cellctl.links.mqtt.settings import MqttConnection
from cellctl.links.mqtt.values import Malformed, parse
from cellctl.site.file import Site
from simulators.servers.broker_side import BrokerPlc, on_link, serving
from simulators.servers.plc_tags import PlcTags


class _JsonPlc(BrokerPlc):
    connection: MqttConnection

    def __init__(self, served: PlcTags, site: Site) -> None:
        super().__init__(served, site)
        for key, given in (("payload", "json"), ("heartbeat_topic", None), ("online", None)):
            if getattr(self.connection, key) != given:
                self.cannot_serve(("plc", key), "it publishes nothing but plain JSON on its status topic")

    def place(self) -> tuple[str, ...]:
        return (self.connection.topic,)

    async def greet(self, session: Session) -> None:
        topic = self.connection.topic
        await session.listen([f"{topic}/command", f"{topic}/heartbeat"], self._receive)

    def publish(self, session: Session) -> None:
        payload = json.dumps(self.values(), separators=(",", ":")).encode()
        session.send(f"{self.connection.topic}/status", payload, qos=1)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return  # Somebody has cleared a retained message.
        try:
            written = parse(payload)
        except Malformed:
            written = None
        self.take(topic.rpartition("/")[2], written if isinstance(written, dict) else None, retained)


def serve(all_served: Iterable[PlcTags], site: Site) -> AbstractAsyncContextManager[None]:
    return serving([_JsonPlc(served, site) for served in on_link("mqtt", all_served, site)])
