"""How often outcomes fall between the p10 and the p90 that came with their decisions."""

from dataclasses import replace

import numpy as np

from pts_engine.deciding.routing import Routing
from pts_engine.evaluation.report import Coverage
from pts_engine.problems.program import Domains
from pts_engine.rows import KINDS, Rows
from pts_engine.scenarios import Scenarios
from pts_engine.support.arrays import Floats, places_by_value, thinned

LOW, HIGH = 0.1, 0.9
MOST_OUTCOMES = 6000
"""Of each kind of series. They give a share to within a point."""


def covered(routing: Routing, domains: Domains) -> Floats:
    """For a sample of the rows, the share of their outcomes in the range; NaN for the others."""
    rows, random = routing.rows.first_periods(), np.random.default_rng(0)
    count, found = rows.outcomes.shape[1], np.full(len(rows), np.nan)
    kinds = np.zeros(len(rows), np.int64) if rows.series is None else rows.kinds
    for kind in places_by_value(kinds):
        kind = kind[thinned(len(kind), MOST_OUTCOMES // count + 1, random)]
        for alike in places_by_value(routing.chosen[kind]):
            some = replace(routing, rows=rows).take(kind[alike])
            given = some.scenarios()
            values = domains.take(slice(count)).project(given.values[:, :, :count])
            inside = within_range(Scenarios(values, given.weights), some.rows.outcomes)
            found[kind[alike]] = inside.mean(axis=1)
    return found


def within_range(scenarios: Scenarios, outcomes: Floats) -> Floats:
    """(rows, outcomes). An outcome on an end of the range, as whole numbers often are, counts by
    the part of its chance that lies inside (Czado, Gneiting and Held, 2009)."""
    below, up_to = (
        (scenarios.weights * side(scenarios.values, outcomes[:, None])).sum(axis=1).round(9)
        for side in (np.less, np.less_equal)
    )
    inside = (up_to.clip(LOW, HIGH) - below.clip(LOW, HIGH)) / np.maximum(up_to - below, 1e-9)
    return np.asarray(np.where(up_to > below, inside, (below >= LOW) & (below < HIGH)))


def coverage_figures(shares: Floats, rows: Rows) -> list[Coverage]:
    """`shares` are as `covered` gives them."""
    known = ~np.isnan(shares)
    if rows.series is None:
        groups = {"all": known}
    else:
        groups = {name: known & (rows.kinds == at) for at, name in enumerate(KINDS)}
    return [
        Coverage(kind=name, rows=int(each.sum()), share=shares[each].mean())
        for name, each in groups.items()
        if each.any()
    ]
