"""What a policy's scenarios say of each outcome."""

from collections.abc import Sequence

import numpy as np

from pts_engine.problems.program import Domains
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record

LEVELS = np.array([0.1, 0.5, 0.9])


@record
class Outlook:
    """What a policy assumed of one outcome: its mean, and its 10%, 50% and 90% quantiles."""

    mean: float
    p10: float
    p50: float
    p90: float


def summarise(scenarios: Scenarios, domains: Domains, count: int) -> Floats:
    """(contexts, outcomes, the fields of `Outlook`), for the first `count` outcomes."""
    within = Scenarios(domains.project(scenarios.values)[:, :, :count], scenarios.weights)
    return np.dstack([within.mean(), within.quantiles(LEVELS).swapaxes(1, 2)])


def outlooks(names: Sequence[str], summaries: Floats) -> list[dict[str, Outlook]]:
    return [
        {name: Outlook(*figures) for name, figures in zip(names, row, strict=True)}
        for row in summaries.tolist()
    ]
