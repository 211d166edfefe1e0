from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from pts_engine import (
    ArtifactError,
    History,
    InputError,
    MetaPolicy,
    Scenarios,
    check_policy,
    storable,
    train,
)
from pts_engine.policies.conformance import check_on
from pts_engine.policies.library import auto_library, paper_library
from pts_engine.policies.series.library import series_library
from pts_engine.rows import BASELINE, VOLATILITY
from pts_engine.support.parallel import Runner
from pts_engine.training.fitting import fit_library

BUILT_IN = paper_library() | auto_library(timed=True)
ONE_ITEM = {"kind": "newsvendor", "items": [{"outcome": "demand", "price": 10, "cost": 4}]}


@dataclass
class Assembled:
    """Fits a policy with its parts, as training does."""

    policy: object

    def fit(self, history):
        return fit_library({"it": self.policy}, [history], Runner(1))[0]["it"]


@storable("tests.line")
@dataclass(frozen=True)
class Line:
    slopes: np.ndarray
    errors: np.ndarray

    def scenarios(self, features):
        return Scenarios.equally_likely((features @ self.slopes)[:, None] + self.errors)


@dataclass
class LeastSquares:
    kind: type = Line

    def fit(self, history):
        slopes = np.linalg.lstsq(history.features, history.outcomes)[0]
        return self.kind(slopes, history.outcomes - history.features @ slopes)


class Unnormalised(Line):
    def scenarios(self, features):
        scenarios = super().scenarios(features)
        return Scenarios(scenarios.values, 2 * scenarios.weights)


class Unmarked(Line):
    pass


@storable("tests.peeking")
class Peeking(Line):
    def scenarios(self, features):
        return super().scenarios(features - features.mean(axis=0))


class Unseeded(LeastSquares):
    def fit(self, history):
        line = super().fit(history)
        return Line(line.slopes, line.errors + np.random.default_rng().normal())


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_policy_conforms(name):
    check_policy(Assembled(BUILT_IN[name]))


def histories_of_series():
    random = np.random.default_rng(0)
    features = random.uniform(0.1, 1, (300, 3))
    plain = History(
        features,
        random.gamma(4, features[:, 2:] / 4),
        in_time_order=True,
        weights=random.uniform(1, 50, 300),
        periods=np.arange(300) // 5,
        names=(VOLATILITY, "price", BASELINE),
    )
    two = {
        name: getattr(plain, name)[:2] for name in ("features", "outcomes", "weights", "periods")
    }
    return {
        "five series": plain,
        "a fold": replace(plain, serving=False),
        "one period": replace(plain, periods=np.zeros(300, int)),
        "no sales": replace(plain, outcomes=0 * plain.outcomes),
        "rare sales": replace(plain, outcomes=1.0 * (plain.outcomes > 1.5)),
        "outcomes below zero": replace(plain, outcomes=plain.outcomes - 0.5),
        "constant features": replace(plain, features=np.ones_like(features)),
        "the baseline first": replace(
            plain, features=features[:, ::-1].copy(), names=plain.names[::-1]
        ),
        "two points": replace(plain, **two),
    }


@pytest.mark.parametrize("name", series_library(0.9))
def test_a_policy_for_series_conforms(name):
    check_on(Assembled(series_library(0.9)[name]), histories_of_series())


@pytest.mark.parametrize(
    ("policy", "error", "words"),
    [
        (LeastSquares(Unnormalised), InputError, "sum to one"),
        (LeastSquares(Peeking), InputError, "other contexts"),
        (Unseeded(), InputError, "same history and seed"),
        (LeastSquares(Unmarked), ArtifactError, "@storable"),
    ],
)
def test_the_suite_names_the_broken_rule(policy, error, words):
    with pytest.raises(error, match=words):
        check_policy(policy)


def test_a_users_policy_is_selected_and_stored():
    check_policy(LeastSquares())
    x = np.random.default_rng(0).uniform(0, 10, 100)
    table = pd.DataFrame({"x": x, "demand": 7 * x})
    model = train(
        table, ONE_ITEM, method={"policies": ["saa"]}, extra_policies={"line": LeastSquares()}
    )
    answer = MetaPolicy.from_bytes(model.to_bytes()).prescribe({"x": 12})
    assert (answer.policy, answer.decision["demand"]) == ("line", pytest.approx(84))

    with pytest.raises(InputError, match=r"'line'.*sum to one"):
        train(
            table,
            ONE_ITEM,
            method={"policies": ["saa"]},
            extra_policies={"line": LeastSquares(Unnormalised)},
        )
