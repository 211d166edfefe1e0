"""A few series of a table, as training would understand them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pts_engine.features.inputs import as_columns
from pts_engine.features.series.settings import Series
from pts_engine.features.series.totals import per_period
from pts_engine.problems.newsvendor import Item, Newsvendor
from pts_engine.support.arrays import number_rows
from pts_engine.tables.table import Table
from pts_engine.training.series.layout import find_layout, with_times

SHOWN, PERIODS = 3, 120
"""A large, a middling and a small series, over enough periods to show a pattern."""


class Sample(NamedTuple):
    name: str
    periods: list[str]
    sales: list[float | None]
    sold_out: list[bool]


class Preview(NamedTuple):
    series: int
    unit: str
    first: str
    last: str
    samples: list[Sample]
    """From a large series to a small one."""
    warnings: list[str]


def preview(table: Table, outcomes: Sequence[str], series: Series, time: str) -> Preview | None:
    problem = Newsvendor(items=[Item(outcome=name, price=1, cost=1) for name in outcomes])
    layout, _ = find_layout(table, problem, outcomes, True, series, [], time)
    layout = with_times(layout, layout.read(as_columns(table), with_outcomes=True).times, series)
    records = per_period(layout.read(as_columns(table), with_outcomes=True), layout)
    if not len(records):
        return None
    first, numbers = number_rows(records.keys)
    sizes = np.array([np.bincount(numbers, np.nan_to_num(each)) for each in records.outcomes.T])
    ranked, text = np.argsort(-sizes.ravel(), kind="stable"), layout.period.text
    last, samples = int(records.periods.max()), []
    start = max(int(records.periods.min()), last - PERIODS + 1)
    for place in np.unique(np.arange(SHOWN) * len(ranked) // SHOWN):
        outcome, number = divmod(int(ranked[place]), len(first))
        shown = records.take((numbers == number) & (records.periods >= start))
        sales = np.full(last - start + 1, 0 if series.absent == "zero" else np.nan)
        flags = np.zeros(len(sales), bool)
        sales[shown.periods - start], flags[shown.periods - start] = (
            shown.outcomes[:, outcome],
            shown.sold_out,
        )
        labels = [
            n[code] for n, code in zip(records.labels, records.keys[first[number]], strict=True)
        ]
        name = " / ".join(labels + [outcomes[outcome]] * (len(outcomes) > 1 or not labels))
        known = [None if np.isnan(each) else each for each in sales.tolist()]
        samples.append(Sample(name, list(map(text, range(start, last + 1))), known, flags.tolist()))
    span = text(int(records.periods.min())), text(last)
    return Preview(sizes.size, layout.period.name, *span, samples, list(records.warnings))
