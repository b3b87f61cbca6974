"""From a device's values to a buffer's count."""

from typing import Annotated

from pydantic import BeforeValidator

from cellctl.cell.document import Table
from cellctl.links.image import Image, Reading, Unknown
from cellctl.links.port import Point


class Count(Table):
    source: str | None = None
    """The entry of [sources] that counts this buffer. Without it, the machine's PLC."""
    tag: str
    """The tag that holds the level."""


def _table(value: object) -> object:
    return {"tag": value} if isinstance(value, str) else value


CountField = Annotated[Count, BeforeValidator(_table, json_schema_input_type=str | Count)]


class Counter:
    """Follows one buffer in an image."""

    def __init__(self, buffer: str, count: Count) -> None:
        self.points = [Point(f"count {buffer}", count.tag)]

    def read(self, image: Image) -> Reading:
        """A whole number of pieces, or why it is unknown. Called on every scan while the image is good."""
        value = image.last(self.points[0].signal)
        if not isinstance(value, Unknown) and not (0 <= value <= 1e9 and value == int(value)):
            return Unknown(f"{value:g} is not a possible count")
        return value
