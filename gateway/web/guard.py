"""Who may see and who may change. Every request passes here first."""

import base64
import hmac
import ipaddress
import logging
import re
from typing import Literal

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.config.site import HttpConfig
from gateway.logs import Throttle
from gateway.points.values import shown
from gateway.web.responses import problem

log = logging.getLogger(__name__)

HEALTH_PATH = "/healthz"
Access = Literal["full", "needs_token", "read_only"]

_READING = ("GET", "HEAD")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, config: HttpConfig) -> None:
        self._app = app
        self._token = config.token.get_secret_value().strip().encode() if config.token else b""
        self._exposed = not config.listen.is_loopback
        self._names = {_host_name(name) for name in ("localhost", str(config.listen), *config.allowed_hosts)}
        self._throttle = Throttle(log)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        access = self._access(headers)
        scope.setdefault("state", {})["access"] = access
        await (self._refusal(scope, headers, access) or self._app)(scope, receive, send_with_headers)

    def _access(self, headers: Headers) -> Access:
        if not self._token:
            return "read_only"
        return "full" if hmac.compare_digest(_offered_token(headers), self._token) else "needs_token"

    def _refusal(self, scope: Scope, headers: Headers, access: Access) -> Response | None:
        reading = scope["method"] in _READING
        if reading and scope["path"] == HEALTH_PATH:
            return None
        if not self._expects(host := headers.get("host", "")):
            remedy = "if that name is this gateway's, add it to `http.allowed_hosts`"
            return self._refuse(scope, 403, "unexpected_host", f"unexpected Host {shown(host)}; {remedy}")
        if _is_from_another_origin(scope, headers):
            return self._refuse(scope, 403, "other_origin", "pages of other origins may not use this gateway")
        if access == "full" or (reading and not self._exposed):
            return None
        if access == "read_only":
            return self._refuse(scope, 403, "read_only", "changes need `http.token` in the site config")
        if "authorization" in headers:
            refusal = self._refuse(scope, 401, "unauthorized", "the token is wrong")
        else:
            ways = "send it as `Authorization: Bearer TOKEN`, or as the password of HTTP Basic"
            refusal = problem(401, "unauthorized", f"this needs the token; {ways}")
        # Basic makes a browser ask for a password, which is the only way in when even the page is withheld.
        asks = self._exposed and not headers.get("authorization", "").lower().startswith("bearer")
        challenge = 'Basic realm="gateway", charset="UTF-8"' if asks else "Bearer"
        refusal.headers["WWW-Authenticate"] = challenge
        return refusal

    def _expects(self, host: str) -> bool:
        """A stranger's name can be made to point here (DNS rebinding). An address cannot."""
        if not (name := _host_name(host)):
            return False
        try:
            return name in self._names or ipaddress.ip_address(name).is_loopback or self._exposed
        except ValueError:
            return False

    def _refuse(self, scope: Scope, status: int, code: str, message: str) -> Response:
        # Nothing that the client sent is logged: a token may be anywhere in it.
        client = (scope.get("client") or ("an unknown address",))[0]
        self._throttle.warn(code, f"refused an HTTP request from {client}: {code}")
        return problem(status, code, message)


def _host_name(host: str) -> str:
    """Without the port, which a container or a tunnel may have changed."""
    match = _HOST.fullmatch(host.strip().lower())
    return (match[1] or match[2]).removesuffix(".") if match else ""


def _is_from_another_origin(scope: Scope, headers: Headers) -> bool:
    host = headers["host"].lower()
    if "origin" in headers and headers["origin"].lower() not in (f"http://{host}", f"https://{host}"):
        return True
    follows_a_link = (scope["method"], scope["path"], headers.get("sec-fetch-dest")) == (
        "GET",
        "/",
        "document",
    )
    return headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not follows_a_link


def _offered_token(headers: Headers) -> bytes:
    scheme, _, credentials = headers.get("authorization", "").encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip() if scheme.lower() == b"bearer" else b""
