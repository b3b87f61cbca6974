"""From a device's values to a buffer's count."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cellctl.cell.document import Name, Table
from cellctl.cell.units import PositiveDuration
from cellctl.errors import KeyProblem
from cellctl.links.connection import Endpoint
from cellctl.links.image import Image, Reading, Unknown
from cellctl.links.mqtt.settings import Broker, MqttConnection, PayloadName, Topic
from cellctl.links.port import Point
from cellctl.links.refusal import refuse
from cellctl.site.counter_pair import CounterPair

_MOST_PIECES = 1_000_000_000
_UNSIGNED_MINUS_ONE = (2**16 - 1, 2**32 - 1)


def tag_table(value: object) -> object:
    return {"tag": value} if isinstance(value, str) else value


class Place(Table):
    """Where one value is."""

    tag: str = ""
    """Its node id, metric, name or path. An MQTT topic with a single value needs none."""
    topic: Topic | None = None
    """MQTT: in place of the connection's topic."""


PlaceField = Annotated[Place, BeforeValidator(tag_table, json_schema_input_type=str | Place)]


class Count(Place):
    """A level in one tag, or an in-counter less an out-counter."""

    source: Name | None = None
    """The entry of [sources] that counts this buffer. Without it, the machine's PLC."""
    payload: PayloadName | None = None
    """MQTT: in place of the connection's payload format."""
    entered: PlaceField | None = Field(default=None, alias="in")
    """The counter of pieces that have entered the buffer."""
    left: PlaceField | None = Field(default=None, alias="out")
    """The counter of pieces that have left it."""
    bits: Annotated[int, Field(ge=8, le=64)] | None = None
    """The width of both counters, at which they wrap."""
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1.0
    """Pieces for each unit of the value. A scaled count is rounded to whole pieces."""
    offset: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    """Pieces added after scaling."""
    max: Annotated[int, Field(ge=1, le=_MOST_PIECES)] | None = None
    """The most pieces that can be there. A higher count is unknown."""
    max_age: PositiveDuration | None = None
    """MQTT and Sparkplug: the count is unknown once its own tag has not been sent for this long."""

    @model_validator(mode="after")
    def _level_or_counters(self) -> Self:
        if self.scale == 0:
            refuse("scale", "a scale of 0 would hide the count. Give the pieces for each unit.")
        if self.entered is None and self.left is None:
            if self.bits is not None:
                refuse("bits", "only counters wrap. Remove it, or give in and out in place of tag.")
            return self
        if self.entered is None or self.left is None or self.entered == self.left:
            raise ValueError('counters come as two tags, as in { in = "Entered", out = "Left" }.')
        for key in sorted(self.model_fields_set & {"tag", "offset"}):
            refuse(key, "this is for a level, not for counters. Remove it, or remove in and out.")
        if self.bits is None or self.max is None:
            raise ValueError(
                "counters need bits (their width, such as 16) and max (the most pieces that the buffer "
                "can hold), to tell a wrap from a reset. Add both."
            )
        if self.scale < 0:
            refuse("scale", "counters count upwards. Write a number above 0.")
        if self.max / self.scale >= 2 ** (self.bits - 1):
            refuse(
                "max", f"{self.bits}-bit counters can't follow so many pieces. Lower it, or use wider ones."
            )
        return self

    @property
    def places(self) -> dict[str, Place]:
        """By the key that holds each, or "" for a level."""
        return {"in": self.entered, "out": self.left} if self.entered and self.left else {"": self}

    def check(self, connection: Endpoint, key: tuple[str, ...]) -> None:
        """Whether the count can be read through its connection. `key` is the count's own."""
        payload = (self.payload or connection.payload) if isinstance(connection, MqttConnection) else None
        if self.max_age is not None and not isinstance(connection, Broker):
            raise KeyProblem((*key, "max_age"), "this is for values that come through a broker. Remove it.")
        for name, place in self.places.items():
            where = (*key, name) if name else key
            if payload is None and (self.payload or self.topic or place.topic):
                raise KeyProblem(where, 'topic and payload are for link = "mqtt". Remove them.')
            has_topic = self.source is not None or self.topic or place.topic
            if not place.tag and not (has_topic and payload in ("json", "bare", "umh")):
                raise KeyProblem((*where, "tag"), "missing. Give the tag that holds the value.")
            if place.tag and payload == "bare":
                raise KeyProblem((*where, "tag"), "a bare value has no tags. Give only its topic.")


CountField = Annotated[Count, BeforeValidator(tag_table, json_schema_input_type=str | Count)]


def count_address(route: str | None, count: Count) -> str:
    places = (" in ".join(filter(None, (it.tag, it.topic or count.topic))) for it in count.places.values())
    return " of ".join(filter(None, (" less ".join(places), route)))


class Counter:
    """Follows one buffer in an image."""

    def __init__(self, buffer: str, count: Count) -> None:
        self.points = [
            Point(
                f"{name or 'count'} {buffer}",
                place.tag,
                place.topic or count.topic,
                count.payload,
                count.max_age,
            )
            for name, place in count.places.items()
        ]
        self._count = count
        self._most = count.max or _MOST_PIECES
        self._pair = None
        if count.bits is not None:
            self._pair = CounterPair(count.bits, self._most / count.scale, on_machine=count.source is None)

    def read(self, image: Image) -> Reading:
        """A whole number of pieces, or why it is unknown. Called on every scan while the image is good."""
        values = [image.last(point.signal, point.max_age_s) for point in self.points]
        if self._pair is None:
            return values[0] if isinstance(values[0], Unknown) else self._level(values[0])
        units = self._pair.read(values[0], values[1], image.connections, image.now_s())
        return units if isinstance(units, Unknown) else math.floor(units * self._count.scale + 0.5)

    def _level(self, value: float) -> Reading:
        count = self._count
        pieces = value * count.scale + count.offset
        if math.isfinite(pieces) and (count.scale, count.offset) != (1, 0):
            pieces = math.floor(pieces + 0.5)
        # Devices say "I don't know" with -1, which scaling or an unsigned register would disguise.
        if value == -1 or (value in _UNSIGNED_MINUS_ONE and count.max is None):
            return Unknown(f"{value:.12g} is not a possible count")
        if math.isfinite(pieces) and pieces > self._most:
            return Unknown(f"{pieces:.12g} is not a possible count: the most is {self._most}")
        if not 0 <= pieces <= self._most or pieces != int(pieces):
            return Unknown(f"{pieces:.12g} is not a possible count")
        return pieces
