"""Columns as programs write them, which Arrow reads whole: `-1234.5`, or `2024-03-31 13:00`.

It is a shortcut. Tests hold its values equal to those of reading each cell.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pts_engine.support.specification import LARGEST_NUMBER

TRIAL_CELLS = 100
"""Enough to rule out most wrong types, at next to no cost to the right one."""

_BOUNDS = {
    pa.float64(): (-LARGEST_NUMBER, LARGEST_NUMBER),
    pa.timestamp("us"): (np.datetime64("1000-01-01"), np.datetime64("9999-12-31")),
}


def plain_values(series: "pd.Series[Any]") -> "pd.Series[Any] | None":
    """The numbers or dates, if every cell is such a text or is empty, and not all are empty."""
    if series.dtype != "str":
        return None
    texts = pa.chunked_array(pa.array(series))
    for kind, (lowest, highest) in _BOUNDS.items():
        try:
            _cast(texts[:TRIAL_CELLS], kind)  # A cast that fails in every cell is slow.
            values = _cast(texts, kind)
        except pa.ArrowInvalid:
            continue
        array = values.to_numpy()
        present = values.drop_null().to_numpy() if values.null_count else array
        # The text `nan` fails both comparisons.
        if len(present) and lowest <= present.min() and present.max() <= highest:
            return pd.Series(array, copy=not array.flags.writeable)
    return None


def _cast(texts: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    try:
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return pc.if_else(pc.equal(texts, ""), None, texts).cast(kind)
