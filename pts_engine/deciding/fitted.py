"""The part of a model that is arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pts_engine.deciding.ordering import Ordering
from pts_engine.features.encoding import Encoder
from pts_engine.features.series.state import SeriesState
from pts_engine.policies.protocol import Forecaster
from pts_engine.policies.series.paths import PointPolicy
from pts_engine.problems.program import Program
from pts_engine.rows import Rows
from pts_engine.selection.vote import Vote
from pts_engine.solving.bases import Bases
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Floats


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


def vote_features(rows: Rows, encoder: Encoder) -> Floats:
    """All of a plain row's; and for series, the first few of its first point."""
    if rows.series is None:
        return rows.features
    return np.ascontiguousarray(rows.features[:, 0, : len(encoder.names)])
