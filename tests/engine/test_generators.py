import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, generate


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


@pytest.mark.parametrize("table", ["sales", "stock", "open_orders", "receipts", "promotions"])
def test_the_grocer_is_seeded_and_only_its_sales_depend_on_the_rows(table):
    drawn = generate("grocer", table=table)
    assert drawn.equals(generate("grocer", table=table))
    assert not drawn.equals(generate("grocer", seed=1, table=table))
    assert drawn.equals(generate("grocer", 500, table=table)) == (table != "sales")


def test_the_grocers_tables_tell_one_story():
    sales, items = generate("grocer", 2000), generate("grocer", table="items").set_index("product")
    assert sales.groupby("date").size().tolist() == [84] * 24
    assert set(items.index) - set(sales["product"]) == {"lemonade"}
    ((successor, old),) = items.replaces.dropna().items()
    dates = sales.groupby("product").date
    assert dates.min()[successor] - dates.max()[old] == pd.Timedelta(days=1)
    planned = generate("grocer", table="promotions")
    assert planned.date.min() - sales.date.max() == pd.Timedelta(days=1)
    ((ending, last),) = items.ends.dropna().items()
    assert planned.groupby("product").date.max()[ending] == last
    coming = generate("grocer", table="open_orders")
    assert (coming.due <= sales.date.max()).sum() == 1
    assert not (coming.quantity % coming["product"].map(items.pack_size)).any()
    stock = generate("grocer", table="stock")
    assert stock.expires.isna().equals(stock["product"].map(items.shelf_life).isna())
    assert stock.expires.min() > sales.date.max()


def test_an_unknown_generator_or_table_is_named():
    with pytest.raises(InputError, match="Did you mean 'grocer'"):
        generate("grocery")
    with pytest.raises(InputError, match="'chain' has no table 'items'"):
        generate("chain", table="items")
