"""Splits what a policy expects of the outcomes into a usual level and what moves it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.prescription import Cause
from pts_engine.deciding.routing import Routing
from pts_engine.features.reader import Request
from pts_engine.rows import BASELINE, LEVEL, PEAK, Rows
from pts_engine.support.arrays import Floats, Ints

MAIN_COVARIATES = 5
"""More parts would not be read, so the rest are shown as one."""
MOST_TRIALS = 1024
"""For one context: how many made-up ones the policy is asked about, at most."""


class Effect(NamedTuple):
    cause: Cause
    amounts: Floats
    """By outcome."""
    covariate: str | None = None


def effects(decider: Decider, request: Request, routing: Routing) -> list[list[Effect]]:
    """For each row, effects that add up to the mean of its policy's scenarios."""
    if request.as_usual:
        return _of_series(decider, request.as_usual, routing)
    return [_of_row(decider, routing.take(row)) for row in np.arange(len(request.rows))[:, None]]


def _of_row(decider: Decider, one: Routing) -> list[Effect]:
    """The usual covariates are those of some training rows, whose forecasts are averaged."""
    encoder, examples = decider.fitted.encoder, decider.fitted.examples
    names = [each.column.name for each in encoder.covariates]
    owners = np.array([names.index(each.covariate) for each in encoder.features], int)
    examples = examples[:: len(examples) * 2 * len(names) // MOST_TRIALS + 1]
    copies = one.take(np.zeros(len(examples), np.int64))

    def expected(usual: Ints) -> Floats:
        features, places = copies.rows.features.copy(), np.flatnonzero(np.isin(owners, usual))
        features[:, places] = examples[:, places]
        made_up = replace(copies, rows=replace(copies.rows, features=features))
        return np.asarray(decider.solver.projected(made_up.scenarios()).mean().mean(axis=0))

    usual, changes = _by_covariate(expected, len(names))
    return [Effect("usual", usual), *_main(names, changes)]


def _of_series(
    decider: Decider, as_usual: Callable[[Ints], Rows], routing: Routing
) -> list[list[Effect]]:
    """A covariate's usual value is its recent median in the series."""
    names, rows = [each.column.name for each in decider.reader.encoder.covariates], routing.rows

    def expected(usual: Ints) -> Floats:
        return decider.solver.projected(replace(routing, rows=as_usual(usual)).scenarios()).mean()

    ordinary, changes = _by_covariate(expected, len(names))
    level = rows.feature(LEVEL)
    seasonal = rows.feature(PEAK) * rows.feature(BASELINE) * np.asarray(rows.scales)
    return [
        [
            Effect("usual", level[row]),
            Effect("season", seasonal[row] - level[row]),
            Effect("recent", ordinary[row] - seasonal[row]),
            *_main(names, changes[:, row]),
        ]
        for row in range(len(rows))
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
