"""The example tables and their problems, by name."""

import math

import pandas as pd

from pts_engine.errors import InputError
from pts_engine.generators import chain, paper
from pts_engine.problems import Problem, parse_problem

STORES, PRODUCTS = 3, 8
"""As many as `chain` has names for."""


def generate(name: str, rows: int, seed: int = 0) -> pd.DataFrame:
    """Draw a table of history.

    Args:
        name: "newsvendor" or "shipment" for the paper's data, or "chain" for a long sales table.
        rows: How many rows to draw. A chain's are rounded up to whole days of 24 rows.
        seed: The same seed gives the same table.

    Returns:
        For the paper, six calendar covariates and the outcomes `demand_0` to `demand_3`. For a
        chain, `date`, `store`, `product`, `promotion`, `price`, `cost`, `shelf` and `units`.

    Raises:
        InputError: There is no such generator, or `rows` or `seed` is negative.
    """
    if min(rows, seed) < 0:
        raise InputError(f"rows and seed must be at least 0, not {rows} and {seed}.")
    if name != "chain":
        return paper.draw_table(name, rows, seed)
    return chain.draw_chain(STORES, PRODUCTS, math.ceil(rows / (STORES * PRODUCTS)), seed)


def example_problem(name: str) -> Problem:
    """A problem for the data of `generate`.

    Args:
        name: "newsvendor", "shipment" or "chain". The last needs the series keys `store` and
            `product`.

    Returns:
        A problem that `train` takes.

    Raises:
        InputError: There is no such generator.
    """
    return parse_problem(chain.PROBLEM) if name == "chain" else paper.benchmark(name).problem
