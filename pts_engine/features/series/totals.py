"""Makes one record for each series and period, and says what that changed."""

from dataclasses import replace

import numpy as np

from pts_engine.errors import InputError
from pts_engine.features.records import Layout, Records
from pts_engine.features.returns import net_returns
from pts_engine.features.series.span import Span
from pts_engine.features.series.wild import without_implausible
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.tables.part_names import repeats_advice


def per_period(records: Records, layout: Layout, span: Span | None = None) -> Records:
    """The totals by series and period, sorted by both. `span` is that of the whole table."""
    if len(records):
        span = span or Span.of_records(records, layout)
        records = _without_strays(records, layout, span)
    if span is None or not len(records):
        return records
    records = without_implausible(records, layout)
    records = records.take(np.lexsort((records.times, number_rows(records.keys)[1])))
    new_series = np.append(True, (np.diff(records.keys, axis=0) != 0).any(axis=1))
    new_period = new_series | np.append(True, np.diff(records.periods) != 0)
    if layout.repeated == "error":
        distinct = new_period
        if layout.margins:
            distinct = new_series | np.append(True, records.times[1:] != records.times[:-1])
        _require_distinct(records, layout, distinct)
    if not new_period.all():
        records = added_up(records, layout, np.flatnonzero(new_period))
    if span.incomplete:
        names = [layout.period.text(each) for each in sorted(span.incomplete)]
        records = records.take(~np.isin(records.periods, span.incomplete)).warned(
            f"The rows cover only part of the {layout.period.name} of {' and of '.join(names)}, "
            "so that is left out."
        )
    return _without_returns(records, layout) if layout.never_negative else records


def lives(records: Records) -> tuple[Ints, Ints, Ints]:
    """Each series' keys, and the first and the last period in which it has an outcome."""
    known = records.take(records.informative)
    some, series = number_rows(known.keys)
    first, last = known.periods[some], known.periods[some]
    np.minimum.at(first, series, known.periods)
    np.maximum.at(last, series, known.periods)
    return known.keys[some], first, last


def without_gaps(records: Records, keys: Ints, first: Ints, last: Ints, outcome: float) -> Records:
    """Adds a record with this outcome wherever a series has none between its first and last period.

    Its covariates must not give it away. So it has those that all rows of its period share, or else
    those of the series' previous row.
    """
    lengths = np.maximum(last - first + 1, 0)
    series = np.repeat(np.arange(len(keys)), lengths)
    periods = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths - first, lengths)
    owners = number_rows(np.vstack([keys, records.keys]))[1]
    start = min(records.periods.min(), first.min())
    width = max(records.periods.max(), last.max()) - start + 1
    have = owners[len(keys) :] * width + records.periods - start
    wanted = owners[series] * width + periods - start
    lacking = ~np.isin(wanted, have)
    if not lacking.any():
        return records

    ranked = np.argsort(have)
    before = ranked[np.maximum(np.searchsorted(have, wanted[lacking], sorter=ranked) - 1, 0)]
    models, periods = records.take(before), periods[lacking]
    same_series = have[before] // width == wanted[lacking] // width
    covariates = np.where(same_series[:, None], models.covariates, np.nan)
    for at, column in enumerate(records.covariates.T):
        by_period = np.full(width, np.nan)
        by_period[records.periods - start] = column
        if np.array_equal(by_period[records.periods - start], column, equal_nan=True):
            shared = by_period[periods - start]
            covariates[:, at] = np.where(np.isnan(shared), covariates[:, at], shared)
    added = replace(
        models,
        keys=keys[series[lacking]],
        periods=periods,
        outcomes=np.full_like(models.outcomes, outcome),
        sold_out=np.zeros(len(periods), bool),
        covariates=covariates,
    )
    return records.followed_by(added)


def _require_distinct(records: Records, layout: Layout, distinct: Bools) -> None:
    for row in np.flatnonzero(~distinct)[:1]:
        names = [each.column.name for each in layout.covariates]
        advice = repeats_advice(
            layout.time.column.name, names, layout.period, records.times[~distinct]
        )
        raise InputError(
            f"Rows {records.row_numbers[row - 1]} and {records.row_numbers[row]} are both about "
            f"{layout.describe(records, int(row))}. {advice}"
        )


def _without_strays(records: Records, layout: Layout, span: Span) -> Records:
    stray = (records.periods < span.first) | (records.periods > span.last)
    if not stray.any():
        return records
    row, others = int(stray.argmax()), f" So are {stray.sum() - 1:,} more." * int(stray.sum() > 1)
    return records.take(~stray).warned(
        f"Row {records.row_numbers[row]}, column {layout.time.column.name!r} is "
        f"{layout.period.text(int(records.periods[row]))}, far from all other rows, so it is left "
        f"out.{others}"
    )


def added_up(records: Records, layout: Layout, starts: Ints) -> Records:
    """Outcomes and their forecasts add up, numbers average, and a category is the last row's."""

    def totals(values: Floats) -> tuple[Floats, Floats]:
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
        sums = np.add.reduceat(np.nan_to_num(values), starts)
        return np.where(counts > 0, sums, np.nan), counts

    last = records.take(np.append(starts[1:], len(records)) - 1)
    sums, counts = totals(records.covariates)
    counts[:, len(layout.encoder.covariates) :] = 1
    labelled = [each.column.type == "category" for each in layout.covariates]
    return replace(
        last,
        outcomes=totals(records.outcomes)[0],
        sold_out=np.logical_or.reduceat(records.sold_out, starts),
        covariates=np.where(labelled, last.covariates, sums / np.maximum(counts, 1)),
    )


def _without_returns(records: Records, layout: Layout) -> Records:
    if not (negative := records.outcomes < 0).any():
        return records
    # A history may be a few rows, too few to judge the sign of each column on its own.
    names, pooled = [each.name for each in layout.outcomes], layout.trained is not None
    outcomes, said = net_returns(records.outcomes, negative, names, records.row_numbers, pooled)
    return replace(records, outcomes=outcomes, warnings=(*records.warnings, *said))
