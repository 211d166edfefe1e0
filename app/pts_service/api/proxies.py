"""Finds the address by which the client knows the service, which a reverse proxy may have changed.

Routes see plain paths, since the proxy strips its prefix. A `Location` header gets the prefix back
here, and any other link gets it from `public_address()`.
"""

import ipaddress
import re
from collections.abc import Sequence
from contextvars import ContextVar
from functools import lru_cache
from typing import NamedTuple

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pts_service.settings import Network

# A value of any other form is ignored, since it would end up in pages and headers.
_SCHEME = re.compile(rb"https?")
_HOST = re.compile(rb"[\w.:\[\]-]+")
_PREFIX = re.compile(rb"(/[\w.~%-]+)+")
_ORIGIN = re.compile(rb"^https?://[^/]*(?=/[^/\\])")


class Address(NamedTuple):
    scheme: bytes = b"http"
    host: bytes = b"localhost"
    prefix: bytes = b""

    def path(self, path: str) -> str:
        """A path of the service, as the client must ask for it."""
        return self.prefix.decode() + path

    def url(self, path: str) -> str:
        return f"{self.scheme.decode()}://{self.host.decode('latin-1')}{self.path(path)}"


_OUTSIDE_A_REQUEST = Address()
_address: ContextVar[Address] = ContextVar("address", default=_OUTSIDE_A_REQUEST)


def public_address() -> Address:
    """The address of the request that is being answered."""
    return _address.get()


class Proxies:
    def __init__(self, app: ASGIApp, trusted: Sequence[Network]) -> None:
        self._app, self._trusted = app, tuple(trusted)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        _address.set(address := self._address_of(scope))

        async def send_relocated(message: Message) -> None:
            if message.get("status", 200) != 200:
                message["headers"] = [
                    (name, _relocated(value, address.prefix) if name == b"location" else value)
                    for name, value in message.get("headers", ())
                ]
            await send(message)

        await self._app(scope, receive, send_relocated)

    def _address_of(self, scope: Scope) -> Address:
        headers = dict(scope["headers"])
        # A browser's own word, so that a forgotten setting never sends a key over plain HTTP.
        secure = headers.get(b"origin", b"").startswith(b"https://")
        scheme, host = b"https" if secure else b"http", headers.get(b"host", b"localhost")
        said = (
            headers.get(b"x-forwarded-proto"),
            headers.get(b"x-forwarded-host"),
            headers.get(b"x-forwarded-prefix"),
        )
        if not (any(said) and scope.get("client") and _is_in(scope["client"][0], self._trusted)):
            return Address(scheme, host)
        return Address(
            scheme if secure else _first(said[0], _SCHEME) or scheme,
            _first(said[1], _HOST) or host,
            _first(said[2], _PREFIX),
        )


def _first(values: bytes | None, form: re.Pattern[bytes]) -> bytes:
    """In a chain of proxies, the first is the one that the client spoke to."""
    value = (values or b"").partition(b",")[0].strip().rstrip(b"/")
    return value if form.fullmatch(value) else b""


def _relocated(location: bytes, prefix: bytes) -> bytes:
    """Starlette redirects a trailing slash to a whole URL. A path is right behind any proxy."""
    location = _ORIGIN.sub(b"", location)
    return prefix + location if location.startswith(b"/") else location


@lru_cache(maxsize=256)
def _is_in(peer: str, networks: tuple[Network, ...]) -> bool:
    try:
        address = ipaddress.ip_address(peer)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in networks)
