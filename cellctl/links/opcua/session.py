"""Opening one OPC UA session, secured as the site file says, and closing it properly."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.common.utils import create_nonce
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from cellctl.errors import InputError
from cellctl.links.lookup import GREETING_S, reach
from cellctl.links.opcua import certificates
from cellctl.links.opcua.failures import explained, within
from cellctl.links.opcua.requests import Requests
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.port import LinkError

REQUEST_S = 10.0
"""A small PLC takes seconds over the RSA of a new session."""
_GOODBYE_S = 0.2
"""The request to close has left by then, whether or not it is answered."""
_SESSION_TIMEOUT_MS = 10_000
"""How long a killed controller's session takes up one of the PLC's few places."""
_NEVER = datetime(9000, 1, 1, tzinfo=UTC)
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)

# The library logs tracebacks for faults that we report ourselves, and whole requests, passwords included.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class _Client(Client):
    def __init__(self, url: str) -> None:
        # The library's watchdog stays idle: a port's own reads prove the connection.
        super().__init__(url, timeout=REQUEST_S, watchdog_intervall=3600)
        self.name = self.description = "cellctl"
        self.product_uri = self.application_uri = "urn:cellctl"
        self.session_timeout = _SESSION_TIMEOUT_MS

    async def connect_socket(self) -> None:
        async def connect(address: str) -> None:
            async with within(GREETING_S):
                await self.uaclient.connect_socket(address, port)

        host, port = self.server_url.hostname or "", self.server_url.port or 0
        await reach(host, port, connect)
        if self.uaclient.protocol and self.uaclient.protocol.transport:
            link = self.uaclient.protocol.transport.get_extra_info("socket")
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    async def send_hello(self) -> None:
        async with within(GREETING_S):
            await super().send_hello()

    async def open_secure_channel(self, renew: bool = False) -> None:
        """The library dates a token by the server's clock and judges it by ours, and they may be hours apart.

        So the date is put out of reach. An old token's keys still expire, on a monotonic clock.
        """
        request = ua.OpenSecureChannelParameters(
            RequestType=ua.SecurityTokenRequestType.Renew if renew else ua.SecurityTokenRequestType.Issue,
            SecurityMode=self.security_policy.Mode,
            ClientNonce=create_nonce(self.security_policy.secure_channel_nonce_length),
            RequestedLifetime=self.secure_channel_timeout,
        )
        token = (await self.uaclient.open_secure_channel(request)).SecurityToken
        token.CreatedAt = _NEVER
        self.secure_channel_timeout = token.RevisedLifetime


async def endpoints_of(url: str) -> list[ua.EndpointDescription]:
    """What the server offers. The host names in the answer are never used: they often don't resolve."""
    with explained(url):
        return await _Client(url).connect_and_get_server_endpoints()


def shown_certificate(url: str, endpoint: ua.EndpointDescription) -> x509.Certificate:
    try:
        return certificates.first_of_chain(endpoint.ServerCertificate or b"")
    except ValueError:
        raise LinkError(f"{url}: the server shows no readable certificate. Give it one.") from None


def server_fault(endpoint: ua.EndpointDescription, shown: x509.Certificate) -> str | None:
    """What is wrong with a server's certificate, trusted or not."""
    if dates := certificates.out_of_date(shown):
        return (
            f"the server's certificate {dates}. If this computer's clock is right, set the server's, renew"
            " the certificate there and run `cellctl certificate trust`."
        )
    if (uri := certificates.application_uri(shown)) != endpoint.Server.ApplicationUri:
        return (
            f"the server's certificate is for the URI {uri!r}, but its application's URI is"
            f" {endpoint.Server.ApplicationUri!r}. Make a new certificate on the server, then run"
            " `cellctl certificate trust`."
        )
    return None


class Access:
    """The way into one server. Building it reads the secrets, so that a mistake shows at the start."""

    def __init__(self, connection: OpcUaConnection, folder: Path) -> None:
        self.url = connection.url
        self._connection = connection
        self._folder = folder
        self._password = connection.password.reveal(folder) if connection.password else None
        if connection.certificate is not None:
            self._files()

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Requests]:
        """A fresh client each time: the library's own reconnection loses monitored items."""
        client = _Client(self.url)
        if self._connection.user is not None and self._password is not None:
            client.set_user(self._connection.user)
            client.set_password(self._password)
        try:
            with explained(self.url):
                await self._secure(client, await endpoints_of(self.url))
                await self._connect(client)
                requests = Requests(client, REQUEST_S)
                await requests.learn_limits()
                yield requests
        finally:
            try:
                with suppress(TimeoutError):
                    async with within(_GOODBYE_S):
                        await client.disconnect()
            finally:
                client.disconnect_socket()

    async def _connect(self, client: Client) -> None:
        try:
            await client.connect()
        except ConnectionError:
            if self._connection.certificate is None:
                raise
            # It has just listed its endpoints, and some servers refuse a certificate without a word.
            raise LinkError(
                f"{self.url}: the server hung up on the encrypted link. Check that it trusts our certificate."
            ) from None

    def _files(self) -> tuple[x509.Certificate, RSAPrivateKey, x509.Certificate]:
        path = self._folder / str(self._connection.certificate)
        ours = certificates.read_certificate(path)
        if certificates.application_uri(ours) is None:
            raise InputError(
                f"{path}: it holds no application URI. Make one with `cellctl certificate make`."
            )
        key = certificates.read_key(self._folder / str(self._connection.private_key), ours)
        return (
            ours,
            key,
            certificates.read_certificate(self._folder / str(self._connection.server_certificate)),
        )

    async def _secure(self, client: Client, endpoints: list[ua.EndpointDescription]) -> None:
        if self._connection.certificate is None:
            if not any(e.SecurityMode == ua.MessageSecurityMode.None_ for e in endpoints):
                raise LinkError(
                    f"{self.url}: the server takes only secured links. Set certificate, private_key and"
                    " server_certificate; `cellctl certificate` makes the files."
                )
            return
        mode = ua.MessageSecurityMode.SignAndEncrypt
        offered = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == mode}
        policy = next((policy for policy in _POLICIES if policy.URI in offered), None)
        if policy is None:
            raise LinkError(
                f"{self.url}: the server offers no encryption that is still safe. Turn on Sign & Encrypt"
                " with Basic256Sha256, Aes128Sha256RsaOaep or Aes256Sha256RsaPss."
            )
        try:
            ours, key, trusted = self._files()  # Read again, so that a renewal needs no restart.
        except InputError as error:
            raise LinkError(str(error)) from None
        self._check(offered[policy.URI], ours, trusted)
        client.application_uri = str(certificates.application_uri(ours))
        client.security_policy = policy(trusted, ours, key, mode)  # type: ignore[assignment]
        client.uaclient.set_security(client.security_policy)

    def _check(
        self, endpoint: ua.EndpointDescription, ours: x509.Certificate, trusted: x509.Certificate
    ) -> None:
        shown = shown_certificate(self.url, endpoint)
        if shown != trusted:
            raise LinkError(
                f"{self.url}: the server's certificate is not the trusted one in"
                f" {self._connection.server_certificate}. If it was renewed, run `cellctl certificate trust`."
            )
        if fault := server_fault(endpoint, shown):
            raise LinkError(f"{self.url}: {fault}")
        if dates := certificates.out_of_date(ours):
            raise LinkError(
                f"{self.url}: our certificate {self._connection.certificate} {dates}. If this computer's"
                " clock is right, make another with `cellctl certificate make` and have the server trust it."
            )
