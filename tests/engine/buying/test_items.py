"""The item table: how it is joined, what outranks it, and a product's life."""

import numpy as np
import pandas as pd
import pytest

from pts_engine import InputError, MetaPolicy, train
from tests.support.grocer import ITEMS, LINES, MONDAY, PROBLEM, SALES, by_item, shelf
from tests.support.series import NEWSVENDOR, QUICK, fit, long_table, orders

ALONE = {
    "kind": "replenishment", "outcome": "units", "lead_time": 1, "shortage_cost": 2,
    "holding_cost": 0.01, "cost": {"column": "cost"}, "pack_size": {"column": "pack"},
}  # fmt: skip


@pytest.fixture(scope="module")
def alone():
    return fit(SALES, ALONE, items=ITEMS)


def test_a_number_is_looked_up_in_the_parameters_the_row_the_requests_items_and_the_models(alone):
    model, row = MetaPolicy.from_bytes(alone.to_bytes()), LINES[3]
    items = [{"item": "S3 ", "pack": 101}, {"item": "s4", "pack": None}]

    def order(row, **options):
        return model.prescribe(row, stock=[], **options).decision["units"]

    assert order(row) % 6 == 0 < order(row) < 100
    assert order(row, items=items) == order(row | {"pack": None}, items=items) == 101
    assert order(row | {"pack": 102}, items=items) == 102
    assert order(row | {"pack": 102}, items=items, parameters={"pack_size": 103}) == 103
    assert order(LINES[4], items=items) == order(LINES[4])


def test_items_decide_as_the_same_columns_in_the_sales_would(alone):
    joined = SALES.merge(ITEMS[["item", "cost", "pack"]])
    plain = fit(joined.sort_values(["date", "item"]), ALONE)
    assert plain.report.meta_policy.cost == alone.report.meta_policy.cost
    assert plain.evaluate(joined).report.meta_policy == alone.evaluate(SALES).report.meta_policy


def test_items_join_by_whichever_keys_they_have_in_any_problem():
    sales = pd.concat([SALES.assign(store=store) for store in "NS"])
    problem = NEWSVENDOR | {
        "items": [{"outcome": "units", "price": 10, "cost": {"column": "cost"}}]
    }
    model = fit(sales, problem, items=ITEMS, keys=["store", "item"])
    lines = [LINES[0] | {"store": store} for store in "NS"]
    usual = orders(model.prescribe_many(lines))
    dearer = orders(model.prescribe_many(lines, items=[{"store": "S", "cost": 9}]))
    assert dearer[0] == usual[0] == usual[1] > dearer[1]


def test_items_with_no_sales_and_sales_with_no_item_are_named():
    items = ITEMS.replace({"item": {"s5": "kite"}})
    model = fit(SALES, PROBLEM, items=items)
    said = " ".join(model.report.warnings)
    assert "1 had no sales: 'kite'" in said
    assert "1 had sales but no item: 's5'" in said
    bought = model.buy(stock=shelf(1))
    assert [*by_item(bought)] == ["s0", "s1", "s2", "s3", "s4"]
    assert all(any(name in each for each in bought.warnings) for name in ("'kite'", "'s5'"))
    with pytest.raises(InputError, match=r"Row 6 \(item 's5'.*neither the row nor items has its"):
        model.prescribe_many(LINES)


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([{"item": "s0", "cost": 1}, {"item": "S0", "cost": 2}], "Rows 1 and 2 .*'s0'.*'cost'"),
        ([{"item": "s0", "replaces": "s0"}], "circle: 's0' replaces 's0'"),
        (
            [{"item": a, "replaces": b} for a, b in [("x", "s0"), ("s1", "s2"), ("s2", "s1")]],
            "circle: 's1' replaces 's2' replaces 's1'",
        ),
        ([{"item": n, "replaces": "s0"} for n in "xy"], "Rows 1 and 2 both replace 's0'"),
        ([{"sku": "s0", "cost": 1}], "In items: There is none of the keys 'item'"),
        ([{"item": "s0", "pack": -1}], "In items: Row 1, column 'pack' is -1"),
        ([{"item": "s0", "ends": "soon"}], "In items: Row 1, column 'ends' needs a date"),
        ([{"item": "s0", "minimum": 9}], "share the purchase_order.min_value of vendor 'A'"),
    ],
)
def test_items_that_cannot_be_used_are_named(grocer, items, message):
    with pytest.raises(InputError, match=message):
        grocer.prescribe_many(LINES, items=items)


def test_a_circle_that_two_tables_close_is_named():
    model = fit(SALES, ALONE, items=ITEMS.assign(replaces=["s1", *[None] * 5]))
    with pytest.raises(InputError, match=r"circle: .*'s[01]' replaces 's[01]'"):
        model.prescribe_many(LINES, items=[{"item": "s1", "replaces": "s0"}])


def test_a_supplier_that_no_table_names_is_refused_before_training():
    with pytest.raises(InputError, match=r"by names 'vendor', which is neither.*'vendors'"):
        fit(SALES, PROBLEM, items=ITEMS.rename(columns={"vendor": "vendors"}))


def test_a_successor_orders_as_its_predecessor_would_with_the_stock_of_both(alone):
    items = [
        {"item": n, "cost": 1, "pack": 6, "replaces": old} for n, old in [("t", "s3"), ("u", "t")]
    ]
    tables = {"stock": [{"item": "s3", "quantity": 19}], "open_orders": []}
    before = alone.prescribe(LINES[3], **tables)
    split = [{"item": item, "quantity": n} for item, n in [("s3", 10), ("t", 4), ("u", 5)]]
    lines = [LINES[3], LINES[3] | {"item": "u"}]
    old, new = alone.prescribe_many(lines, stock=split, items=items)
    assert (new.decision, new.outcomes, new.warnings) == (before.decision, before.outcomes, [])
    assert old.decision == {"units": 0}
    assert old.warnings == [
        "This item is replaced by 'u', for which its sales and its stock count."
    ]
    bought = alone.buy(stock=split, items=items)
    assert (by_item(bought)["u"].on_hand, bought.warnings) == (19, [])


def test_training_and_backtests_play_a_replaced_item_and_its_successor_as_one(alone):
    renamed = SALES.copy()
    renamed.loc[(renamed.item == "s3") & (renamed.date > "2024-03-01"), "item"] = "s3 new"
    items = ITEMS.replace({"item": {"s3": "s3 new"}}).assign(
        replaces=[None, None, None, "s3", None, None]
    )
    model, later = fit(renamed, ALONE, items=items), SALES.date > "2024-02-20"
    found, usual = (
        each.evaluate(rows[later]).report for each, rows in ((model, renamed), (alone, SALES))
    )
    assert found.rows == usual.rows
    assert found.meta_policy.cost.mean == pytest.approx(usual.meta_policy.cost.mean, rel=0.1)


def test_an_item_that_ends_is_run_down(alone):
    ending = [{"item": "s3", "ends": "2024-04-17"}]
    usual, run_down = (
        alone.project([LINES[3]], periods=12, stock=shelf(2), items=each).totals
        for each in (None, ending)
    )
    assert run_down[9].waste.mean < usual[9].stock.mean / 3
    assert sum(each.shortage.mean for each in run_down) < 0.03 * 200
    assert [each.orders.mean for each in run_down[9:]] == [0, 0, 0]
    assert [each.stock.mean + each.demand.mean for each in run_down[10:]] == [0, 0]
    over = alone.prescribe(LINES[3] | {"date": "2024-04-18"}, stock=[], items=ending)
    assert over.decision == {"units": 0}
    assert "This item is past the date on which it ends." in over.warnings


def test_a_new_item_borrows_from_like_ones_until_its_own_sales_tell(alone):
    items = [{"item": n, "kind": n, "vendor": "B", "cost": 3, "pack": 1} for n in ("roll", "cake")]
    lines = [{"date": MONDAY, "item": each["item"]} for each in items]
    roll, cake = alone.prescribe_many(lines, stock=[], items=items)
    assert roll.outcomes["units"].mean == pytest.approx(20, rel=0.15)
    assert 1.5 < cake.outcomes["units"].mean < 6
    assert "borrows the earlier sales of 's3'" in " ".join(roll.warnings)
    planned = [{"date": "2024-06-03", "item": "roll", "units": None}]
    (line,) = alone.buy(lines[:1], stock=[], items=items, history=planned).lines
    assert line.quantity == roll.decision["units"]
    history = long_table(np.full(10, 60), "2024-03-29").assign(item="roll")
    known = alone.prescribe(lines[0], stock=[], items=items, history=history)
    assert known.outcomes["units"].mean == pytest.approx(60, rel=0.15)


def test_among_items_with_the_same_labels_a_new_one_borrows_by_price(alone):
    for cost, lender in [(1, "s3"), (4.4, "s5")]:
        items = [{"item": "new", "vendor": "B", "cost": cost, "pack": 1}]
        answer = alone.prescribe({"date": MONDAY, "item": "new"}, stock=[], items=items)
        assert f"sales of '{lender}'" in " ".join(answer.warnings)


def test_a_column_of_items_that_is_nearly_one_that_counts_is_named(alone):
    items = [{"item": "s0", "Costs": 9, "End": "2024-04-09", "colour": "red"}]
    said = " ".join(alone.buy(stock=[], items=items).warnings)
    assert ["'Costs' is not read" in said, "'End' is not read" in said, "colour" in said] == [
        True,
        True,
        False,
    ]


def test_receipts_teach_lead_times_by_an_items_column():
    receipts = [
        {"vendor": vendor, "ordered": "2024-03-01", "received": f"2024-03-0{1 + days}"}
        for vendor, days in [("A", 1), ("B", 5)] * 9
    ]
    problem = ALONE | {"lead_time": None}
    model = train(
        SALES,
        problem,
        series={"keys": ["item"]},
        method=QUICK,
        items=ITEMS,
        receipts=receipts,
        workers=1,
    )
    assert [line.due for line in model.buy(stock=[]).lines] == ["2024-04-09"] * 3 + [
        "2024-04-13"
    ] * 3
