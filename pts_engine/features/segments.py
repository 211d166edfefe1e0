"""Groups of rows that a report can name, such as those of one store."""

from collections.abc import Iterator

import numpy as np

from pts_engine.features.calendar import WEEKDAYS
from pts_engine.features.encoding import Encoder
from pts_engine.features.reader import Grouping, Reader
from pts_engine.rows import KINDS, Rows
from pts_engine.support.arrays import Floats


def segments(reader: Reader, rows: Rows) -> list[Grouping]:
    """Each one's names are conditions, such as `store is north`."""
    if rows.series is None:
        return list(_by_covariates(reader.encoder, rows.features))
    keys = reader.breakdown(rows).keys.items()
    return [
        *(Grouping(codes, [f"{key} is {each}" for each in names]) for key, (codes, names) in keys),
        Grouping(rows.kinds, [f"the series is {kind}" for kind in KINDS]),
    ]


def _by_covariates(encoder: Encoder, features: Floats) -> Iterator[Grouping]:
    start = 0
    for each in encoder.covariates:
        block, name = features[:, start : (start := start + len(each.features))], each.column.name
        parts = [feature.part for feature in each.features]
        if each.levels:
            codes = block[:, : len(each.levels)] @ np.arange(1, len(each.levels) + 1)
            conditions = [f"is {level}" for level in ("rare or missing", *each.levels)]
        elif "day_of_week" in parts:
            codes, conditions = (
                block[:, parts.index("day_of_week")],
                [f"is a {d}" for d in WEEKDAYS],
            )
        elif each.column.type == "boolean":
            codes, conditions = block[:, 0].round(), ["is no", "is yes"]
        elif each.column.type == "number":
            codes, conditions = _by_size(block[:, 0])
        else:
            continue
        yield Grouping(codes.astype(np.int64), [f"{name} {text}" for text in conditions])


def _by_size(values: Floats) -> tuple[Floats, list[str]]:
    """By its value if it has few, and else by its half."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= len(WEEKDAYS):
        return codes.astype(float), [f"is {value:.10g}" for value in distinct]
    middle = float(f"{np.median(values):.4g}")
    return (values > middle).astype(float), [f"is at most {middle:.10g}", f"is above {middle:.10g}"]
