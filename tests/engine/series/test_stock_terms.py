"""A buyer's terms and tables, from training to the order, against figures worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.series.playing import Game, Terms, by_model
from pts_engine import InputError, MetaPolicy, train
from pts_engine.model import decider_of
from pts_engine.problems import parse_problem
from tests.support.series import QUICK, fit, long_table, orders

BASE = {"kind": "replenishment", "outcome": "units", "integer": True}
COSTS = BASE | {"holding_cost": 0.05, "shortage_cost": 2}
SALES = long_table(np.random.default_rng(0).poisson(10, (126, 4)))
EARLIER, LATER = SALES[:392], SALES[392:]
MONDAY = "2024-04-08"
ROW = {"date": MONDAY, "item": "s0"}
TERMS = Terms(
    lead_time=2, holding_cost=0.05, shortage_cost=2, order_cost=3, order_days=("mon", "thu"),
    pack_size=4, shelf_life=5, waste_cost=1, newest_first=0.25,
)  # fmt: skip


@pytest.fixture(scope="module")
def fresh():
    return fit(EARLIER, TERMS.problem() | {"cost": 1.5, "on_hand": {"column": "stock"}})


@pytest.fixture(scope="module")
def late():
    return fit(EARLIER, COSTS | {"lead_time": {"chances": [0, 0, 0.5, 0.3, 0.2]}})


def line(model, stock=(), open_orders=(), **options):
    tables = {"stock": stock, "open_orders": open_orders}
    tables = {name: [{"item": "s0", **each} for each in rows] for name, rows in tables.items()}
    return model.prescribe(ROW, **tables, **options)


def test_all_terms_together_cost_what_an_independent_player_finds(fresh):
    periods = [day for _, day in SALES.groupby("date")]
    dates = pd.DatetimeIndex(SALES.date.unique())
    game = Game(TERMS, dates, SALES.units.to_numpy().reshape(-1, 4), 98, 28, np.zeros(4))
    ledger = game.play(by_model(fresh, game, periods))
    figures = fresh.evaluate(LATER.assign(stock=0)).report.meta_policy.stock
    assert min(ledger.waste, ledger.ordering, ledger.shortage) > 0
    assert [
        figures.holding_cost, figures.shortage_cost, figures.waste_cost, figures.order_cost,
        figures.fill_rate, figures.order_lines, figures.stock_value,
    ] == pytest.approx([
        ledger.holding, ledger.shortage, ledger.waste, ledger.ordering,
        ledger.fill_rate, ledger.order_lines, 1.5 * ledger.stock,
    ])  # fmt: skip


def test_a_stored_model_orders_the_same_by_every_way(fresh):
    loaded = MetaPolicy.from_bytes(fresh.to_bytes())
    assert {each.name for each in fresh.report.orderings} == {*loaded.orderings}
    for way in loaded.orderings:
        answer = line(loaded, ordering=way)
        assert answer == line(fresh, ordering=way)
        assert answer.ordering == ("rollouts" if way.startswith("marginal") else way)
    with pytest.raises(InputError, match=r"no way of ordering 'rolouts'.*'rollouts'"):
        line(fresh, ordering="rolouts")


def test_off_an_order_day_the_order_is_nothing_and_says_why(fresh):
    answer = fresh.prescribe(ROW | {"date": "2024-04-09", "stock": 0}, explain=True)
    assert answer.decision == {"units": 0}
    parts = answer.explanation.quantities["units"].parts
    assert sum(part.amount for part in parts) == pytest.approx(0, abs=1e-9)
    assert "No order day" in [part.label for part in parts]


def test_expired_stock_counts_as_none_and_stock_that_will_expire_is_replaced(fresh):
    gone = line(fresh, [{"quantity": 60, "expires": "2024-04-07"}])
    assert gone.decision == line(fresh).decision
    assert gone.warnings == ["Of the stock, 60 has expired, and counts as none."]
    soon = line(fresh, [{"quantity": 60, "expires": "2024-04-09"}], explain=True)
    assert soon.decision == pytest.approx(gone.decision, abs=4), "within a pack"
    assert soon.explanation.stock.waste == pytest.approx(40, abs=6)
    lots = [{"quantity": 30, "expires": "2024-04-12"}] * 2
    assert line(fresh, lots).decision["units"] < 10


def test_two_rows_for_one_item_are_flagged(fresh):
    rows = [ROW | {"stock": 30}, ROW | {"stock": 0}, ROW | {"item": "s1", "stock": 0}]
    said = [
        "the same series and period" in " ".join(e.warnings) for e in fresh.prescribe_many(rows)
    ]
    assert said == [True, True, False]


def test_negative_stock_counts_as_none_unless_it_is_owed(fresh):
    answer = fresh.prescribe(ROW | {"stock": -3})
    assert answer.warnings == ["Column 'stock' is below zero, so on_hand counts as 0."]
    assert answer.decision == line(fresh, [{"quantity": -3}]).decision == line(fresh).decision
    owing = fit(EARLIER, COSTS | {"lead_time": 1, "backorders": True})
    owed, none = (line(owing, [{"quantity": n}], ordering="marginal_0") for n in (-3, 0))
    assert (owed.decision["units"], owed.warnings) == (none.decision["units"] + 3, [])


def test_an_explanation_shows_the_shortage_before_the_delivery(fresh):
    stock = line(fresh, explain=True).explanation.stock
    assert (stock.shortage_before, stock.chance_before) == pytest.approx((20, 1), rel=0.15)
    assert stock.shortage_after < 2


def test_an_overdue_order_is_coming_but_not_on_the_shelf(late):
    overdue, today = (
        line(late, [{"quantity": 0}], [{"quantity": 200, "due": due}], explain=True)
        for due in ("2024-04-01", MONDAY)
    )
    assert overdue.decision == today.decision == {"units": 0}
    assert "200 is overdue" in overdue.warnings[0]
    assert not today.warnings
    assert today.explanation.stock.shortage_before == 0 < overdue.explanation.stock.shortage_before


def test_an_order_with_no_due_date_comes_by_the_chances_given_its_age(late):
    def lost(ordered):
        answer = line(
            late, [{"quantity": 0}], [{"quantity": 200, "ordered": ordered}], explain=True
        )
        return answer.explanation.stock.chance_before

    # At four days it must come today. At three, 0.3 of the 0.5 that are left do; at two, half.
    found = [lost(f"2024-04-0{day}") for day in (4, 5, 6)]
    assert found == pytest.approx([0, 0.4, 0.5], abs=0.02)


@pytest.mark.parametrize("way", ["rollouts", "tuned_rule", "reorder_point", "marginal_3"])
def test_an_order_that_is_due_in_months_changes_nothing_today(late, way):
    distant = line(late, [], [{"quantity": 500, "due": "2024-09-01"}], ordering=way)
    assert distant.decision == line(late, ordering=way).decision != {"units": 0}


def test_where_a_shortage_costs_nothing_no_way_that_is_voted_for_orders(late):
    for way in (None, "tuned_rule", "rollouts", "marginal_0"):
        assert line(late, ordering=way, parameters={"shortage_cost": 0}).decision == {"units": 0}


def test_unknown_keys_and_a_missing_stock_are_warned_of(late):
    stray = line(late, [{"quantity": 1}], [{"item": "so", "quantity": 9, "due": MONDAY}])
    assert "In open_orders, no known series has the keys of row 1" in stray.warnings[0]
    assert "No stock was given" in late.prescribe(ROW).warnings[0]


def test_the_rule_orders_no_lot_that_would_expire():
    cheap = COSTS | {
        "lead_time": 1,
        "holding_cost": 1e-4,
        "order_cost": 1,
        "shelf_life": 4,
        "cost": 1,
    }
    assert fit(EARLIER, cheap).report.rule.stock.waste < 2


def test_an_old_count_loses_the_sales_since(late):
    sold = EARLIER.units[EARLIER.item == "s0"][-2:].sum()
    old = line(late, [{"quantity": 60, "counted": "2024-04-06"}])
    assert old.decision == line(late, [{"quantity": 60 - sold}]).decision
    assert f"since, {sold:g} is taken off" in old.warnings[0]
    both = [{"quantity": 5, "counted": "2024-04-01"}, {"quantity": 7}]
    assert line(late, both).decision == line(late, [{"quantity": 7}]).decision
    assert "no row for this series" in line(late, [{"item": "s1", "quantity": 9}]).warnings[0]


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"stock": [{"qty": 1}]}, "In stock: There is no column 'quantity'"),
        ({"stock": [{"quantity": None}]}, "In stock: Row 1, column 'quantity' is missing"),
        ({"stock": [{"quantity": 1, "expires": "soon"}]}, "In stock: Row 1, column 'expires'"),
        ({"open_orders": [{"quantity": 1}]}, "In open_orders: Row 1 needs a time"),
        ({"open_orders": [{"quantity": -1, "due": MONDAY}]}, "In open_orders: .* below zero"),
    ],
)
def test_a_bad_table_is_named_with_its_row(late, tables, fault):
    with pytest.raises(InputError, match=fault):
        line(late, **tables)


@pytest.mark.parametrize(
    ("terms", "fault"),
    [
        ({"fill_rate": 0.9}, "shortage_cost and fill_rate say the same"),
        ({"holding_cost": None}, "holding_cost is required"),
        ({"shortage_cost": None, "price": 3}, "price needs the cost"),
        ({"order_days": ["mon"], "review_period": 7}, "order_days and review_period"),
        ({"order_days": ["moon"]}, "no day of the week"),
        ({"lead_time": {"chances": [0.5, 0.4]}}, "chances of lead_time must add up to 1"),
        ({"lead_time": 367}, "lead_time must be a whole number from 0 to 366"),
        ({"shelf_life": 3}, "shelf_life needs waste_cost"),
        ({"min_display": 9, "capacity": 8}, "min_display must fit"),
    ],
)
def test_terms_that_contradict_each_other_are_refused(terms, fault):
    with pytest.raises(InputError, match=fault):
        parse_problem(COSTS | {"lead_time": 1} | terms)


def test_terms_from_columns_are_each_row_s_own():
    tied = {name: {"column": name} for name in ("order_days", "shelf_life", "min_display")}
    problem = BASE | tied | {"price": 5, "cost": 3, "holding_rate": 0.365, "delivery_days": ["Thu"]}
    problem |= {"lead_time": {"chances": [0, {"column": "soon"}, 0.5]}}
    table = SALES.assign(
        order_days=np.resize(["Mon", "Tue, Fri", None, "Sat-Mon"], len(SALES)),
        shelf_life=np.resize([None, 9, None, None], len(SALES)),
        min_display=np.resize([0, 0, 0, 50], len(SALES)),
        soon=0.5,
    )
    model, day = fit(table[:392], problem), table[392:396]
    answers = model.prescribe_many(day, explain=True)
    plain, closed, _, displayed = orders(answers)
    assert closed == 0 < plain
    assert answers[0].explanation.stock.shortage_before == pytest.approx(30, rel=0.15)
    assert orders(model.prescribe_many(day.assign(min_display=0)))[3] < displayed
    figures = model.report.meta_policy.stock
    assert figures.holding_cost == pytest.approx(0.001 * figures.stock_value, rel=0.002)
    assert model.prescribe(model.example()).decision["units"] >= 0
    with pytest.raises(InputError, match=r"Row 1 \(item 's0'.*chances of lead_time.*'soon'"):
        model.prescribe_many(day.assign(soon=0.2))
    with pytest.raises(InputError, match="column 'order_days' should hold the order_days"):
        model.prescribe_many(day.assign(order_days="often"))


def test_lead_times_are_learned_from_receipts():
    ordered = pd.date_range("2024-01-01", periods=40)
    receipts = pd.DataFrame({"item": ["s0", "s1"] * 20, "ordered": ordered})
    receipts["received"] = ordered + pd.to_timedelta([2, 9, 2, 11] * 10, "D")
    receipts.loc[0, "received"] = pd.NaT
    series = {"keys": ["item"]}
    model = train(EARLIER, COSTS, series=series, method=QUICK, receipts=receipts, workers=1)
    assert "1 lack a time" in model.report.warnings[0]
    assert "2 of the series have no receipts" in model.report.warnings[1]
    model = MetaPolicy.from_bytes(model.to_bytes())
    answers = model.prescribe_many(LATER[:3].drop(columns="units"), explain=True)
    waits = [each.explanation.stock.shortage_before / 10 for each in answers]
    assert waits == pytest.approx([2, 10, 6], rel=0.15)
    with pytest.raises(InputError, match="no lead_time"):
        fit(EARLIER, COSTS)


def test_a_fill_rate_is_met_on_later_periods_and_a_request_may_ask_for_another():
    sales = long_table(np.random.default_rng(1).poisson([1, 3, 10, 30] * 3, (160, 12)))
    model = fit(
        sales[:1200], BASE | {"lead_time": 1, "holding_cost": 0.1, "fill_rate": 0.9, "cost": 2}
    )
    assert model.evaluate(sales[1200:]).report.results.fill_rate == pytest.approx(0.9, abs=0.02)
    curve = model.report.fill_rate_curve
    assert curve[0].fill_rate < 0.9 < curve[-1].fill_rate
    assert curve[0].stock_value < curve[-1].stock_value == pytest.approx(2 * curve[-1].mean_stock)
    day = sales[1200:1212].drop(columns="units")
    totals = [
        orders(model.prescribe_many(day, parameters={"fill_rate": n})).sum()
        for n in (0.8, 0.9, 0.99)
    ]
    assert totals[0] < totals[1] < totals[2]


def test_a_backtest_plays_the_user_s_min_and_max(fresh):
    rule = {"min": {"column": "low"}, "max": 70}
    comparison = fresh.evaluate(LATER.assign(stock=0, low=40), against_rule=rule).comparison
    dates = pd.DatetimeIndex(SALES.date.unique())
    game = Game(TERMS, dates, SALES.units.to_numpy().reshape(-1, 4), 98, 28, np.zeros(4))

    def by_hand(period, state):
        orders = np.ceil((70 - state.position) / 4) * 4 * (state.position <= 40)
        return orders * (period % 7 in (0, 3))

    ledger, theirs = game.play(by_hand), comparison.other_stock
    assert (comparison.other_cost.mean, theirs.fill_rate, theirs.waste, theirs.order_lines) == (
        pytest.approx((ledger.cost, ledger.fill_rate, ledger.waste, ledger.order_lines))
    )
    with pytest.raises(InputError, match="above its max"):
        fresh.evaluate(LATER.assign(low=80), against_rule=rule)


@pytest.mark.slow
def test_a_pack_that_lasts_for_weeks_is_ordered_for_an_empty_shelf():
    sales = long_table(np.random.default_rng(0).poisson(0.5, (60, 3)))
    model = fit(
        sales, BASE | {"lead_time": 2, "holding_cost": 0.02, "shortage_cost": 1, "pack_size": 24}
    )
    assert model.report.simulated
    assert model.prescribe({"date": "2024-03-01", "item": "s0"}).decision == {"units": 24}


@pytest.mark.slow
def test_a_lead_time_near_the_history_is_said_to_be_unjudged_and_still_ordered_for_well():
    problem = COSTS | {"lead_time": 45, "backorders": True}
    model = fit(SALES[:240], problem, {})
    assert "No order could be judged" in " ".join(model.report.warnings)
    lines = [{"date": "2024-03-01", "item": f"s{at}"} for at in range(4)]
    best = stats.poisson(46 * 10).ppf(2 / 2.05)
    assert orders(model.prescribe_many(lines)).mean() == pytest.approx(best, rel=0.05)


def test_items_that_never_sold_or_have_stopped_are_flagged():
    units = np.random.default_rng(0).poisson([5, 5, 0, 0.2, 5], (60, 5))
    units[-19:, [1, 4]] = units[10:30, 4] = 0
    model = fit(long_table(units), COSTS | {"lead_time": 1})
    answers = model.prescribe_many(
        [{"date": "2024-03-01", "item": f"s{at}"} for at in range(5)], parameters={"on_hand": 0}
    )
    selling, stopped, never, slow, seasonal = (" ".join(each.warnings) for each in answers)
    assert selling == slow == seasonal == ""
    assert "sold nothing for 19 days" in stopped
    assert "never sold" in never


def test_a_line_is_forecast_as_far_as_its_own_lead_time():
    model = fit(EARLIER.assign(lead=1), COSTS | {"lead_time": {"column": "lead"}})
    day, decider = LATER[:4].assign(lead=[1, 366, 1, 1]), decider_of(model)
    parts = decider.parts(decider.read(day, None, None), "marginal_0")
    assert [(at.tolist(), parts.ready(at).rows.steps) for at in parts.places] == [
        ([0, 2, 3], 2),
        ([1], 367),
    ]
    assert model.prescribe_many(day)[0] == model.prescribe_many(day[:1])[0]
