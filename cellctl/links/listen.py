"""The address on which a controller serves its health and metrics."""

import ipaddress
import re
from dataclasses import dataclass

from cellctl.cell.names import printable
from cellctl.errors import InputError


@dataclass(frozen=True)
class ListenAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_listen_address(flag: str, text: str) -> ListenAddress:
    """A port alone means this computer only."""
    found = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]:|([0-9.]+):|localhost:)?([0-9]{1,5})", text)
    try:
        if found is not None and 0 < int(found[3]) < 2**16:
            return ListenAddress(
                str(ipaddress.ip_address(found[1] or found[2] or "127.0.0.1")), int(found[3])
            )
    except ValueError:
        pass
    raise InputError(
        f'{flag}: "{printable(text)}" is not an address to listen on. Write a port such as 9700, which serves'
        " this computer only, or an IP address and a port, such as 0.0.0.0:9700."
    )
