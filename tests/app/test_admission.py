"""Who waits, for how long, and who is turned away."""

import asyncio
import threading
from contextlib import ExitStack, closing

import pytest

from pts_service import admission
from pts_service.admission import Admission
from pts_service.errors import UnavailableError
from pts_service.runtime.waiting import Bulkhead
from tests.support.registry import at_once, register, wire
from tests.support.server import PATIENCE


@pytest.fixture
def services(tmp_path):
    with closing(wire(tmp_path)) as wired:
        register(wired, "slow"), register(wired, "quick")
        yield wired


@pytest.fixture
def release():
    yield (event := threading.Event())
    event.set()


@pytest.mark.parametrize(("most_waiting", "patience"), [(1, PATIENCE), (100, 0.05)])
def test_slow_solves_are_shed_and_leave_other_models_alone(
    services, release, monkeypatch, most_waiting, patience
):
    monkeypatch.setattr(admission, "SOLVES_PER_VERSION", 2)
    monkeypatch.setattr(admission, "WAITING_PER_VERSION", most_waiting)
    services.cache.refresh()
    run = Admission(services.cache, patience).run

    async def crowd():
        slow = [
            asyncio.create_task(run("slow", each, release.wait)) for each in (1, "champion") * 3
        ]
        with pytest.raises(UnavailableError, match="Version 1 of 'slow' has more requests"):
            await slow[-1]
        assert await run("quick", 1, lambda: "answered") == "answered"
        release.set()
        return await asyncio.gather(*slow, return_exceptions=True)

    assert asyncio.run(crowd()).count(True) == (3 if most_waiting == 1 else 2)


def test_a_load_outlasts_those_who_give_up_on_it(services, release, monkeypatch):
    reads, read = [], services.files.get

    def read_slowly(digest):
        reads.append(digest), release.wait()
        return read(digest)

    async def crowd():
        run = Admission(services.cache, 0.05).run
        asked = [run("slow", reference, list) for reference in (1, "champion") * 100]
        return await asyncio.gather(*asked, return_exceptions=True)

    monkeypatch.setattr(services.files, "get", read_slowly)
    threads = threading.active_count()
    assert {str(each) for each in asyncio.run(crowd())} == {
        "The model 'slow' is still loading. Try again shortly."
    }
    assert threading.active_count() <= threads + 3
    release.set()
    assert (services.cache.get("slow", 1).version, len(reads)) == (1, 1)


def test_a_bulkhead_queues_a_burst_and_refuses_once_it_has_stalled():
    bulkhead, inside = Bulkhead(2, PATIENCE, "Stalled."), []

    def call(number):
        with bulkhead.place():
            inside.append(number)
            threading.Event().wait(0.002)
            crowd = len(inside)
            inside.remove(number)
        return crowd

    assert max(at_once(call, range(20))) <= 2

    bulkhead = Bulkhead(2, 0.05, "Stalled.")
    with ExitStack() as stuck:
        for _ in range(2):
            stuck.enter_context(bulkhead.place())
        with pytest.raises(UnavailableError, match="Stalled"):
            call(0)
    assert call(0) == 1
