"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, Ints


@dataclass(frozen=True)
class History:
    """The rows that a policy learns from."""

    features: Floats
    """(rows, features): the encoded covariates, all finite."""
    outcomes: Floats
    """(rows, outcomes)"""
    seed: int = 0
    separable: bool = False
    """Whether each outcome may have scenario weights of its own."""
    max_scenarios: int = 200
    """The most scenarios that a context should get."""
    in_time_order: bool = False
    time: int | None = None
    """If the rows are in time order, the feature that tells time, if one does."""
    within_a_year: bool = False
    """Whether the rows span too little time to tell a season from a trend."""
    occasions: tuple[int, ...] = ()
    """The 0/1 features of rare days, such as a yearly peak. No row has two."""
    weights: Floats | None = None
    """For series, where outcomes are divided by their series' scale: that scale."""
    periods: Ints | None = None
    """For series: each row's period, ascending."""
    serving: bool = True
    """False for a fold's history, whose policies only fill the cost table."""
    names: tuple[str, ...] = ()
    """Of the features."""
    outside: Floats | None = None
    """The features of outside forecasts. Only their own policies are shown those later on."""

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self)) if self.weights is None else self.weights

    def __len__(self) -> int:
        return len(self.features)

    def by_outcome(self) -> list["History"]:
        """A history for each outcome if they are separable, or else this one alone."""
        if not self.separable:
            return [self]
        return [
            replace(self, outcomes=self.outcomes[:, [column]], seed=self.seed + column)
            for column in range(self.outcomes.shape[1])
        ]


class FittedPolicy(Protocol):
    def scenarios(self, features: Floats) -> Scenarios:
        """The scenarios for each row of `features`. A row's must not depend on the other rows."""


class RowPolicy(ABC):
    """A fitted policy that needs more of a row than its features, as those for series do."""

    @abstractmethod
    def forecast(self, rows: Rows) -> Scenarios:
        """Equally likely scenarios. All policies of a model's library give equally many."""


Forecaster = FittedPolicy | RowPolicy


def forecast(policy: Forecaster, rows: Rows) -> Scenarios:
    if isinstance(policy, RowPolicy):
        return policy.forecast(rows)
    return policy.scenarios(rows.features)


class Policy(Protocol):
    def fit(self, history: History) -> FittedPolicy:
        """Learn from the history, leaving `self` as it is. All randomness comes from its seed."""


@runtime_checkable
class BatchPolicy(Protocol):
    """A policy that is fitted faster on all folds at once."""

    def fit_together(self, histories: Sequence[History]) -> Sequence[FittedPolicy]: ...


@runtime_checkable
class Composite(Protocol):
    """A policy put together from others. Equal parts are fitted once, and shared."""

    @property
    def parts(self) -> Sequence["Policy | Composite"]: ...

    def assemble(self, fitted_parts: Sequence[FittedPolicy]) -> FittedPolicy: ...
