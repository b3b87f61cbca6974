"""What every protocol gives the controller: one connection that keeps an image current."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from cellctl.links.known_names import KnownNames


@dataclass(frozen=True)
class Point:
    """One value to read, under the name that it has in the image."""

    signal: str
    tag: str
    """Its address in the protocol's terms: a node id, a name or path in a payload, a metric."""
    topic: str | None = None
    """MQTT: in place of the connection's topic."""
    payload: str | None = None
    """MQTT: in place of the connection's payload format."""
    max_age_s: float | None = None


@dataclass(frozen=True)
class Addresses:
    reads: Sequence[Point]
    writes: Mapping[str, str]
    """The address of each of the controller's tags. Empty: this connection must never write."""
    silent: bool = False
    """Shadow mode and the probe: not even a request that only serves reading, such as a Sparkplug rebirth."""
    largest: Mapping[str, int] = field(default_factory=dict)
    """The greatest number that each handshake tag must hold on this machine."""
    names: KnownNames = field(default_factory=KnownNames, compare=False)
    """For a protocol in which an address can come to mean another variable."""

    @property
    def by_signal(self) -> dict[str, str]:
        return {point.signal: point.tag for point in self.reads} | {**self.writes}


NO_BIRTH = "no birth heard"
"""The quality of a Sparkplug tag that the probe could not check."""


@dataclass(frozen=True)
class Finding:
    """What `cellctl probe` shows of one tag. None is: this protocol does not say."""

    signal: str
    address: str
    value: object = None
    type: str | None = None
    quality: str | None = None
    age_s: float | None = None
    writable: bool | None = None
    mend: str | None = None
    """What to do about it, if something is wrong."""
    note: str | None = None
    """What its address was taken to mean, where it could mean something else."""


def read_twice(signal: str, sharing: Iterable[str]) -> str | None:
    """The remedy for a level that is where another is. One counter may well serve two buffers."""
    twins = [it for it in sharing if it != signal and it.startswith("count ")]
    if signal.startswith("count ") and twins:
        return f"{twins[0]} is read from here too. Give each buffer its own count."
    return None


class LinkError(Exception):
    """A connection or a write failed. The message is for the user, and holds no secret."""


class Port(Protocol):
    """Each port is built as `Port(connection, addresses, image, folder)`, `folder` being the site file's."""

    async def session(self) -> None:
        """Connect once, call `image.connected()`, and keep the image current.

        Ends only by raising `LinkError` or by being cancelled, and closes the connection either way.
        `cellctl.links.reconnect` starts the next session.
        """

    async def write_command(self, tags: Mapping[str, int]) -> None:
        """Send the field tags and the sequence number, so that the number never arrives first."""

    async def write_heartbeat(self, tags: Mapping[str, int]) -> None:
        """Send the heartbeat tags. Like `write_command`, raises `LinkError` if that fails."""


class Crowded(LinkError):
    """The server is there but turned us away, so trying again quickly would make things worse."""
