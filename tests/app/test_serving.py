"""The model cache, against a registry that other replicas change."""

import hashlib
import io
import json
import threading
import time
import zipfile

import pytest
from sqlalchemy import event

from pts_engine import ArtifactError
from pts_service import serving
from pts_service.errors import ConflictError, NotFoundError
from pts_service.keys import ANONYMOUS
from tests.support.registry import at_once, register, trained
from tests.support.server import eventually


def repacked(**manifest):
    """The same model in another file."""
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(trained().artifact)) as old,
        zipfile.ZipFile(packed, "w") as new,
    ):
        for member in old.infolist():
            content = old.read(member)
            if member.filename == "manifest.json":
                content = json.dumps(json.loads(content) | manifest)
            new.writestr(member, content)
    return packed.getvalue()


def in_memory(services, name="kitchen", reference="champion"):
    served = services.cache.loaded(name, reference)
    return served and served.version


@pytest.fixture
def following(services, monkeypatch):
    """A replica that serves version 1, and follows the registry in the background."""
    monkeypatch.setattr(serving, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(serving, "RETRY_SECONDS", 0.1)
    register(services)
    services.cache.start()
    yield services
    services.cache.stop()


def test_a_loaded_model_is_served_without_a_query(services):
    register(services)
    services.cache.get("kitchen", "champion")
    queries = []
    event.listen(services.database.engine, "engine_connect", queries.append)
    assert [services.cache.get("kitchen", each).version for each in ("champion", 1, "1")] == [1] * 3
    assert queries == []


def test_a_slow_load_holds_up_neither_its_alias_nor_other_models(following, monkeypatch):
    slow, read = repacked(note="slow"), following.files.get
    loading, compiled = threading.Event(), threading.Event()

    def read_slowly(digest):
        if digest == hashlib.sha256(slow).hexdigest():
            loading.set()
            compiled.wait(60)
        return read(digest)

    monkeypatch.setattr(following.files, "get", read_slowly)
    register(following, artifact=slow)
    assert loading.wait(30)
    time.sleep(2 * serving.LOADERS * serving.RETRY_SECONDS)  # For retries to take every loader.
    register(following, "bar")
    eventually(lambda: in_memory(following, "bar"), 30)
    following.cache.refresh("bar")
    assert in_memory(following) == 1
    compiled.set()
    eventually(lambda: in_memory(following) == 2, 30)


@pytest.mark.parametrize(
    ("artifact", "words"),
    [(lambda: b"not a model", "damaged"), (lambda: repacked(format_version=99), "Upgrade")],
)
def test_a_version_that_cannot_load_is_refused_and_the_served_one_stays(
    following, replica, artifact, words
):
    register(following, artifact=artifact())
    restarted = replica()
    for each in (following, restarted):
        each.cache.refresh()
        assert in_memory(each) == 1
    assert replica().cache.get("kitchen", "champion").version == 1
    with pytest.raises(ArtifactError, match=f"Version 2 of 'kitchen' cannot be loaded.*{words}"):
        following.cache.get("kitchen", 2)
    with pytest.raises(ConflictError, match=words):
        following.lifecycle.promote("kitchen", "staging", 2, ANONYMOUS)
    assert b'pts_model_load_failures_total{model="kitchen"}' in restarted.metrics.exposition()


def test_a_restored_file_is_taken_up_without_a_restart(following, tmp_path):
    version = register(following, promote=False, artifact=repacked(note="second"))
    (tmp_path / "files" / following.models.version("kitchen", version).artifact).write_bytes(b"?")
    following.models.set_alias("kitchen", "champion", version, "a test")
    eventually(lambda: b"failures_total{" in following.metrics.exposition(), 30)
    following.files.put(repacked(note="second"))
    eventually(lambda: in_memory(following) == version, 30)


def test_what_another_replica_deletes_is_no_longer_served(following):
    register(following)
    following.lifecycle.promote("kitchen", "old", 1, ANONYMOUS)
    following.models.delete_alias("kitchen", "old", "a test")
    eventually(lambda: not in_memory(following, reference="old"), 30)
    assert in_memory(following, reference=1)
    following.models.delete_version("kitchen", 1)
    eventually(lambda: not in_memory(following, reference=1), 30)
    for reference in (1, "old"):
        with pytest.raises(NotFoundError):
            following.cache.get("kitchen", reference)


def test_the_cache_is_bounded_and_a_promotion_evicts_no_other_model(replica):
    services = replica(max_loaded_models=2)
    for name in "abc":
        register(services, name)
        services.cache.get(name, "champion")
    assert [in_memory(services, name) for name in "abc"] == [None, 1, 1]
    register(services, "c"), register(services, "a")
    services.cache.refresh()
    assert [in_memory(services, name) for name in "abc"] == [None, 1, 2]
    assert services.cache.get("a", "champion").version == 2


def test_an_alias_does_not_go_back_to_an_evicted_version_that_is_loaded_again(replica):
    services = replica(max_loaded_models=1)
    for name in "ab":
        register(services, name)
        services.cache.get(name, "champion")
    register(services, "a")
    services.cache.refresh()
    services.cache.get("a", 1)
    assert services.cache.get("a", "champion").version == 2


def test_a_crowd_that_asks_for_an_absent_model_loads_it_once(services):
    register(services)
    cache = services.cache
    answers = at_once(lambda _: cache.get("kitchen", "champion"), range(8))
    assert len({id(served.model) for served in answers}) == 1
