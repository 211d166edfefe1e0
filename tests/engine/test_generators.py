import numpy as np
import pytest

from pts_engine import generate


@pytest.mark.parametrize(
    ("name", "segment", "outcome", "mean", "deviation"),
    [
        ("newsvendor", "is_holiday == 1", 0, 38, 0.5),
        ("newsvendor", "is_holiday == 1 and month == 7 and day_of_week <= 3", 1, 35, 0.5),
        ("newsvendor", "month == 8 and day_of_week <= 3", 3, 50, 4),
        ("newsvendor", "is_holiday == 0 and month == 7 and day_of_week <= 3", 1, 27, 4),
        ("newsvendor", "month == 3 and day_of_week == 4", 2, 37.8, 3),
        ("shipment", "day_of_month <= 8 and month <= 4", 1, 56, 0.3),
        ("shipment", "is_holiday == 0 and month == 12 and day_of_week == 6", 3, 184.5, 1.2),
    ],
)
def test_segments_match_the_appendices(name, segment, outcome, mean, deviation):
    demand = generate(name, 200_000).query(segment)[f"demand_{outcome}"]
    assert demand.mean() == pytest.approx(mean, abs=0.2)
    assert demand.std() == pytest.approx(deviation, rel=0.06)


def test_holiday_surges_move_all_locations_together():
    surges = generate("shipment", 50_000).query("is_holiday == 1 and month > 4")
    assert np.corrcoef(surges.demand_0, surges.demand_2)[0, 1] > 0.99
    assert (surges.demand_0 == 0).mean() == pytest.approx(0.43, abs=0.03)
