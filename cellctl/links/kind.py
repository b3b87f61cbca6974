"""What a kind of link tells the rest of cellctl. Its folder has a `registration`, which `kinds` lists."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from cellctl.links.connection import Endpoint

Key = tuple[str, ...]


@dataclass(frozen=True)
class Exploring:
    """How `cellctl probe URL` looks at an address."""

    schemes: tuple[str, ...]
    connection: Callable[[str], Endpoint]
    """To that URL, with no login and whether or not it is secured."""
    flag: str
    """The option that says where to look."""
    place: str
    """What the URL is, for a message."""
    encrypted_schemes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Topics:
    """What one connection of a controller does on a broker."""

    heard: list[str]
    """What the device publishes and the controller reads."""
    told: list[str]
    """What the device listens to."""
    writes: list[str]
    alone: list[str]
    """Those of `writes` that no other client may write."""
    remedy: str = "Give each its own topic."
    """For when another client would."""


@dataclass(frozen=True)
class LinkKind:
    """Code that needs the protocol's library is only named here, so that a controller loads just its own.

    Each `Any` is the kind's own table in the site file.
    """

    name: str
    """In the site file and for --link. `simulators.servers` has a module of this name."""
    title: str
    usual_port: int
    port: str
    """Its `cellctl.links.port.Port`, as "module:class"."""
    prober: str
    """The module with `inspect` and `explore`, for `cellctl probe`."""
    exploring: Exploring
    sample_plc: Callable[[str, int], Mapping[str, str | int]]
    """For `cellctl site`: a PLC's keys, from its machine's name and its server's or broker's port."""
    sample_count: Callable[[int], str] = "Count{}".format
    """The address of a machine's first count, its second and so on."""
    check_plc: Callable[[Any, Iterable[str], Mapping[str, str], Key], None] = lambda *_: None
    """Takes the handshake tags in use, the machine's `tags` table and its key. Raises `KeyProblem`."""
    check_address: Callable[[Any, str, Key, int | None], object] = lambda *_: None
    """Takes the address of a count or a heartbeat, its key, and a counter's bits. Raises `KeyProblem`."""
    topics: str | None = None
    """For a link through a broker: "module:function", which gives the `Topics` of a `Route`."""

    @property
    def brokered(self) -> bool:
        """Otherwise each PLC is a server."""
        return self.topics is not None
