"""From a sample of points to the histories that policies for series learn from."""

import numpy as np

from pts_engine.policies.protocol import History
from pts_engine.policies.series.censoring import draw_above, fit_demand
from pts_engine.policies.series.forecasts import LEVELS
from pts_engine.policies.series.paths import PointPolicy, Scaled
from pts_engine.rows import BASELINE, Points
from pts_engine.support.arrays import Ints, thinned
from pts_engine.support.parallel import seed_for
from pts_engine.training.series.sampling import MOST_POINTS, KnownPoints
from pts_engine.training.series.surveying import SeriesTable

MOST_FOLD_POINTS = 40_000
"""A fold's policies only have to rank as the final ones will, which takes fewer points."""
MOST_POINTS_FOR_OTHERS = 5_000
"""For the paper's policies and users' own, which may keep or search every point."""


def fit_demand_of(
    known: KnownPoints, table: SeriesTable, seed: int
) -> tuple[KnownPoints, PointPolicy | None]:
    """The points that can be learned from, with estimates where they sold out; and the forecast of
    demand that those were drawn from."""
    # A table of nothing but zeros has no scale at all, and still has to be learned from.
    if not known.informed.all() and known.informed[known.periods < table.starts[0]].sum() > 1:
        known = known.take(known.informed)
    if not table.series.sold_out:
        return known, None
    random, sales = np.random.default_rng(seed_for(seed, "sold out")), known.sales
    places, draws = thinned(len(sales), 2 * MOST_FOLD_POINTS, random), random.random(len(sales))
    history = _history(known, places, seed_for(seed, "referee"), serving=True)
    # Whole outcomes are rounded forecasts, so one that reaches 5 lay above 4.5.
    bounds = (sales[places] - table.whole / 2) / history.row_weights
    demand = Scaled(fit_demand(history, bounds, draws[places]), table.whole)
    outcomes = known.outcomes.copy()
    if (sold_out := ~np.isnan(sales)).any():
        quantiles = demand.quantiles(known.points.take(sold_out))
        outcomes[sold_out] = draw_above(quantiles, sales[sold_out], draws[sold_out])
    return known._replace(outcomes=outcomes), demand


def histories_of(known: KnownPoints, stops: Ints, seed: int, built_in: bool) -> list[History]:
    """One of the points before each of these periods. The last is for the policies that serve."""
    random, histories = np.random.default_rng(seed_for(seed, "folds")), []
    for at, count in enumerate(np.searchsorted(known.periods, stops).tolist()):
        serving = at == len(stops) - 1
        most = (
            (MOST_POINTS if serving else MOST_FOLD_POINTS) if built_in else MOST_POINTS_FOR_OTHERS
        )
        places = thinned(count, most, random)
        histories.append(_history(known, places, seed_for(seed, "history", at), serving))
    return histories


def _history(known: KnownPoints, places: Ints, seed: int, serving: bool) -> History:
    points: Points = (
        known.points if len(places) == len(known.periods) else known.points.take(places)
    )
    width = points.names.index(BASELINE) + 1
    return History(
        points.features[:, :width],
        (known.outcomes[places] / points.scales)[:, None],
        seed=seed,
        max_scenarios=len(LEVELS),
        in_time_order=True,
        weights=points.scales,
        periods=known.periods[places],
        serving=serving,
        names=points.names[:width],
        outside=points.features[:, width:] if width < len(points.names) else None,
    )
