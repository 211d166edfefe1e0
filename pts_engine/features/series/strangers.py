"""Holds the series of a table against those that a model knows."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from pts_engine.errors import listing
from pts_engine.features.labels import Labels
from pts_engine.features.series.items import NAMED, Keyed, Named
from pts_engine.support.arrays import Bools, Ints, number_rows
from pts_engine.tables.matching import Stranger, fold

LISTED = 20
"""The search for the nearest key takes a few milliseconds for each thousand labels."""


class RollCall(NamedTuple):
    known: Bools
    """By row."""
    unknown: list[Stranger]
    missing: list[dict[str, str]]
    warnings: list[str]


def roll_call(names: Sequence[str], sent: Keyed, known: Keyed, usual: Bools | None) -> RollCall:
    """Both have the keys of these `names`. Of the `known` series, the `usual` ones are expected."""
    codes = recoded(sent, known.labels)
    series = number_rows(np.vstack([known.keys, codes]) + 1)[1]
    theirs, ours = series[: len(known.keys)], series[len(known.keys) :]
    found = np.isin(ours, theirs)
    new = np.flatnonzero(~found)[number_rows(sent.keys[~found])[0]]
    absent = np.flatnonzero(~np.isin(theirs, ours) & (False if usual is None else usual))
    absent = absent[number_rows(known.keys[absent])[0]]
    unknown = [
        _stranger(_keys(names, sent, row), codes[row], known) for row in new[:LISTED].tolist()
    ]
    missing, warnings = [_keys(names, known, row) for row in absent[:LISTED].tolist()], []
    if unknown:
        examples = "; ".join(
            repr(_name(each.keys)) + (f", like {_name(each.nearest)!r}" if each.nearest else "")
            for each in unknown[:NAMED]
        )
        warnings.append(f"The model does not know {len(new):,} of these series: {examples}.")
    if missing:
        examples = listing(map(_name, missing[:NAMED]))
        warnings.append(f"The table lacks {len(absent):,} of the usual series, such as {examples}.")
    return RollCall(found, unknown, missing, warnings)


def recoded(series: Keyed, labels: Sequence[Sequence[str]]) -> Ints:
    """Its keys as places among these labels, or -1."""
    codes = series.keys.copy()
    for at, (ours, theirs) in enumerate(zip(series.labels, labels, strict=True)):
        codes[:, at] = np.array([*map(Labels(theirs).place_of, ours)], np.int64)[codes[:, at]]
    return codes


def only(series: Keyed, places: Sequence[int]) -> Named:
    return Named(series.keys[:, list(places)], tuple(series.labels[at] for at in places))


def _keys(names: Sequence[str], series: Keyed, row: int) -> dict[str, str]:
    return {name: series.labels[at][series.keys[row, at]] for at, name in enumerate(names)}


def _stranger(keys: dict[str, str], codes: Ints, known: Keyed) -> Stranger:
    nearest = dict(keys)
    for (name, label), code, labels in zip(keys.items(), codes, known.labels, strict=True):
        if code < 0:
            spelt = {fold(each): each for each in labels}
            if not (close := get_close_matches(fold(label), spelt, 1)):
                return Stranger(keys, None)
            nearest[name] = spelt[close[0]]
    return Stranger(keys, None if nearest == keys else nearest)


def _name(keys: dict[str, str]) -> str:
    return " / ".join(keys.values())
