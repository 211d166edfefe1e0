"""The part of a model that is arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pts_engine.features.encoding import Encoder
from pts_engine.features.series.reader import SeriesState
from pts_engine.policies.protocol import FittedPolicy
from pts_engine.policies.series.paths import LinePolicy
from pts_engine.problems.program import Program
from pts_engine.selection.vote import Vote
from pts_engine.solving.bases import Bases
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints


@storable("fitted")
@dataclass(frozen=True)
class Fitted:
    """Artifacts store it. Code outside the engine goes through `MetaPolicy`."""

    program: Program
    bases: Bases | None
    encoder: Encoder
    policies: dict[str, FittedPolicy]
    vote: Vote
    baseline: FittedPolicy
    """SAA, which backtests compare with even if the library lacks it."""
    examples: Floats
    """The features of a few training rows, as far as the vote sees them."""
    reshaping: dict[str, Any] | None = None
    """The options that reshaped the training file."""
    series: SeriesState | None = None
    """With it, `encoder` only names the features of the vote."""
    rule: FittedPolicy | float | None = None
    """The planner's rule: the seasonal mean, or for replenishment the cover of order-up-to."""
    referee: LinePolicy | None = None
    """Estimates the demand of sold-out rows, for every policy alike."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns that hold what is uncertain."""
        if self.series:
            return tuple(column.name for column in self.series.featurizer.layout.outcomes)
        return self.program.outcomes.names

    def vote_on(self, features: Floats) -> tuple[Ints, Ints]:
        """Each context's winning policy, and its votes by policy."""
        return self.vote.predict(self.vote_features(features))

    def vote_features(self, features: Floats) -> Floats:
        return (
            np.ascontiguousarray(features[:, : self.examples.shape[1]]) if self.series else features
        )
