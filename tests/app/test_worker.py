"""Real workers, and what befalls them.

A test that needs a long job freezes the worker's trainer, so nothing depends on training's speed.
"""

import errno
import os
import signal
from contextlib import contextmanager

from pts_service.runtime.processes import Child
from tests.support.registry import enqueue, register, trained, working
from tests.support.server import be_killed, eventually, has_ended, running, spawned


@contextmanager
def stuck_job(services):
    """A claimed job that makes no progress, and the trainer that has it or is about to."""
    others = spawned(os.getpid())
    with working(services):
        (trainer,) = eventually(lambda: set(spawned(os.getpid())) - set(others))
        trainer.suspend()
        job = enqueue(services)
        eventually(lambda: services.jobs.get(job).attempts)
        yield job, trainer


def ended(services, job):
    eventually(lambda: services.jobs.get(job).finished_at)
    return services.jobs.get(job)


def test_a_killed_workers_job_goes_to_another_and_registers_once(services, tmp_path, database_url):
    with running(tmp_path, "worker", database_url=database_url, job_lease_seconds=1) as doomed:
        (trainer,) = eventually(lambda: spawned(doomed.pid))
        trainer.suspend()
        job = enqueue(services)
        eventually(lambda: services.jobs.get(job).attempts)
        doomed.send_signal(signal.SIGKILL)
        trainer.resume()
    with working(services):
        done = ended(services, job)
    assert (done.status, done.attempts) == ("succeeded", 2)
    assert services.models.model("kitchen").versions == [1]
    assert has_ended(trainer)


def test_heartbeats_keep_a_job_for_longer_than_its_lease_until_its_time_is_up(replica):
    services = replica(job_lease_seconds=4, job_time_limit_seconds=6)
    with stuck_job(services) as (job, trainer):
        eventually(lambda: services.leases.claim() or services.jobs.get(job).finished_at)
        done = services.jobs.get(job)
        assert (done.status, done.attempts, has_ended(trainer)) == ("failed", 1, True)
        assert "time limit of 6 s" in done.error


def test_cancelling_stops_the_work(services):
    with stuck_job(services) as (job, trainer):
        services.jobs.cancel(job)
        eventually(lambda: has_ended(trainer), 30)
    assert services.jobs.get(job).status == "cancelled"


def test_a_worker_that_is_stopped_hands_its_job_back(services):
    with stuck_job(services) as (job, trainer):
        pass
    handed_back = services.jobs.get(job)
    assert (handed_back.status, handed_back.attempts, has_ended(trainer)) == ("queued", 0, True)


def test_a_job_whose_trainer_keeps_being_killed_fails_for_want_of_memory(replica, monkeypatch):
    monkeypatch.setattr("pts_service.jobs.worker.train_model", be_killed)
    monkeypatch.setattr("pts_service.jobs.worker.import_trainers", None)
    services = replica(job_attempts=2)
    with working(services):
        done = ended(services, enqueue(services))
    assert (done.status, done.attempts) == ("failed", 2)
    assert "ran out of memory" in done.error


def test_a_job_beyond_its_memory_limit_fails_with_that_reason(replica):
    services = replica(job_memory_mb=20)
    with working(services):
        assert "out of memory: it may use 20 MB" in ended(services, enqueue(services)).error


def test_a_full_disk_fails_the_job_and_damages_nothing(services, tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def stored():
        return {path.name: path.read_bytes() for path in (tmp_path / "files").iterdir()}

    register(services)
    job, before = enqueue(services), stored()
    monkeypatch.setattr(os, "fsync", no_space)
    monkeypatch.setattr(Child, "call", lambda *_, **__: trained())  # Spares a trainer's start.
    with working(services):
        assert "No space left on device" in ended(services, job).error
    assert (stored(), services.models.model("kitchen").versions) == (before, [1])
