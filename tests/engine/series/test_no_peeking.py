import numpy as np
import pytest

from pts_engine.features.series.history import HistoryReader
from pts_engine.features.series.settings import Series
from pts_engine.method import Method
from pts_engine.problems import parse_problem
from pts_engine.tables.building import as_table
from pts_engine.training.series.plan import make_series_plan
from tests.support.series import NEWSVENDOR, fit, long_table

SERIES = Series(keys=["item", "shop"], sold_out="empty")
PROBLEM = parse_problem(NEWSVENDOR)


def ragged(random, freq):
    shape = (70, 6)
    table = long_table(
        random.poisson(random.uniform(0.2, 30, 6), shape),
        freq=freq,
        shop=np.array(list("ababab")),
        price=random.uniform(1, 2, shape),
        empty=random.random(shape) < 0.15,
    )
    table["item"] = np.tile(list("xxyyzz"), 70)
    launched = table.index >= np.tile(random.integers(0, 200, 6), 70)
    return table[launched & (random.random(len(table)) > 0.1)].reset_index(drop=True)


def reader_of(frame):
    table = as_table(frame)
    plan = make_series_plan(table, PROBLEM, Method(), SERIES)
    reader = plan.reader.knowing(plan.table.parts[0].open()[0])
    return reader, HistoryReader(reader.layout)(table), table


def everything(points):
    return np.column_stack([points.features, points.series, points.scales])


def training_features(frame, date):
    reader, records, _ = reader_of(frame)
    own = records.take(frame.date.to_numpy()[records.rows] == date)
    series = reader.state.panel.locate(own)[1][0][:, 0]
    points, _ = reader.state.featurizer.points(reader.past, series, own.periods, own.periods - 1)
    return everything(points)


@pytest.mark.parametrize("seed", range(9))
def test_no_outcome_at_or_after_its_period_reaches_a_row(seed):
    random = np.random.default_rng(seed)
    frame = ragged(random, ["D", "W", "MS"][seed % 3])
    date = frame.date.unique()[-random.integers(3, 30)]
    changed, after = frame.copy(), frame.date >= date
    changed.loc[after, "units"] = random.integers(1, 900, after.sum())
    changed.loc[after, "empty"] = random.random(after.sum()) < 0.5
    features = training_features(frame, date)
    np.testing.assert_array_equal(features, training_features(changed, date))

    reader, _, _ = reader_of(frame)
    asked = as_table(frame[frame.date == date])
    for history in (None, frame, changed):
        records = None if history is None else HistoryReader(reader.layout)(as_table(history))
        served = everything(reader.read(asked, None, records).rows.points)
        np.testing.assert_allclose(
            served[served[:, -2].argsort()], features[features[:, -2].argsort()], atol=1e-6
        )

    before = frame.assign(units=frame.units + 5 * (frame.date < date))
    assert not np.array_equal(features, training_features(before, date))


def test_a_held_out_row_has_the_features_of_its_request():
    frame = ragged(np.random.default_rng(0), "D").assign(empty=False)
    reader, records, table = reader_of(frame)
    rows = reader.describe(reader.observe_records(table, records))
    served = everything(reader.read(table, None, None).rows.points)
    np.testing.assert_array_equal(everything(rows.points), served[rows.numbers - 1])


@pytest.mark.parametrize("seed", range(3))
def test_on_pure_noise_the_report_claims_no_gain(seed):
    random = np.random.default_rng(seed)
    common = random.gamma(10, 0.1, (200, 1))
    units = random.poisson(common * random.uniform(5, 50, 10))
    report = fit(long_table(units, dice=random.random(units.shape)), method={}).report
    assert report.saving.low <= 0
    assert "saves" not in report.summary.partition(";")[0]


def test_copies_of_a_series_do_not_narrow_the_interval():
    units = np.random.default_rng(0).poisson(20, (120, 1))
    one, many = (fit(long_table(np.tile(units, count))).report.saving for count in (1, 25))
    assert many.high - many.low > 0.6 * (one.high - one.low)
