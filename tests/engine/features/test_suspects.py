import numpy as np
import pandas as pd
import pytest

from pts_engine.features.suspects import covariate_warnings
from pts_engine.tables.building import as_table

ROWS = 200
RANDOM = np.random.default_rng(0)
HEAT, WEEKEND = RANDOM.normal(20, 6, ROWS), RANDOM.integers(0, 2, ROWS)
HONEST = pd.DataFrame(
    {
        "date": pd.date_range("2024-01-01", periods=ROWS),
        "heat": HEAT,
        "weekend": WEEKEND,
        "visitors": RANDOM.choice(100_000, ROWS, replace=False),
        "shop": RANDOM.choice(["a", "b"], ROWS),
        "ice": (10 * HEAT + RANDOM.normal(0, 10, ROWS)).round(),
        "tea": RANDOM.poisson(20 + 1000 * WEEKEND),
    }
)


def warnings_with(outcomes=("ice", "tea"), **extra):
    frame = HONEST.assign(**extra)
    return covariate_warnings(as_table(frame), [*frame.columns.difference(outcomes)], outcomes)


def test_strong_but_honest_covariates_get_no_warning():
    assert warnings_with(constant=0.1) == []


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("total", HONEST.ice + HONEST.tea, "gives the outcomes away"),
        ("revenue", (2.49 * HONEST.ice).round().where(HONEST.index > 5), "from 'ice'."),
        ("size", HONEST.ice / 5, "Unless it is known when the decision is made, that is a leak"),
        ("store", [f"S{n % 150}" for n in range(ROWS)], "150 labels. Only the 50 commonest"),
        ("instant", np.arange(ROWS), "row number"),
        ("shuffled", RANDOM.permutation(ROWS), "row number"),
        ("receipt", np.cumsum(RANDOM.integers(1, 50, ROWS)), "identifier"),
        ("orderId", HONEST.visitors + 1, "identifier"),
        ("code", [f"A-{n}" for n in range(ROWS)], "identifier"),
        ("notes", None, "is empty"),
    ],
)
def test_a_suspect_covariate_is_named(name, values, words):
    (warning,) = warnings_with(**{name: values})
    assert repr(name) in warning
    assert words in warning


def test_covariates_that_give_an_outcome_away_only_together():
    (warning,) = warnings_with(["ice"], total=HONEST.ice + HONEST.tea)
    assert "'ice' is given away: it can be worked out from 'tea', 'total'." in warning
    assert "Unless they are known when the decision is made, that is a leak" in warning
