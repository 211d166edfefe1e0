"""With keys, each page works as the first that a browser opens: directly, and behind nginx."""

import json
import os
import re
import ssl
import subprocess
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from pts_service.console.pages import url
from tests.support.neighbours import PREFIX, PROXY_ADDRESS, nginx
from tests.support.registry import QUICK, register, wire
from tests.support.server import PATIENCE, serve

KEY = "an-admin-key"
VERSION = "/console/models/kitchen/versions/1"


@pytest.fixture(scope="module")
def keyed(browser, tmp_path_factory):
    """It has no worker, so that a job stays queued and its page keeps polling."""
    home = tmp_path_factory.mktemp("home")
    register(services := wire(home))
    services.close()
    settings = {"api_keys": f"admin:{KEY}", "trusted_proxies": PROXY_ADDRESS}
    with serve(home, "--no-worker", **settings) as running:
        running.headers["Authorization"] = f"Bearer {KEY}"
        yield running


@pytest.fixture(scope="module")
def proxied(keyed):
    with nginx(keyed.home, keyed) as address:
        yield address


@pytest.fixture(params=["direct", "proxied"])
def root(request, keyed):
    direct = str(keyed.base_url).rstrip("/")
    return direct if request.param == "direct" else request.getfixturevalue("proxied")


@contextmanager
def bookmark(browser, root, path):
    """A page in a browser that has not signed in yet. All that it asks for must arrive."""
    credentials, faults = {"username": "me", "password": KEY}, []
    with browser.new_context(http_credentials=credentials, ignore_https_errors=True) as context:
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("response", lambda r: r.status < 400 or faults.append((r.status, r.url)))
        page.goto(root + path)
        assert faults == []
        links = page.locator("a[href], form").evaluate_all(
            "all => all.map(e => e.href ?? e.action)"
        )
        assert [link for link in links if not link.startswith(f"{root}/")] == []
        yield page
    assert faults == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", ["/", "/console/train", "/console/models/kitchen", VERSION, f"{VERSION}/backtest"]
)
def test_a_page_gets_its_styles(browser, root, path):
    with bookmark(browser, root, path) as page:
        rules = page.evaluate("[...document.styleSheets].map(sheet => sheet.cssRules.length)")
        assert min(rules) > 0


@pytest.mark.slow
def test_a_job_is_followed_and_cancelled(browser, keyed, root):
    job = keyed.submit(QUICK)
    with bookmark(browser, root, f"/console/jobs/{job}") as page:
        with page.expect_response(f"{root}/jobs/{job}") as poll:
            pass
        assert poll.value.json()["status"] == "queued"
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator(".badge")).to_have_text("cancelled")
        assert page.url == f"{root}/console/jobs/{job}"


@pytest.mark.slow
def test_the_api_reference_calls_the_service(browser, root):
    with bookmark(browser, root, "/docs") as page:
        page.get_by_text("/metrics", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{root}/metrics") as call:
            page.get_by_role("button", name="Execute").click()
        assert "pts_database_up 1" in call.value.text()


@pytest.mark.slow
def test_the_curl_line_goes_through_the_proxy(browser, keyed, proxied):
    with bookmark(browser, proxied, f"{VERSION}/try") as page:
        page.get_by_role("button", name="Prescribe").click()
        line = page.locator("pre").inner_text()
    assert line.startswith(f"curl {proxied}/prescribe ")
    own = {"PTS_KEY": KEY, "no_proxy": "*", "CURL_CA_BUNDLE": str(keyed.home / "certificate.pem")}
    assert json.loads(subprocess.check_output(line, shell=True, env=os.environ | own))["decision"]


@pytest.mark.slow
def test_locations_stay_behind_the_proxy(keyed, proxied):
    trust = ssl.create_default_context(cafile=keyed.home / "certificate.pem")
    with httpx.Client(
        base_url=proxied, verify=trust, headers=keyed.headers, trust_env=False, timeout=PATIENCE
    ) as client:
        assert client.get("/models/?limit=1").headers["location"] == f"{PREFIX}/models?limit=1"
        accepted = client.post("/train", json=QUICK)
        assert accepted.headers["location"] == f"{PREFIX}/jobs/{accepted.json()['id']}"


def test_templates_write_every_address_with_the_helper():
    literal = re.compile(r"""\b(?:href|src|action|data-[\w-]+)=["']/.*""")
    templates = list(Path(str(files("pts_service.console"))).rglob("*.html"))
    assert templates
    assert [found for each in templates for found in literal.findall(each.read_text())] == []


def test_the_helper_keeps_text_as_text():
    assert url("/series", "a/b?", 2, find="x&y", sort=None) == "/series/a%2Fb%3F/2?find=x%26y"
