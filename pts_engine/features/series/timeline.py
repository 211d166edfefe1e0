"""What a model knows of its series, for a planner: their past, and the rows that come next."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pts_engine.features.inputs import as_columns
from pts_engine.features.series.state import SeriesState
from pts_engine.support.arrays import Bools

SEASONS_SEEN = 3
"""One or two absences may be holidays. More would be slow to follow new opening days."""


class Timeline(NamedTuple):
    periods: list[str]
    """The start of each, in order. They run on beyond those that `sales` has."""
    sales: dict[str, list[float | None]]
    """By outcome, in the periods before the row's own."""
    sold_out: list[bool]


class Upcoming(NamedTuple):
    period: str
    """The start of the first period to decide."""
    unit: str
    """Such as `day`."""
    keys: list[tuple[str, ...]]
    """Of each series that has a recent outcome."""
    dormant: int
    """How many series have none."""


def timeline(state: SeriesState, row: Mapping[str, Any], before: int, after: int) -> Timeline:
    """A row's series: at most so many periods `before` its own, and so many from its own on."""
    layout = state.featurizer.layout
    asked = layout.read(as_columns([row]), with_outcomes=False)
    named, (places,) = state.panel.locate(asked)
    period = int(asked.periods[0])
    past = named.take(places[0], period - before, period)
    start = int(np.append(~np.isnan(past.sales).all(axis=0), True).argmax())
    return Timeline(
        [layout.period.text(at) for at in range(past.first + start, period + after)],
        {
            column.name: [None if np.isnan(value) else value for value in sales[start:].tolist()]
            for column, sales in zip(layout.outcomes, past.sales, strict=True)
        },
        past.sold_out[0, start:].tolist(),
    )


def upcoming(state: SeriesState) -> Upcoming:
    panel, period = state.panel, state.featurizer.layout.period
    start, live = next_period(state)
    keys = [
        tuple(labels[code] for labels, code in zip(panel.labels, codes, strict=False))
        for codes in panel.keys[live].tolist()
    ]
    dormant = int((panel.keys[:, -1] == 0).sum()) - len(keys)
    return Upcoming(period.text(start), period.name, keys, dormant)


def next_period(state: SeriesState) -> tuple[int, Bools]:
    """The first that is yet to be decided; and which series of the panel have a recent outcome."""
    panel, rhythm = state.panel, state.featurizer.rhythm
    known = ~np.isnan(panel.sales) | panel.sold_out
    stop = int(np.flatnonzero(known.any(axis=0))[-1]) + 1
    live = (panel.keys[:, -1] == 0) & known[:, max(stop - rhythm.recent, 0) : stop].any(axis=1)
    return panel.first + stop + closed_after(state, stop), live


def closed_after(state: SeriesState, stop: int) -> int:
    """How many periods from this column of the panel on never have an outcome, as a closed Sunday
    has none. Where absent rows are zeros, it has no sales while the other days all have some."""
    panel, season = state.panel, state.featurizer.rhythm.season
    # A season with no upload at all shows nothing of the opening days.
    seasons = (slice(end - season, end) for end in range(stop, season - 1, -season))
    heard = (each for each in seasons if not np.isnan(panel.sales[:, each]).all())
    if len(kept := [*islice(heard, SEASONS_SEEN)]) < SEASONS_SEEN:
        return 0
    recent = np.r_[tuple(kept)]
    is_open = (~np.isnan(panel.sales[:, recent]) | panel.sold_out[:, recent]).any(axis=0)
    sold = np.nansum(panel.sales[:, recent], axis=0) > 0
    if state.featurizer.layout.absent == "zero" and sold.mean() > 0.7:
        is_open = sold
    return int(is_open.reshape(-1, season).any(axis=0).argmax())
