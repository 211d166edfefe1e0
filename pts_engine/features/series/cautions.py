"""Warnings for decisions that rest on little."""

from collections.abc import Iterator

import numpy as np

from pts_engine.errors import listing
from pts_engine.features.inputs import Notice
from pts_engine.features.outliers import WILD
from pts_engine.features.parameters import stock_columns
from pts_engine.features.series import lags
from pts_engine.features.series.absences import gap_notices
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.panel import Past
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows

FEW_PERIODS = 8
"""With fewer outcomes, the mean of a series is uncertain by over a third of their spread."""
NEARLY_ALWAYS = 0.75
"""If this share sold out, the sales no longer show even the median of the demand."""
UNLIKELY = 0.01
"""A pause is flagged if its item would make one so long less often than this."""
_PHASES = {"hour": "hour of the day", "day": "day of the week", "month": "month of the year"}


def cautions(
    featurizer: Featurizer, horizon: int, past: Past, places: Ints, rows: Rows, facts: Floats
) -> Iterator[Notice]:
    """`places` are the rows' in the panel, and `facts` those of each one's first point."""
    period = featurizer.layout.period
    age, sold_out = (rows.feature(lags.STATE[at])[:, 0] for at in (lags.AGE, lags.SOLD_OUT))
    origins = facts[:, lags.ORIGIN].astype(int)
    new = origins < 0
    yield Notice(
        np.flatnonzero(new),
        "No earlier outcome of this series is known, so the decision rests on the other series. "
        "If it is not new, check the spelling of its keys, or send its history.",
    )
    ages = np.where(facts[:, lags.SCALE] > 0, age, FEW_PERIODS)
    for count in np.unique(ages[~new & (ages < FEW_PERIODS)]):
        yield Notice(
            np.flatnonzero(~new & (ages == count)),
            f"The decision rests on only {count:.0f} earlier outcome{'s' * int(count != 1)} of "
            "this series.",
        )
    if (stale := ~new & (facts[:, lags.MISSED] >= horizon)).any() and rows.periods is not None:
        latest, missed = _unreported(past, places[:, 0], rows.periods, facts, stale)
        stale &= missed >= horizon
        for known in np.unique(latest[stale]).tolist():
            yield Notice(
                np.flatnonzero(stale & (latest == known)),
                f"The latest known outcome of this series is that of {period.text(known)}, and "
                f"the model was trained to look {horizon} {period.name}{'s' * (horizon > 1)} "
                "ahead. Send the later outcomes as history, or train with a longer series.horizon.",
            )
    yield Notice(
        np.flatnonzero(sold_out >= NEARLY_ALWAYS),
        "This series has nearly always sold out of late, so its sales cannot show how high demand "
        "goes. The decision assumes that demand is higher, to find out.",
    )
    phase = _PHASES.get(period.name, "time of the season")
    yield Notice(
        np.flatnonzero(facts[:, lags.CLOSED] > 0),
        f"This series has no recent outcome for this {phase}, as if it were closed then. The "
        "decision is that for its other periods.",
    )
    yield from gap_notices(featurizer.layout, featurizer.rhythm.recent, past, places[:, 0], origins)
    yield from _lone_peaks(featurizer, past, places, origins)
    if rows.periods is not None and (rows.problem.carries_stock or stock_columns(rows.problem)):
        lines = number_rows(np.column_stack([places[:, 0], rows.periods - rows.periods.min()]))[1]
        yield Notice(
            np.flatnonzero(np.bincount(lines)[lines] > 1),
            "Another row is about the same series and period, and each is ordered for as if it "
            "were alone. If they are lots of one item, add up their stock, or send them as the "
            "table stock.",
        )
    if rows.problem.carries_stock and rows.periods is not None:
        yield from _unsold(period.name, past, places[:, 0], origins)
        yield from _unknown_covariates(featurizer, past, places[:, 0], rows.periods, origins)


def _unreported(
    past: Past, series: Ints, periods: Ints, facts: Floats, stale: Bools
) -> tuple[Ints, Floats]:
    """Each row's latest period with known sales, and how many since should have them. An empty
    shelf tells nothing of demand, so a forecast looks past it; but its sales have been sent."""
    panel, missed = past.panel, facts[:, lags.MISSED].copy()
    latest, columns = (
        panel.first + facts[:, lags.ORIGIN].astype(int),
        np.arange(panel.first, panel.stop),
    )
    empty = panel.sold_out[np.searchsorted(past.series, series[stale])]
    empty &= (latest[stale, None] < columns) & (columns < periods[stale, None])
    latest[stale] = np.where(empty, columns, latest[stale, None]).max(axis=1)
    missed[stale] -= empty.sum(axis=1)
    return latest, np.minimum(missed, periods - latest - 1)


def _unsold(period: str, past: Past, series: Ints, origins: Ints) -> Iterator[Notice]:
    """Stock that never sells again is lost whole, which no holding cost shows."""
    sales = past.panel.sales[np.searchsorted(past.series, series)]
    seen = ~np.isnan(sales) & (np.arange(sales.shape[1]) <= origins[:, None])
    sold, known = seen & (sales > 0), seen.sum(axis=1)
    since = (seen & ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)
    selling = (seen & np.logical_or.accumulate(sold, axis=1)).sum(axis=1) - since
    by_chance = (1 - sold.sum(axis=1) / (selling + 2)) ** since
    counts = seen.cumsum(axis=1)
    latest = np.maximum.accumulate(counts * sold, axis=1)[:, :-1]
    # An item that has come back from a pause about as long is taken to be out of season.
    paused = ((counts[:, 1:] - latest) * (sold[:, 1:] & (latest > 0))).max(axis=1, initial=0)
    never = ~sold.any(axis=1)
    stopped = (by_chance < UNLIKELY) & (since >= FEW_PERIODS) & (since > 1.1 * paused)
    for count in np.unique(known[never & (known > 0)]).tolist():
        yield Notice(
            np.flatnonzero(never & (known == count)),
            f"This item has never sold in the {count:,} {period}{'s' * (count > 1)} that the "
            "model remembers. Any order rests on the other series, so check that it is wanted.",
        )
    for count in np.unique(since[stopped]).tolist():
        yield Notice(
            np.flatnonzero(stopped & (since == count)),
            f"This item seems to have stopped selling: it has sold nothing for {count:,} "
            f"{period}s. Check that it is still wanted.",
        )


def _lone_peaks(
    featurizer: Featurizer, past: Past, places: Ints, origins: Ints
) -> Iterator[Notice]:
    """Recent outcomes that `track` has cut down, and that training has not judged."""
    panel, layout = past.panel, featurizer.layout
    start = layout.trained[1] + 1 - panel.first if layout.trained else 0
    if not (back := min(origins.max() + 1 - start, featurizer.rhythm.recent)) > 0:
        return
    columns = np.maximum(origins[:, None] - np.arange(back), start)[:, None]
    members = np.searchsorted(past.series, places)[:, :, None]
    sales, demand = panel.sales[members, columns], panel.demand[members, columns]
    cut = (sales > WILD * demand) & (demand > 0) & (columns <= origins[:, None, None])
    for row, outcome in np.argwhere(cut.any(axis=2)).tolist():
        at = row, outcome, int(cut[row, outcome].argmax())
        yield Notice(
            np.array([row]),
            f"Column {layout.outcomes[outcome].name!r} is {sales[at]:.15g} for "
            f"{layout.period.text(panel.first + int(columns[row, 0, at[2]]))}, far above this "
            f"series' other values, so it counts as {demand[at]:.3g}. Correct it if it is wrong.",
        )


def _unknown_covariates(
    featurizer: Featurizer, past: Past, series: Ints, periods: Ints, origins: Ints
) -> Iterator[Notice]:
    """Of the period after a row's own, which its path of demand runs through."""
    values, members = past.panel.covariates, np.searchsorted(past.series, series)[:, None]
    recent = values[members, np.maximum(origins[:, None] - np.arange(featurizer.rhythm.recent), 0)]
    varies = np.fmax.reduce(recent, axis=1) > np.fmin.reduce(recent, axis=1)
    coming = periods[:, None] - past.panel.first + np.arange(1, 3)
    inside = (coming >= 0) & (coming < values.shape[1])
    known = (~np.isnan(values[members, np.where(inside, coming, 0)]) & inside[:, :, None]).any(
        axis=1
    )
    covariates = featurizer.layout.encoder.covariates
    if len(
        rows := np.flatnonzero((lacking := (varies & ~known)[:, : len(covariates)]).any(axis=1))
    ):
        names = [covariates[at].column.name for at in np.flatnonzero(lacking.any(axis=0))]
        yield Notice(
            rows,
            f"The coming periods are taken to have their usual {listing(names)}. To plan for a "
            "change, add rows for those periods to the history, with no outcome.",
        )
