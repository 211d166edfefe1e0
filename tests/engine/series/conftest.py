import pytest

from pts_engine import MetaPolicy, train
from pts_engine.generators import chain


@pytest.fixture(scope="session")
def sales():
    return chain.draw_chain(3, 4, 150)


@pytest.fixture(scope="session")
def earlier(sales):
    return sales[:-240]


@pytest.fixture(scope="session")
def later(sales):
    return sales[-240:].reset_index(drop=True)


@pytest.fixture(scope="session")
def shops(earlier):
    """Stores whose products share a shelf."""
    model = train(earlier, chain.PROBLEM, covariates=chain.COVARIATES, series=chain.SERIES)
    return MetaPolicy.from_bytes(model.to_bytes())
