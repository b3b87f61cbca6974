"""The Sparkplug B link: a PLC's handshake, or a device's counts."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import structlog

from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.links.mqtt.base import BrokerPort
from cellctl.links.mqtt.settings import SparkplugConnection
from cellctl.links.mqtt.signals import reading
from cellctl.links.mqtt.sparkplug_node import Declared, Node
from cellctl.links.mqtt.sparkplug_order import Arrival, Order
from cellctl.links.port import Addresses, LinkError
from cellctl.links.tags import SEQUENCE_TAG

_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 30.0
"""Between requests for a rebirth, which every other listener on the broker has to digest too."""
_SETTLED_S = 3.0
_LONGEST_DOUBT_S = 3.0
"""How long a node that may have died has to answer, unless its values go stale sooner."""
_NOT_DECLARED = Unknown("the birth has no value for this metric")

log = structlog.get_logger()


class SparkplugPort(BrokerPort):
    def __init__(
        self, connection: SparkplugConnection, addresses: Addresses, image: Image, folder: Path
    ) -> None:
        super().__init__(connection, addresses, image, folder)
        self._connection = connection
        self._may_ask = not addresses.silent if connection.rebirth is None else connection.rebirth
        self.node = Node(connection.device)
        self._order = Order(connection.reorder_timeout)
        self._asked_s = -math.inf
        self._pause_s = 0.0
        self._doubted_s = -math.inf

    def topics(self) -> list[str]:
        # Every device of the node, because they share one run of sequence numbers.
        group, node = self._connection.group, self._connection.node
        return [wire.topic(group, kind, node, d) for d in (None, "+") for kind in ("BIRTH", "DATA", "DEATH")]

    def begin(self) -> None:
        self.node, self._order = Node(self._connection.device), Order(self._connection.reorder_timeout)
        self._asked_s, self._pause_s = -math.inf, 0.0
        self._void("the node has not sent its birth")

    def tick(self) -> None:
        for overdue in self._order.overdue(time.monotonic()):
            self._take(overdue)
        patience_s = min(self._image.stale_after_s, _LONGEST_DOUBT_S)
        if self.node.doubt and time.monotonic() - self._doubted_s > patience_s:
            self._void(str(self.node.presume_dead().lost))
        if self.node.declared is not None:
            self._image.alive()  # From its birth until its will, however seldom its values change.
        if not self._wants_birth and time.monotonic() - self._asked_s > _SETTLED_S:
            self._pause_s = 0.0
        self._ask_for_birth()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        levels = topic.split("/")
        if retained or len(levels) < 4:
            return  # A kept birth may be of a node long dead.
        arrival = Arrival.of(levels[2], levels[4] if len(levels) > 4 else None, payload)
        for due in self._order.take(arrival, time.monotonic()):
            self._take(due)
        self._ask_for_birth()

    def _take(self, arrival: Arrival) -> None:
        doubted, news = self.node.doubt, self.node.take(arrival)
        if self.node.doubt and not doubted:
            self._doubted_s = time.monotonic()
            remedy = "If the node has died, have it give its will and its birth the same bdSeq."
            log.warning("will_mismatch", node=self._connection.node, problem=self.node.doubt, remedy=remedy)
        if news.lost is not None:
            self._void(news.lost)
        if news.shows_life:
            self._image.update(
                {
                    point.signal: reading(
                        point.signal, news.values.get(point.tag, _NOT_DECLARED), self._image
                    )
                    for point in self._addresses.reads
                    if news.is_birth or point.tag in news.values
                }
            )
            self._image.alive()

    def _void(self, reason: str) -> None:
        if self.node.needs_birth and not self._may_ask:
            reason += "; set rebirth = true to let us ask for a birth"
        self._image.forget()
        self._image.update({point.signal: Unknown(reason) for point in self._addresses.reads})

    @property
    def _wants_birth(self) -> bool:
        return self.node.needs_birth or self.node.doubt is not None

    def _ask_for_birth(self) -> None:
        now_s = time.monotonic()
        if not (self._may_ask and self._wants_birth and now_s - self._asked_s >= self._pause_s):
            return
        message = wire.new_message()
        wire.add_metric(message, wire.REBIRTH, wire.TYPES["Boolean"], True)
        topic = wire.topic(self._connection.group, "CMD", self._connection.node)
        with suppress(LinkError):  # Not subscribed yet, or the session is about to say that it is lost.
            self.publish(topic, message.SerializeToString(), qos=0)
            self._asked_s = now_s
            self._pause_s = min(max(self._pause_s * 2, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)

    async def write_command(self, tags: Mapping[str, int]) -> None:
        self._write({tag: tags[tag] for tag in sorted(tags, key=lambda tag: tag == SEQUENCE_TAG)})

    async def write_heartbeat(self, tags: Mapping[str, int]) -> None:
        self._write(tags)

    def _write(self, tags: Mapping[str, int]) -> None:
        message = wire.new_message()
        for name, value in self.addressed(tags).items():
            declared, kind = self.writable(name, value)
            metric = wire.add_metric(message, name, kind, value, declared.value_field)
            if declared.alias is not None:
                metric.alias = declared.alias
                metric.ClearField("name")  # The specification forbids both.
        plc = self._connection
        self.publish(wire.topic(plc.group, "CMD", plc.node, plc.device), message.SerializeToString(), qos=0)

    def writable(self, name: str, value: int) -> tuple[Declared, wire.DataType]:
        """How the birth wants this metric written. Raises `LinkError` if it can't take the value."""
        if self.node.declared is None:
            raise LinkError(f"{self._connection.node} has not sent its birth, which says how to write to it")
        declared = self.node.declared.get(name)
        if declared is None:
            raise LinkError(f"the birth has no metric {name}. Add it to the node, or mend its name.")
        if declared.is_member:
            raise LinkError(f"{name} is inside a template, where we don't write. Make it a plain metric.")
        if declared.kind is None or not declared.kind.holds(value):
            kind = declared.kind.name if declared.kind else "not a number"
            raise LinkError(f"{name} is {kind}, which can't hold {value}. Make it an Int32.")
        return declared, declared.kind
