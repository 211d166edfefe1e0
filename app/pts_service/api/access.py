"""Decides who may make a request, before its body is read. Routes find `request.state.caller`."""

import base64
import ipaddress
import re
from functools import lru_cache

from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from pts_service.api.problems import problem
from pts_service.api.proxies import public_address
from pts_service.keys import ANONYMOUS, Keyring, Role
from pts_service.settings import Settings

Headers = dict[bytes, bytes]

OPEN_PATHS = frozenset({"/health/live", "/health/ready"})
_MODEL = "/models/[^/]+"
LESSER_ROLES: tuple[tuple[str, tuple[Role, ...]], ...] = (
    (r"\w+ /prescribe(/batch)?", ("prescribe", "actuals", "planner")),
    (r"\w+ /metrics", ("metrics",)),
    # A file is uploaded as a dataset first.
    (f"POST (/datasets|{_MODEL}/actuals)", ("actuals", "planner")),
    (f"(PUT {_MODEL}/tables|DELETE {_MODEL}/uploads)/[^/]+", ("planner",)),
    (f"POST {_MODEL}/plans|(POST|PATCH) /plans/.+", ("planner",)),
    (f"POST /console{_MODEL}/(versions/[^/]+/(plan|results|try)|plans/[^/]+/record)", ("planner",)),
    (r"(GET|HEAD) /((models|plans|console|docs|openapi\.json)(/.*)?)?", ("planner",)),
)
"""By method and path. Whatever else there is needs the role `admin`, so a new route is closed until
it is listed here."""


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._keys = app, Keyring(settings.api_keys)
        names = settings.allowed_hosts.lower().replace(",", " ").split()
        self._hosts = frozenset(name.encode() for name in names)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        guarded = scope["type"] != "lifespan" and scope["path"] not in OPEN_PATHS
        refusal = self._refusal(scope) if guarded else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, state = dict(scope["headers"]), scope.setdefault("state", {})
        if not self._keys:
            state["caller"] = ANONYMOUS
            return self._foreign_host(headers) or self._foreign_page(scope, headers)

        scheme, _, credentials = headers.get(b"authorization", b"").partition(b" ")
        scheme = scheme.lower()
        caller = self._keys.caller(_key(scheme, credentials.strip()))
        if caller is None:
            return _challenge(headers)
        state["caller"] = caller
        if caller.role != "admin" and caller.role not in (roles := _roles_for(scope)):
            return problem(
                403, f"This needs a key with the role {roles[0]!r}, not {caller.role!r}."
            )
        # A browser adds Basic credentials by itself, whichever page makes the request.
        return self._foreign_page(scope, headers) if scheme == b"basic" else None

    def _foreign_host(self, headers: Headers) -> Response | None:
        """A page can point its own DNS name at this machine, and then counts as the same origin."""
        host = headers.get(b"host", b"localhost")  # Such a page could forge X-Forwarded-Host.
        if _cannot_be_rebound(host) or _name(host) in self._hosts:
            return None
        return problem(
            403,
            "The service has no keys, so it answers only to localhost and IP addresses. "
            "Set PTS_API_KEYS, or add the name in the Host header to PTS_ALLOWED_HOSTS.",
        )

    def _foreign_page(self, scope: Scope, headers: Headers) -> Response | None:
        site, origin = headers.get(b"sec-fetch-site"), headers.get(b"origin")
        if site == b"same-origin":
            return None
        if origin is None:
            link = scope.get("method") == "GET" and headers.get(b"sec-fetch-dest") == b"document"
            trusted = site in (None, b"none") or link
        else:
            host = origin.partition(b"://")[2]
            trusted = (
                host in (headers.get(b"host"), public_address().host) or _name(host) in self._hosts
            )
        if trusted:
            return None
        return problem(403, "The request comes from another site's page, as its Origin shows.")


def _roles_for(scope: Scope) -> tuple[Role, ...]:
    request = f"{scope.get('method')} {scope['path']}"
    return next((roles for form, roles in LESSER_ROLES if re.fullmatch(form, request)), ("admin",))


def _key(scheme: bytes, credentials: bytes) -> bytes:
    if scheme != b"basic":
        return credentials if scheme == b"bearer" else b""
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return b""


def _challenge(headers: Headers) -> Response:
    fault = "The key is not known." if b"authorization" in headers else "A key is needed."
    if _signs_in(headers):
        scheme, remedy = "Basic", "Sign in with any name, and a key as the password."
    else:
        scheme, remedy = "Bearer", "Send the header `Authorization: Bearer KEY`."
    challenge = {"WWW-Authenticate": f'{scheme} realm="Prescribe-then-Select"'}
    return problem(401, f"{fault} {remedy}", challenge)


def _signs_in(headers: Headers) -> bool:
    """Whether a browser asks, for a page or on a page's behalf.

    Unasked, it sends its credentials only below the path where it signed in. Anywhere else, as for
    the stylesheet of a bookmarked page, it takes a Basic challenge to make it send them.
    """
    if b"text/html" in headers.get(b"accept", b""):
        return True
    from_page = b"referer" in headers or b"sec-fetch-dest" in headers
    return from_page and not headers.get(b"authorization", b"").lower().startswith(b"bearer")


def _name(host: bytes) -> bytes:
    """Without the port, or an IPv6 address's brackets."""
    name = host[1:].partition(b"]")[0] if host.startswith(b"[") else host.partition(b":")[0]
    return name.lower()


@lru_cache(maxsize=64)
def _cannot_be_rebound(host: bytes) -> bool:
    name = _name(host).decode("latin-1")
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost"
    return True
