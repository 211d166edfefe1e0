from contextlib import ExitStack, closing

import pytest
from hypothesis import settings

from tests.support.registry import new_postgres_database, wire
from tests.support.server import serve

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One server with a worker, shared by tests that each use model names of their own."""
    with serve(tmp_path_factory.mktemp("home")) as running:
        yield running


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/registry.db"
    else:
        with new_postgres_database() as url:
            yield url


@pytest.fixture
def replica(tmp_path, database_url):
    """Makes `Services` in this process, each with its own connections to one registry."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            closing(wire(tmp_path, database_url=database_url, **settings))
        )


@pytest.fixture
def services(replica):
    return replica()
