"""Which forwarded headers count. tests/app/console/test_bookmarks.py puts a real nginx in front."""

import asyncio

import httpx
import pytest
from starlette.responses import PlainTextResponse

from pts_engine import InputError
from pts_service.api.proxies import Proxies, public_address
from pts_service.settings import Settings

FORWARDED = {
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "shop.example, inner.example",
    "X-Forwarded-Prefix": "/pts/",
}
DIRECT, PUBLIC = "http://testserver/x", "https://shop.example/pts/x"


async def echo(scope, receive, send):
    await PlainTextResponse(public_address().url("/x"))(scope, receive, send)


@pytest.mark.parametrize(
    ("trusted", "peer", "headers", "address"),
    [
        ("10.0.0.0/8, ::1", "10.1.2.3", FORWARDED, PUBLIC),
        ("10.0.0.0/8, ::1", "::ffff:10.1.2.3", FORWARDED, PUBLIC),
        ("10.0.0.0/8, ::1", "11.1.2.3", FORWARDED, DIRECT),
        ("*", "11.1.2.3", FORWARDED, PUBLIC),
        ("*", "11.1.2.3", {}, DIRECT),
        ("*", "11.1.2.3", dict.fromkeys(FORWARDED, "//elsewhere.example"), DIRECT),
        ("::1", "11.1.2.3", {"Origin": "https://testserver"}, "https://testserver/x"),
    ],
)
def test_only_a_trusted_proxy_changes_the_address(trusted, peer, headers, address):
    app = Proxies(echo, Settings(trusted_proxies=trusted).proxy_networks)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app, client=(peer, 1)))
    assert asyncio.run(client.get("http://testserver/", headers=headers)).text == address


def test_a_proxy_must_be_named_by_its_address(monkeypatch):
    monkeypatch.setenv("PTS_TRUSTED_PROXIES", "10.0.0.1,nginx")
    with pytest.raises(InputError, match=r"PTS_TRUSTED_PROXIES.*'nginx'"):
        Settings.from_environment()
