"""Who can reach the HMI, and what that demands of it."""

import ipaddress
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cellctl.cell.names import printable
from cellctl.errors import InputError
from cellctl.links.connection import is_loopback

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class Exposure:
    host: str = "127.0.0.1"
    port: int = 8080
    tls: tuple[Path, Path] | None = None
    """The certificate and its key."""
    proxies: tuple[Network, ...] = ()

    @property
    def local(self) -> bool:
        """Only this computer can reach it, so looking needs no login."""
        return is_loopback(self.host) and not self.proxies

    @property
    def encrypted(self) -> bool:
        """As the browser sees it."""
        return self.tls is not None or bool(self.proxies)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{self.port}/"

    @property
    def cookie(self) -> str:
        """Browsers share cookies between ports, and one computer may serve several cells."""
        return f"cellctl-{self.port}"

    def is_proxy(self, address: str) -> bool:
        try:
            parsed = ipaddress.ip_address(address)
        except ValueError:
            return False
        parsed = getattr(parsed, "ipv4_mapped", None) or parsed
        return any(parsed in network for network in self.proxies)


def checked_exposure(
    host: str, port: int, certificate: Path | None, key: Path | None, proxies: Sequence[str]
) -> Exposure:
    if key is not None and certificate is None:
        raise InputError("--tls-key needs its certificate. Add --tls-cert.")
    tls = None if certificate is None else _checked_tls(certificate, key or certificate)
    exposure = Exposure(host, port, tls, tuple(map(_network, proxies)))
    if not exposure.local and not exposure.encrypted:
        raise InputError(
            f"--host {printable(host)}: passwords would cross the network unencrypted. Add --tls-cert and"
            " --tls-key, or --proxy with the address of a proxy that adds TLS."
        )
    return exposure


def _network(text: str) -> Network:
    try:
        return ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise InputError(
            f'--proxy: "{printable(text)}" is not an address. Write "10.0.0.5", or "10.0.0.0/24".'
        ) from None


def _checked_tls(certificate: Path, key: Path) -> tuple[Path, Path]:
    for flag, path in (("--tls-cert", certificate), ("--tls-key", key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(
                f"{flag}: {path}: {error.strerror}. Check the path and its permissions."
            ) from None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"--tls-cert: {certificate} can't be used with the key in {key}."
            " Give PEM files that belong together, and a key without a password."
        ) from None
    return certificate, key
