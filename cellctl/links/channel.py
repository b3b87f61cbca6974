"""One connection of a controller: as the site file describes it, and once it is open."""

from dataclasses import dataclass

from cellctl.links.connection import Endpoint
from cellctl.links.image import Image
from cellctl.links.kind import Key, LinkKind
from cellctl.links.port import Addresses, Port


@dataclass(frozen=True)
class Route:
    name: str
    key: Key
    """The connection's, in the site file."""
    kind: LinkKind
    connection: Endpoint
    addresses: Addresses
    heartbeat: str | None
    """The signal that proves the device alive."""
    stale_after_s: float
    for_room: bool = False
    """It only counts racks that the machine fills, so the controller can run without it."""

    @property
    def is_plc(self) -> bool:
        return self.key[0] == "machines"


@dataclass(frozen=True)
class Channel:
    """One connection and what is read and written through it."""

    name: str
    key: Key
    kind: LinkKind
    connection: Endpoint
    addresses: Addresses
    image: Image
    port: Port
