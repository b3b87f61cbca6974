"""A socket to a broker, with TLS if asked for, opened without a thread so that it can be given up."""

import asyncio
import socket
import ssl
from collections.abc import Sequence
from pathlib import Path

from cellctl.errors import InputError
from cellctl.links.lookup import Address
from cellctl.links.mqtt.settings import Broker

_EXPIRED, _NOT_YET_VALID, _WRONG_NAME = 10, 9, (62, 64)  # OpenSSL's verification codes.


def tls_context(broker: Broker, folder: Path) -> ssl.SSLContext:
    """Always checks the broker's certificate and its name."""
    for key in ("ca_file", "certificate", "private_key"):
        if (name := getattr(broker, key)) is not None:
            try:
                (folder / name).open("rb").close()
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", error)
                raise InputError(
                    f"{folder / name} ({key}): {cause}. Check the path and its permissions."
                ) from None
    ca_file = None if broker.ca_file is None else folder / broker.ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file} (ca_file): this holds no certificate. Give a PEM file.") from None
    # The defaults differ: from 3.13, Python refuses an authority that is made as Mosquitto's manual says.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    if broker.certificate is not None:
        key_file = folder / (broker.private_key or broker.certificate)
        # Without a password OpenSSL would ask for one at the terminal.
        password = broker.key_password.reveal(folder) if broker.key_password else ""
        try:
            context.load_cert_chain(folder / broker.certificate, key_file, password)
        except (ssl.SSLError, ValueError):
            raise InputError(
                f"{folder / broker.certificate} (certificate) can't be used with the key in {key_file}. "
                "Give PEM files that belong together, and key_password if the key is encrypted."
            ) from None
    return context


async def open_socket(addresses: Sequence[Address], host: str, tls: ssl.SSLContext | None) -> socket.socket:
    """To the first of the addresses that does not refuse."""
    for address in addresses[:-1]:
        try:
            return await _open(address, host, tls)
        except ssl.SSLError:
            raise
        except OSError:
            continue
    return await _open(addresses[-1], host, tls)


async def _open(address: Address, host: str, tls: ssl.SSLContext | None) -> socket.socket:
    line = socket.socket(address[0])
    try:
        line.setblocking(False)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(line, address[1])
        if tls is not None:
            line = tls.wrap_socket(line, server_hostname=host, do_handshake_on_connect=False)
            await _shake_hands(line)
    except BaseException:
        line.close()
        raise
    return line


async def _shake_hands(line: ssl.SSLSocket) -> None:
    loop = asyncio.get_running_loop()
    ready = asyncio.Event()
    while True:
        try:
            return line.do_handshake()
        except ssl.SSLWantReadError:
            loop.add_reader(line.fileno(), ready.set)
        except ssl.SSLWantWriteError:
            loop.add_writer(line.fileno(), ready.set)
        try:
            await ready.wait()
        finally:
            ready.clear()
            loop.remove_reader(line.fileno())
            loop.remove_writer(line.fileno())


def explain(error: OSError, broker: Broker) -> str:
    """Why there is no socket, to follow "the broker at URL"."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code == _EXPIRED:
            return "has a certificate that has expired. Renew it, or set this computer's clock."
        if error.verify_code == _NOT_YET_VALID:
            return "has a certificate that is not valid yet. Set this computer's clock."
        if error.verify_code in _WRONG_NAME:
            return f"has a certificate that is not for {broker.host}. Put the certificate's name in the url."
        return (
            f"has a certificate that is not trusted ({error.verify_message}). Set ca_file to its authority's."
        )
    if isinstance(error, ssl.SSLError) or (broker.encrypted and isinstance(error, ConnectionResetError)):
        return "did not complete the TLS handshake. Check that this is its TLS port, and our certificate."
    if isinstance(error, socket.gaierror):
        return "has a name that does not resolve. Check the url, or use its IP address."
    if isinstance(error, ConnectionRefusedError):
        return "refuses the connection. Check that it is running, and the port."
    return f"can't be reached ({error.strerror or error}). Check the url and the network."
