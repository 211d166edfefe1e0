"""Works out how a table of series is laid out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pts_engine.errors import InputError, listing
from pts_engine.features.covariates import Covariate
from pts_engine.features.encoding import Encoder
from pts_engine.features.inputs import as_columns
from pts_engine.features.records import Layout
from pts_engine.features.series.anniversaries import Anniversaries
from pts_engine.features.series.featurizer import HOLIDAY, Featurizer, calendar_for, rhythm_for
from pts_engine.features.series.parts import Survey
from pts_engine.features.series.settings import Series
from pts_engine.features.series.span import Span, margins_of
from pts_engine.features.series.totals import per_period
from pts_engine.problems import Problem
from pts_engine.support.specification import require_distinct
from pts_engine.support.spool import Parcel
from pts_engine.tables.part_names import date_parts_advice
from pts_engine.tables.periods import Period, Times
from pts_engine.tables.table import Table
from pts_engine.training.plan import choose_covariates

FEWEST_PERIODS = 5
"""Two to learn from, one for each of two folds, and one to spare for an incomplete end."""
SEASONS_TRIED = (4, 7, 12, 24)
"""The quarters, days, months and hours that numbered periods may stand for."""


def find_layout(
    table: Table,
    problem: Problem,
    outcomes: Sequence[str],
    never_negative: bool,
    series: Series,
    covariates: Sequence[str] | None,
    time_column: str | None,
) -> tuple[Layout, list[str]]:
    """As yet without its period and its covariates, whose names come second."""
    keys = tuple(table.column(name).as_key() for name in series.keys)
    field = table.field(time_column or _lone_date(table, [key.name for key in keys]))
    if field.column.type not in ("date", "number"):
        raise InputError(
            f"time_column {field.column.name!r} is a {field.column.type}. "
            + (
                date_parts_advice(column.name for column in table.columns)
                or "Name a column of dates, or of whole numbers that count periods."
            )
        )
    counted = series.repeated == "count"
    flag = table.column(series.sold_out).name if series.sold_out else None
    later = [n if counted and not table.has(n) else table.column(n).name for n in outcomes]
    later += [flag] if flag else []
    labels = [*(key.name for key in keys), field.column.name]
    require_distinct("series.keys, time_column, series.sold_out and the outcomes", labels + later)

    names = choose_covariates(table, later, covariates, problem)
    encoder, period = (
        Encoder.fit(table, []),
        Period("D" if field.column.type == "date" else "number"),
    )
    layout = Layout(
        keys, Covariate(field.column), period, tuple(map(encoder.outcome, outcomes)), encoder,
        flag, series.repeated, series.absent, never_negative,
    )  # fmt: skip
    return layout, [name for name in names if name not in labels]


def with_times(layout: Layout, times: Times, series: Series) -> Layout:
    period, margins = _period(times, series, layout.time.column.name)
    return replace(layout, period=period, margins=margins)


def featurizer_for(layout: Layout, found: Survey, season: int, holidays: str | None) -> Featurizer:
    """As far as a survey can tell. The rest takes the written outcomes."""
    periods = found.span(layout).known
    if len(periods) < FEWEST_PERIODS:
        raise InputError(
            f"Too few periods: the table has outcomes in {len(periods)} {layout.period.name}s, and "
            f"series need at least {FEWEST_PERIODS}. Add rows, or choose a shorter series.period."
        )
    rhythm, lags = rhythm_for(layout.period, season)
    labels = [*map(len, found.series.labels), len(layout.outcomes)]
    series = len(found.series) * len(layout.outcomes)
    pooled = tuple(key for key, count in enumerate(labels) if 1 < count < series)
    return Featurizer(
        layout,
        rhythm[:-1],
        lags,
        pooled,
        tuple(labels[key] for key in pooled),
        calendar_for(layout.period, int(np.ptp(periods)) + 1) + (HOLIDAY,) * bool(holidays),
        typical=1.0,
        fill=(0.0,) * len(layout.covariates),
        anniversaries=Anniversaries.of(layout.period, periods, holidays),
    )


def _lone_date(table: Table, keys: Sequence[str]) -> str:
    dates = [c.name for c in table.columns if c.type == "date" and c.name not in keys]
    if len(dates) != 1:
        found = f"has the dates {listing(dates)}" if dates else "has no column of dates"
        advice = "" if dates else date_parts_advice(column.name for column in table.columns)
        naming = "Name the column of dates or of period numbers in time_column (--time-column)."
        raise InputError(f"Series need a time, and the table {found}. {advice or naming}")
    return dates[0]


def _period(times: Times, series: Series, name: str) -> tuple[Period, tuple[float, float] | None]:
    """The period, and its margins if the rows are finer."""
    shown = Period.shown_by(times)
    if series.period is None:
        if shown is None:
            raise InputError(
                f"The times in column {name!r} keep to no period, as those of single sales do. Set "
                "series.period (--period) to the one that you order for, and they are added up."
            )
        return shown, None
    period = Period.named(series.period)
    if shown and (shown.per_year is None or shown.name == period.name):
        return shown, None
    if shown and (shown.per_year or 0) < (period.per_year or 0):
        raise InputError(
            f"series.period is {period.name}, but the times in column {name!r} lie a {shown.name} "
            "apart. Leave it out, or choose a longer one."
        )
    # Quiet hours and days make some periods start late, or end early, that are complete.
    before, after = np.quantile(margins_of(times, period), 0.75, axis=0, method="lower")
    return period, (float(before), float(after))


def season_of(table: Parcel[Table], layout: Layout, span: Span) -> int:
    """For periods with no calendar: the lag at which outcomes clearly repeat, or else 1."""
    records = per_period(layout.read(as_columns(table.open()), with_outcomes=True), layout, span)
    values, periods = records.outcomes[:, 0], records.periods

    def change(lag: int) -> float:
        same = (periods[lag:] - periods[:-lag] == lag) & (
            records.keys[lag:] == records.keys[:-lag]
        ).all(1)
        changes = np.abs(values[lag:] - values[:-lag])[same]
        return float(np.nanmean(changes)) if (~np.isnan(changes)).sum() > 2 * lag else np.nan

    ratios = {
        lag: change(lag) / (change(lag - 1) + change(lag + 1) + 1e-300) * 2 for lag in SEASONS_TRIED
    }
    clear = {lag: ratio for lag, ratio in ratios.items() if 0 < ratio < 0.85}
    return next((lag for lag in clear if clear[lag] < 1.15 * min(clear.values())), 1)
