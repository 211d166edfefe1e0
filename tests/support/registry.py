"""A registry in the test's own process, and quick ways to fill it."""

import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Barrier, Thread

import pytest
from sqlalchemy import create_engine, make_url

from pts_engine.tables.building import as_table
from pts_service.api import examples
from pts_service.jobs.spec import TrainingSpec
from pts_service.jobs.training import train_model
from pts_service.registry.datasets import DatasetDescription, PackedTable
from pts_service.registry.migrate import migrate
from pts_service.services import Services
from pts_service.settings import Settings

QUICK = examples.TRAIN | {"method": {"policies": ["saa"]}}
ORDER = TrainingSpec(**{name: value for name, value in QUICK.items() if name != "data"})


@contextmanager
def new_postgres_database(encoding=None, **defaults):
    if not (server := os.environ.get("PTS_TEST_DATABASE_URL")):
        pytest.skip("PTS_TEST_DATABASE_URL is not set")
    url, name = make_url(server).set(drivername="postgresql+psycopg"), f"pts_{uuid.uuid4().hex}"
    engine = create_engine(url, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        options = f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0" if encoding else ""
        connection.exec_driver_sql(f"CREATE DATABASE {name} {options}")
        try:
            for setting, value in defaults.items():
                connection.exec_driver_sql(f"ALTER DATABASE {name} SET {setting} = {value}")
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


def wire(home, **settings):
    """The defaults are spelt out so that the developer's own PTS_ variables have no say."""
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    services = Services(Settings(**defaults | settings | {"home": home}))
    migrate(services.database)
    return services


@cache
def table():
    rows = QUICK["data"]["rows"]
    description = DatasetDescription(rows=len(rows), columns=[], warnings=[])
    return PackedTable(as_table(rows).to_parquet(), description)


@cache
def trained():
    return train_model(ORDER, table().content, None, lambda _: None)


def register(services, name="kitchen", promote=True, artifact=None):
    """Adds a version as another process would: nothing tells `services.cache`."""
    digest = services.files.put(artifact or trained().artifact)
    with services.database.write() as session:
        return services.models.register(session, name, digest, trained().description, promote)


def enqueue(services, idempotency=None):
    return services.jobs.submit(ORDER, table(), [], "a test", idempotency).id


@contextmanager
def working(services):
    """A worker in a thread of this process."""
    worker = services.worker()
    (thread := Thread(target=worker.run)).start()
    try:
        yield
    finally:
        worker.stopping.set()
        thread.join()


def at_once(function, arguments):
    """`map`, with every call in a thread of its own and all released together."""
    arguments = list(arguments)
    barrier = Barrier(len(arguments))

    def call(argument):
        barrier.wait()
        return function(argument)

    with ThreadPoolExecutor(len(arguments)) as threads:
        return list(threads.map(call, arguments))
