"""Who may ask, and what a browser may do with the answer.

The token travels only in the Authorization header. There is no cookie, so a browser never adds it to another
site's request. Without a token the Host must name this machine, which defeats DNS rebinding.
"""

import hashlib
import hmac
import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Guard:
    """Sets ``request.state.trusted`` for the routes that strangers may reach too."""

    def __init__(self, app: ASGIApp, token: str | None, tiles: str | None) -> None:
        self._app = app
        self._digest = None if token is None else _digest(token)
        self._headers = {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
                f"img-src 'self' data:{_tile_source(tiles)}; frame-src 'none'; "
                "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
            ),
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "strict-origin-when-cross-origin",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, path = Headers(scope=scope), scope["path"]
        # The page and its scripts are the same for every site, and hold no data.
        is_page = scope["method"] in ("GET", "HEAD") and (path == "/" or path.startswith("/static/"))
        trusted = self._digest is None or hmac.compare_digest(self._digest, _digest(_bearer(headers)))
        scope.setdefault("state", {})["trusted"] = trusted

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = {"Cache-Control": "no-cache" if is_page else "no-store"}
                for name, value in (self._headers | caching).items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        answer = self._app
        if self._digest is None and not _names_this_machine(headers.get("host", "localhost")):
            answer = _refusal(403, "without a token, only localhost and loopback addresses are served")
        elif not is_page and self._is_from_another_site(headers):
            answer = _refusal(403, "requests from other web sites are refused")
        elif not (trusted or is_page or path == "/healthz"):
            answer = _refusal(401, "the token is missing or wrong: send Authorization: Bearer TOKEN")
        await answer(scope, receive, send_guarded)

    def _is_from_another_site(self, headers: Headers) -> bool:
        if "sec-fetch-site" in headers:
            return headers["sec-fetch-site"] not in ("same-origin", "none")
        # A proxy may rewrite the Host, and another site cannot send the token, so with one there is no need.
        if self._digest is not None or "origin" not in headers:
            return False
        return headers["origin"].partition("://")[2].lower() != headers.get("host", "").lower()


def _refusal(status: int, detail: str) -> ASGIApp:
    return JSONResponse({"detail": detail}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None)


def _digest(token: str) -> bytes:
    """Digests are of one length, so comparing them does not tell the token's."""
    return hashlib.sha256(token.encode()).digest()


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _names_this_machine(host: str) -> bool:
    """Any port will do: an SSH tunnel changes it."""
    name = re.sub(r":\d*$", "", host.lower()).removeprefix("[").removesuffix("]")
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _tile_source(tiles: str | None) -> str:
    if tiles is None:
        return ""
    scheme, _, host = tiles.split("/")[:3]
    return f" {scheme}//" + re.sub(r"^.*\}[^.:]*", "*", host).encode("idna").decode()
