"""What every request must pass, and what every answer carries."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cellctl.links.connection import is_loopback
from hmi.access.exposure import Exposure

MOST_BODY_BYTES = 200_000
_MOST_BOOK_BYTES = 57_000_000
"""Two files of 20 MB in Base64. They are read only after the login has been checked."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
    " require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp, exposure: Exposure) -> None:
        self._app = app
        self._exposure = exposure

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                # Pages are asked for again each time, so that an upgrade reaches them.
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        refusal = self._refusal(scope, Headers(scope=scope))
        app = self._app if refusal is None else JSONResponse({"detail": refusal[1]}, refusal[0])
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        exposure = self._exposure
        # Any web site can point its own name at 127.0.0.1, and then read what needs no login.
        if exposure.local and not is_loopback(_host_name(headers.get("host", ""))):
            return (
                400,
                "This HMI answers only as 127.0.0.1 or localhost. Behind a proxy, start it with --proxy.",
            )
        if exposure.proxies and not exposure.tls and scope["path"] != "/healthz":
            if not exposure.is_proxy(_peer(scope)):
                return 403, f"This HMI answers only its proxy, and {_peer(scope)} is not named by --proxy."
            if headers.get("x-forwarded-proto", "https").split(",")[0].strip().lower() != "https":
                return 403, "The proxy must serve this HMI over https."
        if scope["method"] in ("GET", "HEAD"):
            return None
        if not self._from_own_page(headers):
            return 403, "A request from another site is refused."
        if scope["method"] == "POST" and not headers.get("content-type", "").startswith("application/json"):
            return 415, "Send JSON, with Content-Type: application/json."
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal():
            return 411, "Send a Content-Length."
        is_book = (scope["method"], scope["path"]) == ("PUT", "/api/orders")
        if len(length) > 9 or int(length) > (_MOST_BOOK_BYTES if is_book else MOST_BODY_BYTES):
            return (
                413,
                "Each file may have 20 MB. Export only what is open."
                if is_book
                else "The request is too long.",
            )
        return None

    def _from_own_page(self, headers: Headers) -> bool:
        """A script sends neither header, and has no cookie but its own."""
        if "sec-fetch-site" in headers:
            return headers["sec-fetch-site"] == "same-origin"
        if "origin" not in headers:
            return True
        hosts = [headers.get("host"), headers.get("x-forwarded-host") if self._exposure.proxies else None]
        scheme = "https" if self._exposure.encrypted else "http"
        return headers["origin"] in [f"{scheme}://{host}" for host in hosts if host]


def client_address(scope: Scope, exposure: Exposure) -> str:
    """The nearest address that is not one of our proxies. Anything before it is the client's own word."""
    address = _peer(scope)
    forwarded = ",".join(Headers(scope=scope).getlist("x-forwarded-for"))
    earlier = [part.strip()[:100] for part in forwarded.split(",") if part.strip()]
    while earlier and exposure.is_proxy(address):
        address = earlier.pop()
    return address


def _peer(scope: Scope) -> str:
    return str(scope["client"][0]) if scope.get("client") else ""


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
