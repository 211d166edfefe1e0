"""The part of a model that is arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pts_engine.deciding.ordering import Ordering
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import Notice
from pts_engine.features.series.state import SeriesState
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.series.paths import PointPolicy
from pts_engine.problems.program import Program
from pts_engine.rows import Rows
from pts_engine.selection.vote import Vote
from pts_engine.solving.bases import Bases
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats, Ints


@storable("fitted")
@dataclass(frozen=True)
class Fitted:
    """Artifacts store it."""

    program: Program
    bases: Bases | None
    encoder: Encoder
    """Of the features that the vote sees."""
    policies: dict[str, Forecaster]
    vote: Vote
    baseline: Forecaster
    """SAA, which backtests compare with even if the library lacks it."""
    examples: Floats
    """The features of a few training rows, as far as the vote sees them."""
    reshaping: dict[str, Any] | None = None
    """The options that reshaped the training file."""
    series: SeriesState | None = None
    rule: Forecaster | None = None
    """For series: what a planner would do."""
    demand: PointPolicy | None = None
    """Estimates the demand of sold-out rows, for every policy alike."""
    ordering: Ordering | None = None
    """For stock. Models of release 0.2.0 have none, and always order by their first optimizer."""
    forecasts: dict[str, int] = field(default_factory=dict)
    """For each outside forecast's policy: the feature that says whether a row has the forecast."""
    ranking: tuple[int, ...] = ()
    """The places of the policies, the cheapest on held-out rows first."""

    def choose(self, rows: Rows, forced: int | None = None) -> tuple[Ints, Ints, list[Notice]]:
        """Each row's policy and its votes. A row that lacks the outside forecast of its policy goes
        to the next by votes, and then by `ranking`, with a notice."""
        chosen, votes = self.vote.predict(vote_features(rows, self.encoder))
        if forced is not None:
            chosen[:] = forced
        if not self.forecasts or not len(rows):
            return chosen, votes, []
        names, able = list(self.policies), np.ones(votes.shape, bool)
        for name, feature in self.forecasts.items():
            able[:, names.index(name)] = rows.has(feature)
        ranking, lacks = np.array(self.ranking), ~able[np.arange(len(rows)), chosen]
        following = ranking[np.where(able, votes, -1)[:, ranking].argmax(axis=1)]
        following = np.where(able.any(axis=1), following, chosen)
        notices = [
            Notice(
                np.flatnonzero(lacks & (chosen == wanted) & (following == used)),
                f"The forecast {names[wanted]!r} is missing, so the decision is that of "
                f"{names[used] if used != wanted else 'saa'}.",
            )
            for wanted, used in np.unique(np.column_stack([chosen, following])[lacks], axis=0)
        ]
        return np.where(lacks, following, chosen), votes, notices


def vote_features(rows: Rows, encoder: Encoder) -> Floats:
    """A plain row's covariates; and for series, some features of its first point."""
    features = rows.features if rows.series is None else rows.features[:, 0]
    if not encoder.places:
        return np.ascontiguousarray(features[:, : len(encoder.names)])
    return np.column_stack(
        [
            features[:, [at]] == np.arange(len(each.levels)) if each.levels else features[:, at]
            for each, at in zip(encoder.covariates, encoder.places, strict=True)
        ]
    )
