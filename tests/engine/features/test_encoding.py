"""What a model remembers of its training file, and how it reads new rows."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, MetaPolicy, train
from pts_engine.features.encoding import Encoder, Feature
from pts_engine.storage import artifact
from pts_engine.tables.building import as_table
from pts_engine.tables.reading import read_table
from pts_engine.tables.table import Table

HISTORY = b"""Date;Shop;Visitors;Promo;Weather;Notes;Sold
31.01.2024;007;1.200;0;Sun;;10,5
01.02.2024;12;950;1;Rain;;1.020
02.02.2024;12;;0;Sun;;30
"""
NAMES = ["Date", "Shop", "Visitors", "Promo", "Weather", "Notes"]
ROW = {"Date": "2024-02-03", "Shop": "007", "Visitors": 1100, "Promo": 1, "Weather": "Sun"}
ONE_ITEM = {"kind": "newsvendor", "items": [{"outcome": "sold", "price": 10, "cost": 4}]}


@pytest.fixture(scope="module")
def encoder():
    fitted = Encoder.fit(read_table(HISTORY, {"categories": ["Shop"]}), NAMES)
    return artifact.load(artifact.dump({"encoder": fitted}))["encoder"]


def both_ways(encoder, row):
    """A request and a table must give the same features and warnings."""
    features, warnings = encoder.encode_rows([row])
    from_table, table_warnings = encoder.encode_table(as_table([row]))
    np.testing.assert_array_equal(features, from_table)
    assert warnings == table_warnings
    return dict(zip(encoder.features, features[0], strict=True)), warnings.get(0, [])


def test_the_features_of_a_row(encoder):
    assert both_ways(encoder, ROW) == (
        {
            Feature("Date", "time"): 19756 / 365.25,
            Feature("Date", "day_of_week"): 5,
            Feature("Date", "day_of_month"): 3,
            Feature("Date", "month"): 2,
            Feature("Date", "day_of_year"): 34,
            Feature("Shop", "level", "007"): 1,
            Feature("Shop", "level", "12"): 0,
            Feature("Visitors", "value"): 1100,
            Feature("Visitors", "missing"): 0,
            Feature("Promo", "value"): 1,
            Feature("Weather", "level", "Rain"): 0,
            Feature("Weather", "level", "Sun"): 1,
        },
        [],
    )


@pytest.mark.parametrize(
    "change",
    [
        {"Date": "03.02.2024"},
        {"Date": "3 Feb 2024"},
        {"Shop": 7},
        {"Shop": 7.0},
        {"Visitors": "1.100"},
        {"Visitors": "1100.0"},
        {"Promo": True},
        {"Promo": "yes"},
        {"Weather": " SUN"},
        {"Notes": "anything"},
    ],
    ids=str,
)
def test_other_spellings_of_a_row_mean_the_same(encoder, change):
    shouted = {f" {name.upper()}": cell for name, cell in (ROW | change).items()}
    assert both_ways(encoder, shouted) == both_ways(encoder, ROW)


def test_a_one_row_file_is_read_in_the_remembered_spelling_in_spite_of_junk(encoder):
    content = b"date;shop;visitors;promo;weather;sold;junk\n03.02.2024;7;1.100;1;sun;2.000;1e99\n"
    table = Table.from_parquet(read_table(content).to_parquet())
    assert len(table.faults) == 4
    np.testing.assert_array_equal(encoder.encode_table(table)[0], encoder.encode_rows([ROW])[0])
    assert table.read_as(encoder.outcome("sold")).tolist() == [2000]


def test_a_file_that_shows_its_own_spelling_is_read_in_that(encoder):
    rows = [
        ROW | {"Date": "02/03/2024", "Visitors": "1,100"},
        ROW | {"Date": "02/13/2024", "Visitors": "999.5"},
    ]
    features, _ = encoder.encode_table(as_table(rows))
    np.testing.assert_array_equal(features[:1], encoder.encode_rows([ROW])[0])


def test_an_assumed_decimal_point_is_remembered_too():
    encoder = Encoder.fit(read_table(b"a;b\n316.307;65556\n1;7679\n"), ["a"])
    assert encoder.encode_table(read_table(b"a;b\n316.307;1\n"))[0].tolist() == [[316.307]]


@pytest.mark.parametrize(
    ("known", "cell", "words"),
    [("2024-01-01", "01/02/2024", "2024-01-02 or 2024-02-01"), ("2.5", "1,234", "1.234 or 1234")],
)
def test_a_spelling_that_training_never_showed_is_not_guessed(known, cell, words):
    encoder = Encoder.fit(as_table([{"x": known}]), ["x"])
    with pytest.raises(InputError, match=words):
        encoder.encode_rows([{"x": cell}])
    with pytest.raises(InputError, match=words):
        encoder.encode_table(as_table([{"x": cell}]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Weather": "Snow"}, "'Weather' is 'Snow', a category that was unseen"),
        ({"Visitors": 9000}, "'Visitors' is 9000, far outside the training range of 950 to 1200"),
        ({"Date": "2042-02-03"}, "2042-02-03, far outside the training range of 2024-01-31 to"),
    ],
)
def test_an_unfamiliar_value_gets_a_warning_on_its_row(encoder, change, words):
    _, (warning,) = both_ways(encoder, ROW | change)
    assert words in warning
    assert encoder.encode_rows([ROW, ROW | change, ROW | change])[1] == {1: [warning], 2: [warning]}


def test_null_is_missing(encoder):
    features, warnings = both_ways(encoder, dict.fromkeys(ROW))
    assert features[Feature("Visitors", "value")] == 1075
    assert features[Feature("Visitors", "missing")] == 1
    assert warnings == []


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({name: ROW[name] for name in NAMES[:4]}, "'Weather' is absent"),
        (ROW | {"Wind": 3}, "no covariate 'Wind'"),
        (ROW | {"promo": 0}, "'Promo' and 'promo' are one covariate"),
        (ROW | {"Visitors": "many"}, "'Visitors' needs a finite number"),
        (ROW | {"Visitors": True}, "'Visitors' needs a finite number"),
        (ROW | {"Visitors": float("nan")}, "'Visitors' needs a finite number"),
        (ROW | {"Visitors": 10**400}, "'Visitors' needs a finite number"),
        (ROW | {"Date": "02/13/2024"}, "'Date' needs a date, written day first"),
        (ROW | {"Weather": ["Sun"]}, "'Weather' needs text"),
    ],
)
def test_a_bad_row_is_named(encoder, row, words):
    with pytest.raises(InputError, match=f"Row 2: .*{words}"):
        encoder.encode_rows([ROW, row])


def test_two_covariates_never_share_one_column():
    encoder = Encoder.fit(as_table([{"t": 1, "T": 2}]), ["t", "T"])
    assert encoder.encode_rows([{"T": 2, "t": 1}])[0].tolist() == [[1, 2]]
    with pytest.raises(InputError, match="both 't' and 'T'"):
        encoder.encode_table(as_table([{"t": 1}]))


def test_rows_without_an_outcome_teach_the_encoder_nothing():
    rows = [{"x": 1, "y": 1}, {"x": 2, "y": 2}]
    gappy = as_table([*rows, {"x": 99, "y": None}, {"x": None, "y": None}])
    assert Encoder.fit(gappy, ["x"], ["y"]) == Encoder.fit(as_table(rows), ["x"], ["y"])


def test_a_messy_file_gives_the_model_of_a_clean_one():
    days = range(1, 29)
    clean = "date,visitors,sold\n" + "".join(f"2024-02-{d:02},{d * 100},{d % 7}.5\n" for d in days)
    messy = "Report\n\n;DATE;Visitors;;Empty;Sold\n" + "".join(
        f"{d};{d}.2.2024;{f'{d * 100:,}'.replace(',', '.')};;;{d % 7},5\n" for d in days
    )
    messy += "29;20.2.2024;2.000;;;n/a\n"
    method = {"preset": "paper", "policies": ["pp_knn"]}
    first, second = (
        MetaPolicy.from_bytes(train(read_table(text.encode()), ONE_ITEM, method=method).to_bytes())
        for text in (clean, messy)
    )
    assert (first.report.rows_left_out, second.report.rows_left_out) == (0, 1)
    assert first.provenance["data_hash"] == second.provenance["data_hash"]
    assert first.prescribe({"date": "2024-03-02", "visitors": 1500}) == second.prescribe(
        {"date": "2.3.2024", "visitors": "1.500"}
    )


DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (DAYS, ["date"]),
        (DAYS.to_period(), ["date"]),
        (pd.Index(DAYS.date), ["date"]),
        (DAYS.rename("day"), ["day"]),
        (pd.MultiIndex.from_arrays([[*"aba"], DAYS], names=["shop", None]), ["shop", "date"]),
        (pd.Index([1, 2, 3], name="sold"), []),
        (pd.Index([7, 3, 5]), []),
    ],
)
def test_a_named_or_date_index_is_a_column(index, names):
    table = as_table(pd.DataFrame({"sold": [1, 2, 3]}, index))
    assert [column.name for column in table.columns] == [*names, "sold"]
    assert not names or table.frame[names[-1]].tolist() == DAYS.tolist()


def test_a_date_index_serves_in_training_in_prescribing_and_in_parquet():
    days = pd.date_range("2024-01-01", periods=28)
    frame = pd.DataFrame({"sold": 10 + 50 * (days.day_of_week == 5)}, days)
    model = train(frame, ONE_ITEM, method={"preset": "paper", "policies": ["pp_rf"]})
    expected = [model.prescribe({"date": day}) for day in days]
    assert expected[5].decision != expected[0].decision
    assert model.prescribe_many(frame[[]]) == expected
    assert model.prescribe_many(read_table(frame.to_parquet())) == expected


def fitted_on(*cells):
    return Encoder.fit(as_table([{"x": cell} for cell in cells]), ["x"])


@pytest.mark.parametrize("history", [["0%", "30%"], [0, 0.3]], ids=["csv", "xlsx"])
def test_a_percentage_is_a_fraction_however_it_was_saved(history):
    encoder = fitted_on(*history)
    for cell in ("30%", 0.3, "0.3"):
        assert both_ways(encoder, {"x": cell}) == ({Feature("x", "value"): 0.3}, [])
    _, (warning,) = both_ways(encoder, {"x": 30})
    assert "If you mean 30%, give '30%' or 0.3." in warning


def test_a_percentage_is_refused_where_training_had_whole_percents():
    with pytest.raises(InputError, match="not '30%'"):
        fitted_on(0, 30).encode_rows([{"x": "30%"}])
    with pytest.raises(InputError, match="trained on larger, plain numbers"):
        fitted_on(0, 30).encode_table(as_table([{"x": "30%"}]))


@pytest.mark.parametrize(
    ("history", "cell", "plain"),
    [
        (["Jan-24", "Feb-24"], "Mar-24", "2024-03-01"),
        (["01.2024", "02.2024"], "10.2024", "2024-10-01"),
        (["08:00", "10:00"], "09:30", 9.5),
        (["$1", "$2"], " $-   ", 0),
    ],
)
def test_a_spelling_that_only_a_column_shows_is_remembered(history, cell, plain):
    encoder = artifact.load(artifact.dump({"encoder": fitted_on(*history)}))["encoder"]
    assert both_ways(encoder, {"x": cell}) == both_ways(encoder, {"x": plain})


def test_a_day_with_no_year_is_no_month_to_a_model_of_days():
    with pytest.raises(InputError, match="needs a date"):
        fitted_on("2024-01-01").encode_rows([{"x": "Jan 24"}])


def test_a_bare_date_is_doubted_if_training_never_saw_midnight():
    by_day = fitted_on("2024-01-01 08:00", "2024-01-01 18:00")
    for day, doubted in [("2024-01-02", True), ("2024-01-02 09:00", False)]:
        rows = [{"x": day}]
        for _, warnings in (by_day.encode_rows(rows), by_day.encode_table(as_table(rows))):
            assert ("has no time of day" in str(warnings)) == doubted
    all_hours = fitted_on("2024-01-01 00:00", "2024-01-01 18:00")
    assert all_hours.encode_rows([{"x": "2024-01-02"}])[1] == {}
