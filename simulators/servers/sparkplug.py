"""Simulated PLCs that are Sparkplug B edge nodes, or each the one device of its node."""

import random
from collections.abc import Iterable, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

import aiomqtt

from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.links.mqtt.session import Session
from cellctl.links.mqtt.settings import SparkplugConnection
from cellctl.links.mqtt.values import Malformed
from cellctl.links.tags import ALL_TAGS, CONTROLLER_TAGS, FLAG_TAGS, HEARTBEAT_TAGS, WIDE_TAGS
from cellctl.site.file import Site
from simulators.servers.broker_side import COMMAND_TAGS, BrokerPlc, on_link, serving
from simulators.servers.plc_tags import PlcTags


class _EdgeNode(BrokerPlc):
    """Its data names every metric every time, so that a listener which may not ask for a birth can follow."""

    connection: SparkplugConnection

    def __init__(self, served: PlcTags, site: Site) -> None:
        super().__init__(served, site)
        self._types = {
            self.addresses[tag]: "Boolean" if tag in FLAG_TAGS else "Int32" if tag in WIDE_TAGS else "Int16"
            for tag in ALL_TAGS
        } | dict.fromkeys(self.count_addresses.values(), "Int32")
        # A real node keeps this number through a restart, so that an old will can't pass for a new one.
        self._session_number = random.SystemRandom().randrange(256)
        self._seq = 0

    def place(self) -> tuple[str, ...]:
        return (self.connection.group, self.connection.node)

    def will(self) -> aiomqtt.Will:
        self._session_number = (self._session_number + 1) % 256
        death = wire.new_message()
        wire.add_metric(death, wire.SESSION_NUMBER, wire.TYPES["Int64"], self._session_number)
        return aiomqtt.Will(self._topic("DEATH", None), death.SerializeToString(), qos=1)

    async def greet(self, session: Session) -> None:
        def receive(topic: str, payload: bytes, retained: bool) -> None:
            if self._receive(topic, payload, retained):
                with suppress(aiomqtt.MqttError):  # The next connection starts with a birth anyway.
                    self._be_born(session)

        await session.listen({self._topic("CMD", None), self._topic("CMD", self.connection.device)}, receive)
        self._be_born(session)

    def publish(self, session: Session) -> None:
        self._send(session, "DATA", self.connection.device, self._message(self.values()))

    def _be_born(self, session: Session) -> None:
        values = self.values() | {self.addresses[tag]: 0 for tag in CONTROLLER_TAGS}
        device = self.connection.device
        self._seq = 0
        birth = self._message(values if device is None else {})
        wire.add_metric(birth, wire.SESSION_NUMBER, wire.TYPES["Int64"], self._session_number)
        wire.add_metric(birth, wire.REBIRTH, wire.TYPES["Boolean"], False)
        self._send(session, "BIRTH", None, birth)
        if device is not None:
            self._send(session, "BIRTH", device, self._message(values))

    def _message(self, values: Mapping[str, int]) -> Any:
        message = wire.new_message(self._seq)
        self._seq = (self._seq + 1) % 256
        for name, value in values.items():
            wire.add_metric(message, name, wire.TYPES[self._types[name]], value)
        return message

    def _topic(self, kind: str, device: str | None) -> str:
        return wire.topic(self.connection.group, kind, self.connection.node, device)

    def _send(self, session: Session, kind: str, device: str | None, message: Any) -> None:
        session.send(self._topic(kind, device), message.SerializeToString(), qos=0)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Whether a rebirth is asked for."""
        if not payload:
            return False  # Somebody has cleared a retained message.
        try:
            metrics = {wire.name_of(metric): metric for metric in wire.decode(payload).metrics}
        except Malformed:
            metrics = {}
        if list(metrics) == [wire.REBIRTH] and topic == self._topic("CMD", None) and not retained:
            return bool(metrics[wire.REBIRTH].boolean_value)
        written = {
            name: wire.value_of(metric, kind)
            for name, metric in metrics.items()
            if (kind := wire.type_of(metric)) and kind.name == self._types.get(name)
            if topic == self._topic("CMD", self.connection.device)
        }
        beats = any(self.addresses[tag] in metrics for tag in HEARTBEAT_TAGS)
        if beats:
            self.take("heartbeat", written, retained)
        if not beats or any(self.addresses[tag] in metrics for tag in COMMAND_TAGS):
            self.take("command", written, retained)
        return False


def serve(all_served: Iterable[PlcTags], site: Site) -> AbstractAsyncContextManager[None]:
    return serving([_EdgeNode(served, site) for served in on_link("sparkplug", all_served, site)])
