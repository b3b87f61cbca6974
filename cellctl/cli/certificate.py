"""`cellctl certificate`."""

import os
import re
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

certificate = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Make the controller's OPC UA certificate, and trust a server's.",
)


@certificate.command()
def make(
    folder: Annotated[Path, typer.Argument(help="Where to put cellctl.der and cellctl.key.")] = Path("pki"),
    years: Annotated[int, typer.Option(min=1, max=50, help="How long it is valid.")] = 10,
) -> None:
    """Make the controller's certificate and key. Nothing is overwritten."""
    from cryptography.hazmat.primitives import serialization

    from cellctl.links.opcua.certificates import make_certificate

    public, private = folder / "cellctl.der", folder / "cellctl.key"
    for path in (public, private):
        if os.path.lexists(path):
            raise InputError(
                f"{path} exists, and servers may trust it. Move it away, or name another folder."
            )
    until = datetime.now(UTC) + timedelta(days=365.25 * years)
    made, key = make_certificate("cellctl", f"urn:{quote(socket.gethostname())}:cellctl", until)
    pem, unencrypted = serialization.Encoding.PEM, serialization.NoEncryption()
    _save(private, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, unencrypted), 0o600)
    _save(public, made.public_bytes(serialization.Encoding.DER), 0o644)
    _print(made)
    print(f"\nAdd {public} to the PLC's trusted clients. Then add these to its table in the site file:\n")
    _print_keys(certificate=public, private_key=private)


@certificate.command()
def show(
    place: Annotated[
        str, typer.Argument(metavar="URL|FILE", help="An OPC UA server, or a certificate file.")
    ],
) -> None:
    """Show a certificate. Exits with 1 if a controller would refuse it."""
    from cellctl.links.opcua.certificates import out_of_date, read_certificate

    if "://" in place:
        shown, fault = _from_server(place)
    else:
        shown = read_certificate(Path(place))
        fault = f"{place} {dates}. Renew it." if (dates := out_of_date(shown)) else None
    _print(shown)
    if fault:
        raise CellctlError(fault)


@certificate.command()
def trust(
    url: Annotated[str, typer.Argument(metavar="URL", help="The OPC UA server.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to keep its certificate.")],
    fingerprint: Annotated[
        str, typer.Option(help="Its SHA-256 or SHA-1 fingerprint, as the PLC's own tool shows it.")
    ],
) -> None:
    """Keep a server's certificate as the trusted one, if it has the fingerprint that you give."""
    from cryptography.hazmat.primitives.serialization import Encoding

    from cellctl.links.opcua import certificates

    digits = re.sub(r"[\s:-]", "", fingerprint).lower()
    if not re.fullmatch(r"[0-9a-f]{40}|[0-9a-f]{64}", digits):
        raise InputError("--fingerprint: this is not a whole fingerprint. Give 64 or 40 hexadecimal digits.")
    if file.exists():
        certificates.read_certificate(file)  # Only a certificate is ever replaced.
    shown, fault = _from_server(url)
    _print(shown)
    if digits not in (certificates.fingerprint(shown), certificates.thumbprint(shown)):
        raise CellctlError(
            "Not trusted: the server shows another fingerprint. Check that this is the PLC you mean."
        )
    if fault:
        raise CellctlError(fault)
    _save(file, shown.public_bytes(Encoding.PEM if file.suffix == ".pem" else Encoding.DER), 0o644)
    print("\nTrusted. Add this to the PLC's table in the site file:\n")
    _print_keys(server_certificate=file)


def _from_server(typed_url: str) -> "tuple[Certificate, str | None]":
    import asyncio

    from cellctl.links.opcua.session import endpoints_of, server_fault, shown_certificate
    from cellctl.links.opcua.settings import full_url
    from cellctl.links.port import LinkError

    try:
        url = full_url(typed_url)
    except ValueError as error:
        raise InputError(f"URL: {error}") from None
    try:
        endpoints = [endpoint for endpoint in asyncio.run(endpoints_of(url)) if endpoint.ServerCertificate]
        if not endpoints:
            raise LinkError(f"{url}: the server has no certificate. Turn on Sign & Encrypt there.")
        endpoint = max(endpoints, key=lambda endpoint: endpoint.SecurityMode)
        shown = shown_certificate(url, endpoint)
    except LinkError as error:
        raise CellctlError(str(error)) from None
    fault = server_fault(endpoint, shown)
    return shown, fault and f"{url}: {fault}"


def _save(path: Path, content: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


def _print(shown: "Certificate") -> None:
    from cellctl.cell.names import printable
    from cellctl.links.opcua import certificates

    facts = {
        "Subject": shown.subject.rfc4514_string(),
        "Issuer": shown.issuer.rfc4514_string(),
        "URI": certificates.application_uri(shown) or "none",
        "Valid": f"{shown.not_valid_before_utc:%Y-%m-%d} to {shown.not_valid_after_utc:%Y-%m-%d}",
        "SHA-256": certificates.fingerprint(shown),
        "SHA-1": certificates.thumbprint(shown),
    }
    for name, fact in facts.items():
        print(f"{name:<9}{printable(fact)}")


def _print_keys(**paths: Path) -> None:
    import tomlkit

    print(tomlkit.dumps({key: str(path) for key, path in paths.items()}))
    if not all(path.is_absolute() for path in paths.values()):
        print("Paths there start from the site file's folder.")
