"""Who may ask the console what.

Anyone who can reach it may look. A request from another site's page is refused, and so is one under a host name that
is not this machine's, which is how such a page would get round that (DNS rebinding). With a password, every change
needs it. It is sent by the page's own script and never stored as a cookie, so a browser cannot add it to another page's
request.
"""

import asyncio
import base64
import hmac
import ipaddress
import socket
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from obsdeck.basics._addresses import is_loopback, split_address
from obsdeck.basics._errors import InputError

_MOST_BODY_BYTES = 64 << 10
_LONGEST_NAME = 60  # letters of a person's name, for the log
_WRONG_PASSWORD_DELAY_S = 0.5  # wrong guesses wait this long one after another, which limits their rate
_HTTP_PORT = 80
_RESPONSE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}

_Refusal = tuple[int, str]  # an HTTP status and its explanation


def credentials(headers: Headers) -> tuple[str, str]:
    """The name and password of HTTP's Basic scheme, or empty ones. Any name will do; it goes into the log."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return "", ""
    try:
        name, _, password = base64.b64decode(token).decode().partition(":")
    except ValueError:
        return "", ""
    return name[:_LONGEST_NAME], password


def _is_from_another_site(headers: Headers, host: str) -> bool:
    if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        return True
    origin_host = headers.get("origin", f"//{host}").partition("//")[2]
    return origin_host != host


class Guard:
    """Wraps the web application, which listens on `host`. `names` are further host names that it may be asked under."""

    def __init__(self, app: ASGIApp, host: str, names: Iterable[str], password: str | None) -> None:
        self._app = app
        self._password = password
        self._loopback_only = is_loopback(host)
        allowed = list(names)
        if not self._loopback_only:
            computer = socket.gethostname()
            allowed += [host, computer, f"{computer}.local"]
        self._names = {name.lower() for name in allowed}
        self._wrong_guess = asyncio.Lock()

    def _is_our_host(self, host_header: str) -> bool:
        """Whether it is loopback, one of our names or, for a console that other computers can reach, an IP address."""
        try:
            host = split_address(host_header, _HTTP_PORT)[0].lower()
            if is_loopback(host) or host in self._names:
                return True
            ipaddress.ip_address(host)  # which raises ValueError for a name
        except (InputError, ValueError):
            return False
        return not self._loopback_only

    async def _refusal(self, scope: Scope) -> _Refusal | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        only_looks = scope["method"] in ("GET", "HEAD")
        if not self._is_our_host(host):
            return 403, "That is not a name of this console. Add it to host_names under [deck] in cruise.toml."
        opens_the_page = only_looks and scope["path"] == "/"  # as a link from anywhere may
        if _is_from_another_site(headers, host) and not opens_the_page:
            return 403, "Requests from other sites are refused."
        if only_looks:
            return None
        if headers.get("content-type", "").partition(";")[0] != "application/json":
            return 415, "Send JSON."
        length = headers.get("content-length", "")
        if not length.isdigit() or int(length) > _MOST_BODY_BYTES:
            return 413, f"A request must state its length, and be at most {_MOST_BODY_BYTES >> 10} KiB."
        return await self._password_refusal(headers)

    async def _password_refusal(self, headers: Headers) -> _Refusal | None:
        if self._password is None:
            return None
        _, offered = credentials(headers)
        if hmac.compare_digest(offered.encode(), self._password.encode()):
            return None
        async with self._wrong_guess:
            await asyncio.sleep(_WRONG_PASSWORD_DELAY_S if offered else 0)
        if offered:
            return 401, "The password is wrong."
        return 401, "Sign in to change anything."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        refusal = await self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        else:
            status, explanation = refusal
            await JSONResponse({"error": explanation}, status)(scope, receive, send_with_headers)
