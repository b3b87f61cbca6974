"""A machine's counter of rejected pieces."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from cellctl.cell.document import Name
from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt.settings import PayloadName
from cellctl.links.port import Point
from cellctl.site.counts import Count, Counter, Place, tag_table

SCRAP = "scrap"
"""Its name among the counts. That of every buffer has a step's number in it."""


@dataclass(frozen=True)
class ScrapReading:
    address: str
    value: int
    bits: int | None = None


class Scrap(Place):
    """A counter that only goes up, but for wraps and resets."""

    source: Name | None = None
    """The entry of [sources] that has it. Without it, the machine's PLC."""
    payload: PayloadName | None = None
    """MQTT: in place of the connection's payload format."""
    bits: Annotated[int, Field(ge=8, le=64)] | None = None
    """The width at which it wraps. The usual widths are known without it."""

    @property
    def count(self) -> Count:
        return Count(**self.model_dump(exclude={"bits"}, exclude_defaults=True))


ScrapField = Annotated[Scrap, BeforeValidator(tag_table, json_schema_input_type=str | Scrap)]


class ScrapCounter:
    def __init__(self, scrap: Scrap) -> None:
        self.source = scrap.source
        self.point: Point = Counter(SCRAP, scrap.count).points[0]
        self._bits = scrap.bits
        self._address = scrap.model_dump_json(exclude_defaults=True)

    def read(self, image: Image) -> ScrapReading | None:
        """Devices say "I don't know" with -1. Other numbers below zero are a signed counter's second half."""
        value = image.last(self.point.signal)
        if isinstance(value, Unknown) or value == -1 or not float(value).is_integer():
            return None
        return ScrapReading(self._address, int(value), self._bits)
