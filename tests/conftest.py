import pytest
from hypothesis import settings

from tests.support.server import serve

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One server with a worker, shared by tests that each use model names of their own."""
    with serve(tmp_path_factory.mktemp("home")) as running:
        yield running
