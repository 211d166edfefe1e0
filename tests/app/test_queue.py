"""The queue's rules, on both kinds of database. test_worker.py has real processes obey them."""

from contextlib import suppress
from datetime import timedelta

import pytest

from pts_engine import InputError
from pts_service.errors import BusyError
from pts_service.jobs import leases, queue
from pts_service.jobs.leases import ClaimLostError
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.tables import now
from tests.support.registry import at_once, enqueue, trained
from tests.support.server import eventually

AT_ONCE = 1e-6
"""A lease that has run out by the time of the next call."""


def succeed(services, claim):
    services.leases.succeed(claim, trained(), services.files.put(trained().artifact))


def test_each_job_is_claimed_by_exactly_one_of_many_workers(services, replica):
    jobs = [enqueue(services) for _ in range(30)]
    claims = at_once(
        lambda worker: [claim.job_id for claim in iter(worker.leases.claim, None)],
        [replica(job_lease_seconds=3600) for _ in range(6)],
    )
    assert sorted(job for own in claims for job in own) == sorted(jobs)
    assert all(own == sorted(own, key=jobs.index) for own in claims)


def test_a_renewed_lease_holds(services, replica):
    job = enqueue(services)
    claim = replica(job_lease_seconds=AT_ONCE).leases.claim()
    services.leases.renew(claim, 0.5)
    assert services.leases.claim() is None
    assert services.jobs.get(job).progress == 0.5


def test_a_running_job_tells_the_time_left_from_its_pace(services, monkeypatch):
    job, claim = enqueue(services), services.leases.claim()
    started = services.jobs.get(job).started_at
    monkeypatch.setattr(queue, "now", lambda: started + timedelta(seconds=30))
    for progress, left in [(0.01, None), (0.25, 90), (0.75, 10)]:
        services.leases.renew(claim, progress)
        assert services.jobs.get(job).seconds_left == left
    assert services.jobs.cancel(job).seconds_left is None


def test_a_silent_workers_job_is_awaited_before_a_newer_one_is_taken(services, monkeypatch):
    older, newer = enqueue(services), enqueue(services)
    start = now()

    def claim_after(seconds):
        monkeypatch.setattr(leases, "shared_time", lambda _: start + timedelta(seconds=seconds))
        claim = services.leases.claim()
        return claim and claim.job_id

    assert [claim_after(seconds) for seconds in (0, 5, 16, 16.5)] == [older, None, older, newer]


def test_a_worker_that_lost_its_lease_can_change_nothing(services, replica):
    job = enqueue(services)
    ousted = replica(job_lease_seconds=AT_ONCE).leases.claim()
    current = eventually(services.leases.claim, 5)
    for late in (
        lambda: succeed(services, ousted),
        lambda: services.leases.renew(ousted, 0.9),
        lambda: services.leases.fail(ousted, "late"),
        lambda: services.leases.release(ousted),
    ):
        with pytest.raises(ClaimLostError):
            late()
    succeed(services, current)
    with pytest.raises(ClaimLostError):  # As when the commit's acknowledgement was lost.
        succeed(services, current)
    assert services.models.model("kitchen").versions == [1]
    assert (services.jobs.get(job).status, services.jobs.get(job).attempts) == ("succeeded", 2)


def test_a_cancelled_job_cannot_register(services):
    job = enqueue(services)
    claim = services.leases.claim()
    services.jobs.cancel(job)
    with pytest.raises(ClaimLostError):
        succeed(services, claim)
    assert services.models.page(10, 0).items == []


def test_attempts_are_bounded_and_a_clean_stop_is_not_one(replica):
    services = replica(job_lease_seconds=AT_ONCE, job_attempts=2)
    deadly, behind = enqueue(services), enqueue(services)
    services.leases.release(services.leases.claim())
    claims = [services.leases.claim() for _ in range(3)]
    assert [(c.job_id, c.attempt) for c in claims] == [(deadly, 1), (deadly, 2), (behind, 1)]
    assert services.jobs.get(deadly).status == "failed"
    assert "given up after attempt 2" in services.jobs.get(deadly).error


def test_any_text_can_be_a_jobs_reason(services):
    job = enqueue(services)
    services.leases.fail(services.leases.claim(), "a\0b\ud800é")
    assert services.jobs.get(job).error == "a\\0b\\ud800é"


def test_concurrent_retries_of_a_request_make_one_job_and_one_dataset(services):
    jobs = at_once(lambda _: enqueue(services, Idempotency("monday", "same")), range(6))
    assert len(set(jobs)) == services.jobs.page(10, 0).total == 1
    assert services.datasets.page(10, 0).total == 1
    with pytest.raises(InputError, match="different request"):
        enqueue(services, Idempotency("monday", "other"))


def test_the_queue_never_exceeds_its_limit(replica):
    services = replica(max_queued_jobs=3)

    def offer(_):
        with suppress(BusyError):
            return enqueue(services)

    assert sum(map(bool, at_once(offer, range(8)))) == services.jobs.census()[0]["queued"] == 3
    services.leases.claim()
    assert offer(None)
