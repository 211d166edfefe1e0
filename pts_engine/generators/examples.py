"""The example tables and their problems, by name."""

import math

import pandas as pd

from pts_engine.errors import InputError, suggestion
from pts_engine.generators import chain, grocer, paper
from pts_engine.problems import Problem, parse_problem

STORES, PRODUCTS = 3, 8
"""As many as `chain` has names for."""
ROWS = 1000
_PROBLEMS = {"chain": chain.PROBLEM, "grocer": grocer.PROBLEM}


def generate(
    name: str, rows: int | None = None, seed: int = 0, *, table: str = "sales"
) -> pd.DataFrame:
    """Draw a table of history, or one of the tables beside it.

    Args:
        name: "newsvendor" or "shipment" for the paper's data, "chain" for a long sales table, or
            "grocer" for all that a buyer has.
        rows: How many rows of history to draw: by default 1,000, or 20 weeks for the grocer. A
            chain's and the grocer's are rounded up to whole days, of 24 and 84 rows.
        seed: The same seed gives the same table.
        table: The grocer also has "items", "stock", "open_orders", "receipts", and "promotions",
            which is history with no outcomes for the weeks to come. They ignore `rows`.

    Returns:
        For the paper, six calendar covariates and the outcomes `demand_0` to `demand_3`. For a
        chain, `date`, `store`, `product`, `promotion`, `price`, `cost`, `shelf` and `units`. The
        grocer's sales have `date`, `store`, `product`, `promotion` and `units`.

    Raises:
        InputError: There is no such generator or table, or `rows` or `seed` is negative.
    """
    tables = draw_tables(name, rows, seed)
    if table not in tables:
        raise InputError(f"{name!r} has no table {table!r}. {suggestion(table, tables)}")
    return tables[table]


def draw_tables(name: str, rows: int | None, seed: int) -> dict[str, pd.DataFrame]:
    if rows is None:
        rows = grocer.DAYS * grocer.DAILY_ROWS if name == "grocer" else ROWS
    if min(rows, seed) < 0:
        raise InputError(f"rows and seed must be at least 0, not {rows} and {seed}.")
    if name == "grocer":
        return grocer.draw_grocer(math.ceil(rows / grocer.DAILY_ROWS), seed)
    if name == "chain":
        days = math.ceil(rows / (STORES * PRODUCTS))
        return {"sales": chain.draw_chain(STORES, PRODUCTS, days, seed)}
    return {"sales": paper.draw_table(name, rows, seed)}


def example_problem(name: str) -> Problem:
    """A problem for the data of `generate`.

    Args:
        name: "newsvendor", "shipment", "chain" or "grocer". The last two need the series keys
            `store` and `product`, and the grocer's also needs its `items`.

    Returns:
        A problem that `train` takes.

    Raises:
        InputError: There is no such generator.
    """
    return parse_problem(_PROBLEMS[name]) if name in _PROBLEMS else paper.benchmark(name).problem
