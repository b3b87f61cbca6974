"""Application certificates: reading, checking and making them."""

import codecs
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from cellctl.errors import InputError

_PEM = b"-----BEGIN"


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the path; `cellctl certificate` makes it."
        ) from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # As Windows PowerShell saves text.
        return content.decode("utf-16", errors="replace").encode()
    return content


def read_certificate(path: Path) -> x509.Certificate:
    content = _content(path)
    try:
        found = x509.load_pem_x509_certificate(content) if _PEM in content else first_of_chain(content)
        application_uri(found)  # Extensions are parsed only when asked for.
    except ValueError:
        raise InputError(f"{path}: this is not a certificate. Give a PEM or DER certificate file.") from None
    return found


def first_of_chain(der: bytes) -> x509.Certificate:
    """A server may send its issuers' certificates straight after its own."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])


def read_key(path: Path, certificate: x509.Certificate) -> rsa.RSAPrivateKey:
    content = _content(path)
    load = serialization.load_pem_private_key if _PEM in content else serialization.load_der_private_key
    try:
        key = load(content, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{path}: this is not an RSA key without a passphrase. Give one, as PEM or DER.")
    if key.public_key() != certificate.public_key():
        raise InputError(
            f"{path}: this key belongs to another certificate. Give the two that were made together."
        )
    return key


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 digest, which is what most PLC tools show."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def out_of_date(certificate: x509.Certificate) -> str | None:
    """The end of a sentence about the certificate, if this computer's clock is outside its dates."""
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    return None


def make_certificate(name: str, uri: str, until: datetime) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    """A self-signed application certificate, with the usages that OPC UA demands of one."""
    key = rsa.generate_private_key(public_exponent=65_537, key_size=2048)
    subject = x509.Name(
        [
            x509.NameAttribute(x509.OID_COMMON_NAME, name),
            x509.NameAttribute(x509.OID_ORGANIZATION_NAME, "cellctl"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    names = [x509.UniformResourceIdentifier(uri), x509.DNSName(quote(socket.gethostname()))]
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        # Dated back, so that a PLC whose clock is hours slow accepts it at once.
        .not_valid_before(min(datetime.now(UTC), until) - timedelta(days=2))
        .not_valid_after(until)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH, x509.OID_SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate, key
