"""Occasions, such as a yearly peak or a public holiday, which only a few rows show.

A regression shrinks what so few rows show, and takes the rest for noise. So the policy is asked
about an ordinary day instead, and its scenarios move as far as the outcomes of past occasions did.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pts_engine.policies.protocol import Composite, FittedPolicy, History, Policy
from pts_engine.scenarios import Scenarios
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints

MOST_ROWS = 200
"""Of one occasion. More would add to the time of each policy's fit, and little to a mean."""
FEW_ROWS = 10
"""A policy's good fit to so few rows of an occasion may only mean that it memorised them."""
PRIOR_ROWS = 2
"""An occasion's spread is as if so many more rows had shown a variance that grows with the mean.
Two or three rows alone could show a spread near zero."""
BETTER_WITHOUT = 0.5
"""A policy is not lifted if its squared error is under this share of the lifted one's. It then
knows more than one factor can say, such as which of several shops has the peak."""


@dataclass(frozen=True)
class WithOccasions:
    policy: Policy | Composite

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.policy, _Rows()

    def assemble(self, fitted_parts: Sequence[Any]) -> FittedPolicy:
        policy: FittedPolicy = fitted_parts[0]
        lifts = [Lift.fit(policy, *each) for each in fitted_parts[1]]
        return Lifted(policy, tuple(filter(None, lifts))) if any(lifts) else policy


@dataclass(frozen=True)
class _Rows:
    effort = 0.01

    def fit(self, history: History) -> list[tuple[int, Floats, Floats]]:
        """Each occasion's flag, and the features and outcomes of its rows."""
        found = []
        for flag in history.occasions:
            rows = np.flatnonzero(history.features[:, flag])
            if len(rows := rows[:: len(rows) // MOST_ROWS + 1]):
                found.append((flag, history.features[rows], history.outcomes[rows]))
        return found


@storable("lift")
@dataclass(frozen=True)
class Lift:
    """What an occasion does to each outcome of an ordinary day."""

    flag: int
    """The feature that is 1 on the occasion."""
    rise: Floats
    """As a share of the ordinary level."""
    stretch: Floats
    """The factor on the scenarios' spread."""

    @classmethod
    def fit(
        cls, policy: FittedPolicy, flag: int, features: Floats, outcomes: Floats
    ) -> Self | None:
        """From the occasion's rows. None if the policy does better without."""
        ordinary = features.copy()
        ordinary[:, flag] = 0
        mean, sd = (
            np.broadcast_to(each, outcomes.shape) for each in _moments(policy.scenarios(ordinary))
        )
        excess, variance = (outcomes - mean).sum(axis=0), np.square(sd).sum(axis=0)
        # An outcome that the occasion hardly moves is left alone, and a clear move is kept whole.
        trust = 1 - np.minimum(_ratio(variance, np.square(excess)), 1) ** 2
        level = _level(mean, sd, excess)
        rise = trust * _ratio(excess, level.sum(axis=0))
        misses = np.square(outcomes - mean - rise * level).sum(axis=0)
        unlifted = np.square(outcomes - policy.scenarios(features).mean())
        if len(outcomes) > FEW_ROWS and unlifted.sum() < BETTER_WITHOUT * misses.sum():
            return None
        shown = len(outcomes) * _ratio(misses, variance)
        prior = PRIOR_ROWS * np.maximum(1 + rise, 0)
        return cls(flag, rise, np.sqrt((shown + prior) / (len(outcomes) - 1 + PRIOR_ROWS)))


@storable("lifted")
@dataclass(frozen=True)
class Lifted:
    policy: FittedPolicy
    lifts: tuple[Lift, ...]
    """No context has two."""

    def scenarios(self, features: Floats) -> Scenarios:
        flags = [lift.flag for lift in self.lifts]
        if not features[:, flags].any():
            return self.policy.scenarios(features)
        ordinary = features.copy()
        ordinary[:, flags] = 0
        scenarios = self.policy.scenarios(ordinary)
        values, (mean, sd) = scenarios.values.copy(), _moments(scenarios)
        for lift in self.lifts:
            rows: Ints = np.flatnonzero(features[:, lift.flag])
            centre = mean[rows] + lift.rise * _level(mean[rows], sd[rows], lift.rise)
            values[rows] = centre[:, None] + lift.stretch * (values[rows] - mean[rows, None])
        return Scenarios(values, scenarios.weights)


def _moments(scenarios: Scenarios) -> tuple[Floats, Floats]:
    """Each context's means and standard deviations."""
    mean = scenarios.mean()
    squares = np.square(scenarios.values - mean[:, None])
    return mean, np.sqrt((squares * scenarios.weights).sum(axis=1))


def _level(mean: Floats, sd: Floats, direction: Floats) -> Floats:
    """What a rise is a share of. With the spread added, what hardly sells can have a peak too."""
    return np.abs(mean) + np.where(direction > 0, sd, 0)


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio
