"""Splits what a policy expects of the outcomes into a usual level and what moves it."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np

from pts_engine.deciding.fitted import Fitted
from pts_engine.features.requests import Contexts
from pts_engine.features.series import lags
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.paths import BASELINE, PEAK, SCALE, Paths
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints

MAIN_COVARIATES = 5
MOST_TRIALS = 1024
"""For one context: how many made-up ones the policy is asked about, at most."""

Cause = Literal["usual", "season", "recent", "covariate", "other_covariates"]


class Effect(NamedTuple):
    cause: Cause
    amounts: Floats
    """By outcome."""
    covariate: str | None = None


def scenarios_of(fitted: Fitted, policy: FittedPolicy, features: Floats) -> Scenarios:
    """As a problem takes them: within the outcomes' domains."""
    raw = policy.scenarios(features)
    return Scenarios(fitted.program.outcomes.project(raw.values), raw.weights)


def effects(fitted: Fitted, contexts: Contexts, policies: Sequence[str]) -> list[list[Effect]]:
    """For each context, effects that add up to the mean of its policy's scenarios."""
    if fitted.series:
        return _of_series(fitted, contexts, policies)
    return [
        _of_row(fitted, fitted.policies[name], features)
        for name, features in zip(policies, contexts.features, strict=True)
    ]


def _of_row(fitted: Fitted, policy: FittedPolicy, features: Floats) -> list[Effect]:
    """The usual covariates are those of some training rows, whose forecasts are averaged."""
    names = [each.column.name for each in fitted.encoder.covariates]
    owners = np.array([names.index(each.covariate) for each in fitted.encoder.features], int)
    examples = fitted.examples[:: len(fitted.examples) * 2 * len(names) // MOST_TRIALS + 1]

    def expected(usual: Ints) -> Floats:
        trials = np.where(np.isin(owners, usual), examples, features) if names else features[None]
        return np.asarray(scenarios_of(fitted, policy, trials).mean().mean(axis=0))

    usual, changes = _by_covariate(expected, len(names))
    return [Effect("usual", usual), *_main(names, changes)]


def _of_series(fitted: Fitted, contexts: Contexts, policies: Sequence[str]) -> list[list[Effect]]:
    """A covariate's usual value is its recent median in the series."""
    assert fitted.series is not None
    names = [each.column.name for each in fitted.series.featurizer.layout.covariates]
    width = cast(Paths, fitted.baseline).width
    lines = contexts.features.reshape(len(policies), -1, width)

    def expected(usual: Ints) -> Floats:
        assert contexts.as_usual is not None
        features, means = contexts.as_usual(usual), np.empty(lines.shape[:2])
        for name in set(policies):
            own = np.equal(policies, name)
            means[own] = scenarios_of(fitted, fitted.policies[name], features[own]).mean()
        return means

    ordinary, changes = _by_covariate(expected, len(names))
    level, seasonal = lines[:, :, lags.LEVEL], lines[:, :, [PEAK, BASELINE, SCALE]].prod(axis=2)
    return [
        [
            Effect("usual", level[row]),
            Effect("season", seasonal[row] - level[row]),
            Effect("recent", ordinary[row] - seasonal[row]),
            *_main(names, changes[:, row]),
        ]
        for row in range(len(lines))
    ]


def _by_covariate(expected: Callable[[Ints], Floats], count: int) -> tuple[Floats, Floats]:
    """What is expected with all covariates as usual, and what each one's own value adds.

    `expected` takes those that stay as usual. They get their own values one by one, first to last
    and last to first. The mean of the two shares out evenly what a pair does together.
    """
    places = np.arange(count)
    forward = np.array([expected(places[at:]) for at in range(count + 1)])
    inner = (expected(places[:at]) for at in range(1, count))
    backward = np.array([forward[-1], *inner, forward[0]])[: count + 1]
    return forward[0], (np.diff(forward, axis=0) - np.diff(backward, axis=0)) / 2


def _main(names: Sequence[str], changes: Floats) -> list[Effect]:
    """The covariates with the largest effects, and the others together."""
    if not names:
        return []
    ranked = np.argsort(-np.abs(changes).sum(axis=1))
    main, rest = ranked[:MAIN_COVARIATES], ranked[MAIN_COVARIATES:]
    found = [Effect("covariate", changes[at], names[at]) for at in main]
    return [*found, Effect("other_covariates", changes[rest].sum(axis=0))]
