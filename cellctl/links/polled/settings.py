"""What the site file says of a Modbus or an S7 connection alike."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from cellctl.errors import KeyProblem
from cellctl.links.connection import Endpoint, is_loopback
from cellctl.links.kind import Key
from cellctl.links.polled.register_map import register_map
from cellctl.links.polled.registers import TYPE_BYTES, Register, WordOrder
from cellctl.links.read_schedule import USUAL_READS_PER_S, ReadRate
from cellctl.links.refusal import refuse


class PolledConnection(Endpoint):
    SCHEME: ClassVar[str]
    PROTOCOL: ClassVar[str]
    AN_ADDRESS: ClassVar[str]
    USUAL_PORT: ClassVar[int]
    WIDE_COUNT: ClassVar[str]
    """An example of an address with 32 bits."""

    max_reads_per_second: ReadRate = USUAL_READS_PER_S
    """The most that the device is asked for its values, on average. Fewer make the machine wait longer."""

    @abstractmethod
    def register_at(self, text: str) -> Register:
        """Raises ValueError, with the remedy."""

    @property
    @abstractmethod
    def map_start(self) -> Register: ...

    @abstractmethod
    def misplaced(self, cells: Sequence[int]) -> str:
        """Why these cells, which were read from the map's place, lack its marks. With the remedy."""

    @property
    def order(self) -> WordOrder:
        return "high_first"

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or self.USUAL_PORT

    @field_validator("url")
    @classmethod
    def _host_and_port(cls, url: str) -> str:
        # The url is never quoted back, because it may hold a password.
        try:
            parts = urlsplit(url)
            extras = parts.path.strip("/") or re.search(r"[\s?#@\x00-\x1f]", url)
            host = (parts.hostname or "").encode("idna")
            if parts.scheme != cls.SCHEME or not host or parts.port == 0 or extras:
                raise ValueError(url)
        except ValueError:
            example = f"{cls.SCHEME}://HOST:{cls.USUAL_PORT}"
            raise ValueError(f'this is not {cls.AN_ADDRESS}. Write it as "{example}".') from None
        place = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:{cls.USUAL_PORT}"
        return f"{cls.SCHEME}://{place}"

    @model_validator(mode="after")
    def _asked_for_by_name(self) -> Self:
        for key in ("user", "password"):
            if getattr(self, key) is not None:
                refuse(key, f"{self.PROTOCOL} has no logins. Remove it.")
        if not self.allow_unsecured and not is_loopback(self.host):
            refuse(
                "url",
                f"{self.PROTOCOL} has no security, so whoever can reach {self.host} can command it. Keep it"
                " on a network of its own, and set allow_unsecured = true.",
            )
        return self

    def address(self, tag: str) -> str:
        """Where a handshake tag is, unless the machine's `tags` table lists it."""
        return str(register_map(self.map_start)[tag])

    def check_tags(self, used: Iterable[str], listed: Mapping[str, str], key: Key) -> None:
        """A PLC that is only watched needs no map, and may have its heartbeat anywhere."""
        for tag, text in listed.items():
            if len(list(used)) > 1:
                raise KeyProblem(
                    (*key, "tags", tag),
                    f"on {self.PROTOCOL} the handshake is one map. Remove this, and move the whole map with"
                    " base.",
                )
            self.check_address(text, (*key, "tags", tag), None)

    def check_address(self, text: str, key: Key, bits: int | None) -> Register:
        try:
            register = self.register_at(text)
        except ValueError as error:
            raise KeyProblem(key, str(error)) from None
        if bits is not None and register.is_bcd:
            raise KeyProblem(key, "a BCD counter does not wrap at a number of bits. Give a level instead.")
        if bits is not None and bits > (own := 8 * TYPE_BYTES[register.type]):
            message = f'{text!r} has {own} bits, not {bits}. Give its type, as in "{self.WIDE_COUNT}".'
            raise KeyProblem(key, message)
        return register
