"""PostgreSQL as others set it up: with other defaults, behind PgBouncer, or frozen."""

import signal
from contextlib import closing, contextmanager

import psutil
import pytest
from sqlalchemy import event

from pts_engine import InputError
from pts_service.api import examples
from pts_service.errors import StorageError
from pts_service.registry.idempotency import Idempotency
from tests.support.neighbours import pgbouncer
from tests.support.registry import (
    QUICK,
    at_once,
    enqueue,
    new_postgres_database,
    register,
    trained,
    wire,
)
from tests.support.server import assert_problem, eventually, serve

pytestmark = [pytest.mark.postgres, pytest.mark.slow]

UNUSUAL = {
    "default_transaction_isolation": "'repeatable read'",
    "DateStyle": "'SQL, DMY'",
    "TimeZone": "'Pacific/Chatham'",
    "client_encoding": "LATIN1",
}


def work_through(home, url):
    """What replicas and workers do at once, often enough that psycopg would prepare statements."""
    replicas = at_once(lambda _: wire(home, database_url=url), range(3))
    try:
        for key in "abcdef":
            jobs = at_once(lambda each, k=key: enqueue(each, Idempotency(k, "same")), replicas * 2)
            assert len(set(jobs)) == 1
        claims = at_once(lambda each: each.leases.claim(), replicas * 2)
        assert len({claim.job_id for claim in claims}) == 6
        leases, (failing, *others) = replicas[0].leases, claims
        leases.fail(failing, "Хлеб")
        assert replicas[1].jobs.get(failing.job_id).error == "Хлеб"
        at_once(lambda claim: leases.succeed(claim, trained(), "0" * 64), others)
        for each in replicas * 6:
            assert each.models.model("kitchen").versions == [1, 2, 3, 4, 5]
            assert each.leases.claim() is None
    finally:
        for each in replicas:
            each.close()


@contextmanager
def direct(_folder, url):
    yield url, None


@pytest.mark.parametrize("route", [direct, pgbouncer])
@pytest.mark.parametrize(
    ("encoding", "defaults"), [("UTF8", {}), ("UTF8", UNUSUAL), ("SQL_ASCII", {})]
)
def test_the_registry_works_whatever_the_defaults(tmp_path, route, encoding, defaults):
    with new_postgres_database(encoding, **defaults) as url, route(tmp_path, url) as (routed, _):
        work_through(tmp_path, routed)


def test_an_encoding_that_cannot_hold_every_name_is_refused_by_name(tmp_path):
    with new_postgres_database("LATIN1") as url, pytest.raises(InputError, match="is LATIN1"):
        wire(tmp_path, database_url=url)


def test_a_missing_privilege_is_named(tmp_path):
    with new_postgres_database() as url, closing(wire(tmp_path, database_url=url)) as services:

        @event.listens_for(services.database.engine, "begin")
        def as_a_guest(connection):
            connection.exec_driver_sql("SET LOCAL ROLE pg_monitor")

        with pytest.raises(StorageError, match="refuses access: permission denied"):
            register(services)


def test_behind_pgbouncer_the_service_trains_and_outlasts_a_freeze(tmp_path):
    with (
        new_postgres_database() as url,
        pgbouncer(tmp_path, url) as (pooled, pooler),
        serve(tmp_path, database_url=pooled) as service,
    ):
        assert service.train(QUICK)["attempts"] == 1
        pooler.send_signal(signal.SIGSTOP)
        eventually(lambda: psutil.Process(pooler.pid).status() == psutil.STATUS_STOPPED)
        assert "pts_database_up 0" in service.get("/metrics").text
        assert_problem(service.get("/health/ready"), 503, "database is unavailable")
        assert service.post("/prescribe/batch", json=examples.PRESCRIBE_BATCH).status_code == 200
        pooler.send_signal(signal.SIGCONT)
        eventually(service.answers)
