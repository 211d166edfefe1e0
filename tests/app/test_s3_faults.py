"""An S3 that refuses, fails or falls silent."""

import asyncio
import itertools
import logging
from contextlib import closing

import httpx
import pytest

from pts_engine import ArtifactError
from pts_service.api import examples
from pts_service.errors import StorageError, UnavailableError
from pts_service.registry import bucket, files
from tests.support.registry import enqueue, register, table, wire, working
from tests.support.s3 import FaultyS3, point_at
from tests.support.server import PATIENCE, assert_problem, eventually, serve


@pytest.fixture
def s3(monkeypatch):
    with closing(FaultyS3()) as server:
        point_at(server.server_port, monkeypatch)
        yield server


@pytest.fixture
def stored(s3, tmp_path):
    with closing(wire(tmp_path, storage_url=s3.URL)) as services:
        yield services


@pytest.mark.parametrize(
    ("status", "code", "kind", "words"),
    [
        (400, "ExpiredToken", StorageError, "Renew the credentials"),
        (400, "AuthorizationHeaderMalformed", StorageError, "AWS_REGION"),
        (301, "PermanentRedirect", StorageError, "AWS_REGION"),
        (403, "InvalidAccessKeyId", StorageError, "Check the credentials"),
        (403, "QuotaExceeded", StorageError, "Make room"),
        (507, "XMinioStorageFull", StorageError, "Make room"),
        (404, "NoSuchBucket", StorageError, "does not exist"),
        (400, "RequestTimeout", UnavailableError, "unavailable"),
        (503, "SlowDown", UnavailableError, "unavailable"),
    ],
)
def test_a_lasting_fault_is_told_from_an_outage(s3, stored, status, code, kind, words):
    s3.fault = status, code
    for call in (lambda: stored.files.put(b"model"), lambda: stored.files.get("0" * 64)):
        with pytest.raises(kind, match=code) as raised:
            call()
        assert words in str(raised.value)
        assert s3.TOKEN not in str(raised.value)


def test_without_the_right_to_list_a_missing_file_is_still_missing(s3, stored):
    s3.fault = 403, "AccessDenied"
    with pytest.raises(ArtifactError, match=r"is missing.*s3:ListBucket"):
        stored.files.get("0" * 64)
    with pytest.raises(StorageError, match="AccessDenied"):
        stored.files.put(b"model")


def test_silence_ends_a_call(s3, tmp_path, monkeypatch):
    monkeypatch.setattr(bucket, "SILENCE_SECONDS", 0.2)
    s3.answering.clear()
    with closing(wire(tmp_path, storage_url=s3.URL)) as services:
        for call in (lambda: services.files.put(b"model"), lambda: services.files.get("0" * 64)):
            with pytest.raises(UnavailableError, match="does not answer"):
                call()


@pytest.mark.parametrize(
    ("fault", "words"),
    [((400, "ExpiredToken"), "Renew"), ((400, "RequestTimeout"), "waited out an outage")],
)
def test_a_job_fails_with_the_fault_of_s3(s3, tmp_path, monkeypatch, caplog, fault, words):
    monkeypatch.setattr("pts_service.jobs.worker.import_trainers", None)
    monkeypatch.setattr("pts_service.jobs.worker.OUTAGE_PAUSE_SECONDS", 0.05)
    with closing(wire(tmp_path, storage_url=s3.URL, job_time_limit_seconds=0.5)) as services:
        job, s3.fault = enqueue(services), fault
        with caplog.at_level(logging.WARNING), working(services):
            error = eventually(lambda: services.jobs.get(job).error)
    assert (fault[1] in error, words in error, "fewer rows" in error) == (True, True, False)
    assert sum(message.startswith("The file store") for message in caplog.messages) <= 1


@pytest.mark.slow
def test_a_crowd_that_waits_for_s3_starves_nobody(s3, stored, tmp_path):
    register(stored), register(stored, promote=False)
    rows = f"/datasets/{stored.datasets.add(table()).id}/rows?limit=1"
    absent = examples.PRESCRIBE | {"version": 2}

    async def crowd(client):
        loading = [asyncio.create_task(client.post("/prescribe", json=absent)) for _ in range(300)]
        await asyncio.to_thread(eventually, lambda: s3.requests)
        reading = [asyncio.create_task(client.get(rows)) for _ in range(300)]
        # The load has one of the file store's places, and all who find none are turned away.
        for answer in itertools.islice(asyncio.as_completed(reading), 301 - files.MOST_CALLS):
            assert_problem(refusal := await answer, 503, "too slow")
            assert "retry-after" in refusal.headers
        others = await asyncio.gather(
            client.post("/prescribe/batch", json=examples.PRESCRIBE_BATCH),
            client.get("/metrics"),
            client.get("/models"),
        )
        assert [each.status_code for each in others] == [200] * 3
        assert not any(each.done() for each in loading)
        s3.flowing.set()
        assert {each.json()["version"] for each in await asyncio.gather(*loading)} == {2}
        await asyncio.gather(*reading)

    async def visit(url):
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        options = {"base_url": url, "limits": limits, "timeout": PATIENCE, "trust_env": False}
        async with httpx.AsyncClient(**options) as client:
            await crowd(client)

    with serve(tmp_path, "--no-worker", storage_url=s3.URL, log_level="error") as service:
        s3.flowing.clear(), s3.requests.clear()
        asyncio.run(visit(service.base_url))
    assert s3.requests.count(s3.requests[0]) == 1
