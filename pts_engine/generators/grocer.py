"""A made-up grocer, with all that a buyer has: sales, items, stock, open orders and receipts."""

from typing import Any

import numpy as np
import pandas as pd

from pts_engine.generators.chain import LAST_DAY
from pts_engine.support.arrays import Floats

DAYS = 140
DAYS_PLANNED = 56
"""Promotions are known so far ahead."""
STORES = {"north": 1.0, "centre": 1.4, "harbour": 0.6}
"""Each with its share of the usual demand."""
PROBLEM: dict[str, Any] = {
    "kind": "replenishment",
    "outcome": "units",
    "integer": True,
    "holding_rate": 0.5,
    **{
        name: {"column": name}
        for name in ("cost", "price", "pack_size", "shelf_life", "storage", "lead_time")
    },
    "order_days": {"column": "order_days"},
    "purchase_order": {
        "by": ["vendor", "store"],
        "cost": {"column": "delivery_fee"},
        "min_value": {"column": "minimum"},
        "max_size": 600,
    },
}

_TERMS = ["lead_time", "order_days", "delivery_fee", "minimum"]
_VENDORS = {
    "Hill Dairy": (1, "Mon-Sat", 5, 120),
    "Green Acres": (1, "Mon, Wed, Fri", 8, 100),
    "Pantry Wholesale": (3, "Mon, Thu", 20, 400),
    "Spring Drinks": (2, "Mon, Thu", 15, 300),
    "Bright Home": (5, "Mon", 25, 250),
}
_FIELDS = ["product", "name", "cost", "price", "pack_size", "shelf_life", "storage", "demand"]
_RANGES: dict[tuple[str, str], list[tuple[Any, ...]]] = {
    ("Hill Dairy", "dairy"): [
        ("milk", "Whole milk 1 l", 0.75, 1.19, 12, 7, 1, 34),
        ("skim-milk", "Skimmed milk 1 l", 0.7, 1.15, 12, 7, 1, 15),
        ("yoghurt", "Plain yoghurt 500 g", 0.8, 1.49, 6, 14, 0.6, 11),
        ("butter", "Butter 250 g", 1.6, 2.49, 10, 40, 0.3, 7),
        ("cream", "Cream 200 ml", 0.65, 1.19, 6, 10, 0.3, 4),
        ("brie", "Brie 200 g", 1.9, 3.29, 4, 18, 0.3, 1.2),
    ],
    ("Green Acres", "produce"): [
        ("bananas", "Bananas 1 kg", 0.95, 1.79, 10, 5, 1.5, 22),
        ("apples", "Apples 1 kg", 1.3, 2.49, 8, 14, 1.5, 12),
        ("tomatoes", "Tomatoes 500 g", 1.05, 1.99, 6, 6, 1, 10),
        ("lettuce", "Lettuce", 0.55, 1.19, 6, 4, 1.5, 7),
        ("potatoes", "Potatoes 2 kg", 1.4, 2.69, 5, 21, 3, 6),
        ("basil", "Basil in a pot", 0.9, 1.99, 4, 6, 1.5, 1.5),
    ],
    ("Pantry Wholesale", "pantry"): [
        ("pasta", "Spaghetti 500 g", 0.6, 1.19, 24, None, 0.5, 14),
        ("rice", "Rice 1 kg", 1.2, 2.19, 10, None, 1, 6),
        ("beans", "Baked beans 400 g", 0.45, 0.89, 24, None, 0.4, 9),
        ("olive-oil", "Olive oil 500 ml", 4.2, 6.99, 6, None, 0.7, 2),
        ("coffee-500", "Ground coffee 500 g", 3.9, 6.49, 12, None, 0.8, 5),
        ("coffee-450", "Ground coffee 450 g", 3.7, 6.49, 12, None, 0.8, 5),
        ("saffron", "Saffron 1 g", 3.5, 6.99, 5, None, 0.1, 0.12),
    ],
    ("Spring Drinks", "drinks"): [
        ("water", "Still water 1.5 l", 0.25, 0.59, 24, None, 1.6, 28),
        ("cola", "Cola 1 l", 0.8, 1.49, 12, None, 1.1, 16),
        ("orange-juice", "Orange juice 1 l", 1.25, 2.19, 8, 30, 1.1, 9),
        ("lager", "Lager, 6 cans", 3.4, 5.49, 4, None, 2.4, 7),
        ("spring-ale", "Spring ale 500 ml", 1.1, 2.19, 12, None, 0.6, 4),
        ("lemonade", "Lemonade 1 l", 0.85, 1.59, 12, None, 1.1, 10),
    ],
    ("Bright Home", "household"): [
        ("toilet-paper", "Toilet paper, 8 rolls", 2.3, 3.99, 6, None, 6, 6),
        ("washing-up", "Washing-up liquid", 0.85, 1.69, 12, None, 0.6, 3),
        ("detergent", "Detergent 1.5 l", 3.8, 6.99, 4, None, 1.8, 1.6),
        ("bin-bags", "Bin bags, 20", 1.1, 2.29, 10, None, 0.3, 1.1),
        ("candles", "Candles, 10", 1.7, 3.49, 6, None, 0.5, 0.25),
    ],
}
OLD, SUCCESSOR, ENDING, NEW = "coffee-500", "coffee-450", "spring-ale", "lemonade"
_SUCCESSOR_DAYS, _DAYS_LEFT = 7, 14
_OVERSTOCKED, _LATE = [("harbour", "olive-oil"), ("north", "yoghurt")], ("centre", "pasta")
# From Monday on.
_WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])
_PROMOTED_SHARE, _LIFT = 0.08, 1.8
_LAST = pd.Timestamp(LAST_DAY)

DAILY_ROWS = len(STORES) * (sum(map(len, _RANGES.values())) - 2)
"""The new product has none, and one of the two coffees sells at a time."""


def draw_grocer(days: int, seed: int) -> dict[str, pd.DataFrame]:
    """The tables by name. Only the sales depend on the number of days."""
    for_stock, for_receipts, for_plans, for_sales = np.random.default_rng(seed).spawn(4)
    items = _items()
    series = pd.DataFrame({"store": list(STORES)}).merge(items, how="cross")
    series["demand"] *= series["store"].map(STORES) * for_stock.lognormal(0, 0.15, len(series))
    sales = _calendar(series, pd.date_range(end=_LAST, periods=days), for_sales)
    sales = sales[sales["product"] != NEW].reset_index(drop=True)
    coming = _calendar(series, pd.date_range(_day(1), periods=DAYS_PLANNED), for_plans)
    columns = ["date", "store", "product", "promotion"]
    return {
        "sales": sales[columns].assign(units=_units(sales, for_sales)),
        "items": items.drop(columns="demand"),
        "stock": _stock(series, for_stock),
        "open_orders": _open_orders(series, for_stock),
        "receipts": _receipts(for_receipts),
        "promotions": coming[columns].assign(units=np.nan),
    }


def _day(after_last: float) -> pd.Timestamp:
    return _LAST + pd.Timedelta(days=int(after_last))


def _items() -> pd.DataFrame:
    items = pd.DataFrame(
        [
            (*product, category, vendor, *_VENDORS[vendor])
            for (vendor, category), products in _RANGES.items()
            for product in products
        ],
        columns=[*_FIELDS, "category", "vendor", *_TERMS],
    )
    return items.astype({"shelf_life": "Int64"}).assign(
        replaces=items["product"].map({SUCCESSOR: OLD}),
        ends=pd.to_datetime(items["product"].map({ENDING: _day(_DAYS_LEFT).isoformat()})),
    )


def _calendar(
    series: pd.DataFrame, dates: pd.DatetimeIndex, random: np.random.Generator
) -> pd.DataFrame:
    """A row for each day on which a series is on sale. A promotion takes a week, in all stores."""
    rows = pd.DataFrame({"date": dates}).merge(series, how="cross")
    week, weeks = pd.factorize(rows["date"].dt.to_period("W"))
    product, products = pd.factorize(rows["product"])
    promoted = random.random((len(weeks), len(products))) < _PROMOTED_SHARE
    rows["promotion"] = promoted[week, product].astype(int)
    absent = np.where(rows["date"] > _day(-_SUCCESSOR_DAYS), OLD, SUCCESSOR)
    return rows[(rows["product"] != absent) & ~(rows["date"] > rows["ends"])].reset_index(drop=True)


def _units(rows: pd.DataFrame, random: np.random.Generator) -> Any:
    mean: Floats = rows["demand"].to_numpy() * _WEEK[rows["date"].dt.day_of_week]
    mean = mean * np.where(rows["promotion"], _LIFT, 1)
    return random.poisson(mean * random.gamma(25, 1 / 25, len(rows)))


def _stock(series: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Goods that expire are in two lots."""
    lots: list[tuple[str, str, int, pd.Timestamp | None]] = []
    for row in series.to_dict("records"):
        keys, life = (row["store"], row["product"]), row["shelf_life"]
        cover = random.uniform(1, 3) * (row["lead_time"] + 1)
        if keys in _OVERSTOCKED:
            cover = 200 if pd.isna(life) else 2 * life
        units = {NEW: 0, OLD: 4}.get(row["product"], round(cover * row["demand"]))
        if pd.isna(life):
            lots.append((*keys, units, None))
        else:
            lots.append((*keys, units // 3, _day(life // 3)))
            lots.append((*keys, units - units // 3, _day(life - 1)))
    return pd.DataFrame(lots, columns=["store", "product", "quantity", "expires"])


def _open_orders(series: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A line that is overdue, and one store's order of household goods."""
    lines = series[(series["vendor"] == "Bright Home") & (series["store"] == "north")]
    packs = np.ceil(lines["demand"] * random.uniform(8, 12, len(lines)) / lines["pack_size"])
    coming = lines[["store", "product"]].assign(
        quantity=(packs * lines["pack_size"]).astype(int),
        ordered=_day(-6),
        due=_day(1),
        reference="PO-1041",
    )
    late = pd.DataFrame([(*_LATE, 96, _day(-6), _day(-3), "PO-1038")], columns=coming.columns)
    return pd.concat([late, coming], ignore_index=True)


def _receipts(random: np.random.Generator) -> pd.DataFrame:
    """An order each Monday. Vendors that take longer are late more often."""
    mondays = pd.date_range(end=_day(-13), periods=20, freq="7D")
    rows = [
        (vendor, day, day + pd.Timedelta(days=lead + random.binomial(2, 0.05 * (lead - 1))))
        for day in mondays
        for vendor, (lead, *_) in _VENDORS.items()
    ]
    return pd.DataFrame(rows, columns=["vendor", "ordered", "received"])
