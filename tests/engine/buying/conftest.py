import pytest

from tests.support.grocer import ITEMS, PROBLEM, SALES
from tests.support.series import fit


@pytest.fixture(scope="package")
def grocer():
    return fit(SALES, PROBLEM, items=ITEMS)
