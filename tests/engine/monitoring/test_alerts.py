import numpy as np
import pytest

from benchmarks.alerts import TRAINING, WORLDS, daily_alerts, draw, fitted, tallies_of, trial

QUICK = {"folds": 2, "repeats": 1}


@pytest.mark.slow
def test_calm_months_are_quiet_and_a_shift_is_flagged_within_two_weeks():
    seeds = 25
    months, flagged = [], []
    for series, level, noise in WORLDS.values():
        method = QUICK | {"policies": ["linear" if series else "linear_boosting"]}
        for seed in range(seeds):
            calm, found = trial(series, level, noise, seed, method)
            months, flagged = [*months, *calm], [*flagged, found]
    assert np.mean(months) <= 1 / 20
    assert np.mean(flagged) >= 0.95


@pytest.fixture(scope="module")
def world():
    table = draw(0, 100, 0.1, 0)
    return fitted(table[:TRAINING], 0, QUICK | {"policies": ["linear_boosting"]}), table[TRAINING:][
        :40
    ]


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        (
            lambda t: {"warmth": t.warmth + 6},
            "drift",
            "'warmth' has drifted beyond anything in training",
        ),
        (lambda t: {"warmth": np.nan}, "missing", "'warmth' has been missing"),
        (lambda t: {"units": t.units // 2}, "costs", "worse than expected"),
        (lambda t: {"units": t.units * (0.4 + 1.2 * (t.index % 2))}, "outcomes", "planned range"),
    ],
)
def test_each_kind_of_change_is_put_in_words(world, change, kind, words):
    model, table = world
    table = table.astype({"units": float})
    table[-14:] = table[-14:].assign(**change(table[-14:]))
    (alerts,) = daily_alerts(model, tallies_of(model, table, table.units), len(table) - 1)
    assert words in {each.kind: each.message for each in alerts}[kind]
