"""The trees may split only on what comes again."""

import numpy as np
import pytest

from pts_engine.selection.recurring import recurring
from pts_engine.support.binning import Binned
from tests.support.series import fit, long_table

DAYS, SERIES = np.indices((120, 20)).reshape(2, -1)


def thresholds(values):
    found = recurring(values[:, None].astype(float), DAYS).thresholds[0]
    return found[np.isfinite(found)].tolist()


@pytest.mark.parametrize(
    "values",
    [DAYS, (DAYS + 300) % 365, DAYS == 56, np.where(SERIES > 0, DAYS, DAYS % 30) > 56],
    ids=["the age", "one turn of the year", "one day", "the age of most series"],
)
def test_a_stand_in_for_the_date_has_no_threshold(values):
    assert thresholds(values) == []


@pytest.mark.parametrize(
    "values",
    [DAYS % 7, SERIES, DAYS % 60 < 15, (DAYS + 6 * SERIES) % 40],
    ids=["the weekday", "a key", "a season that came twice", "the age of changing products"],
)
def test_what_recurs_keeps_its_thresholds(values):
    assert thresholds(values) == (np.unique(values)[1:] - 0.5).tolist()


def test_bins_still_follow_the_thresholds():
    values = np.where(DAYS < 20, 9 + SERIES % 2, SERIES % 4)[:, None].astype(float)
    found = recurring(values, DAYS)
    assert np.isfinite(found.thresholds).sum() < np.isfinite(Binned.of(values).thresholds).sum()
    np.testing.assert_array_equal(found.bins, np.searchsorted(found.thresholds[0], values))


def test_no_tree_sets_one_odd_stretch_apart():
    units = np.random.default_rng(0).poisson(30, (100, 10))
    units[55:65] *= 3
    method = {"policies": ["saa", "seasonal_mean"], "split_penalty": 0, "repeats": 1}
    drivers = {each.covariate for each in fit(long_table(units), method=method).trees().drivers}
    assert drivers
    assert "periods of history" not in drivers
