"""Handing a book to a running HMI."""

import base64
import json
import ssl
import urllib.request
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit

from cellctl.cell.names import printable
from cellctl.errors import CellctlError, InputError
from cellctl.links.connection import is_loopback
from cellctl.sheets.files.kinds import File

_PATIENCE_S = 180.0
"""The HMI takes up to two minutes to read the files."""


def upload_of(
    orders: Path | None, stock: Path | None, answers: Mapping[str, Any], as_of: str
) -> dict[str, Any]:
    files = {
        kind: {"name": printable(path.name), "content": base64.b64encode(File.at(path).data).decode()}
        for kind, path in (("orders", orders), ("stock", stock))
        if path
    }
    return {**files, "answers": dict(answers), "as_of": as_of}


class HmiClient:
    def __init__(self, url: str, ca: Path | None = None) -> None:
        try:
            scheme, host, _ = (parts := urlsplit(url)).scheme, parts.hostname, parts.port
        except ValueError:
            scheme = host = ""
        if scheme not in ("http", "https") or not host:
            raise InputError(
                f'URL: "{printable(url)}" is no address of an HMI. Write it as https://box:8080.'
            )
        if scheme == "http" and not is_loopback(host):
            raise InputError("URL: over http the password would cross the network unprotected. Use https.")
        try:
            trust = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise InputError(f"--ca: {ca}: {error.strerror}. Name a certificate in PEM.") from None
        self._url = url.rstrip("/")
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({} if is_loopback(host) else None),
            urllib.request.HTTPSHandler(context=trust),
            urllib.request.HTTPCookieProcessor(),
        )

    def log_in(self, name: str, password: str) -> None:
        self._call("POST", "api/login", {"name": name, "password": password})

    def follow_link(self, token: str) -> None:
        """A demo's."""
        self._call("GET", f"?{urlencode({'token': token})}", None)

    def send(self, upload: Mapping[str, Any]) -> dict[str, Any]:
        try:
            answer: dict[str, Any] = json.loads(self._call("PUT", "api/orders", upload))
        except ValueError:
            raise CellctlError(f"{self._url} does not answer as an HMI does. Check the address.") from None
        return answer

    def _call(self, method: str, path: str, body: Mapping[str, Any] | None) -> bytes:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(
            f"{self._url}/{path}", data, {"Content-Type": "application/json"}, method=method
        )
        try:
            with self._opener.open(request, timeout=_PATIENCE_S) as response:
                return bytes(response.read())
        except HTTPError as refusal:
            with refusal:
                try:
                    why = str(json.load(refusal)["detail"])
                except (ValueError, KeyError, TypeError, OSError):
                    why = f"{self._url} answers {refusal.code}. Check the address."
            is_ours = refusal.code in (401, 403, 409, 413, 422)
            raise (InputError if is_ours else CellctlError)(
                "\n".join(map(printable, why.splitlines()))
            ) from None
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            is_untrusted = isinstance(cause, ssl.SSLCertVerificationError)
            remedy = "Name its certificate with --ca." if is_untrusted else "Check that the HMI is running."
            raise CellctlError(f"{self._url}: {cause}. {remedy}") from None
