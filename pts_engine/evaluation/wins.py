"""Finds the stores, products or conditions in which one way of deciding clearly beats another."""

from collections.abc import Sequence

import numpy as np

from pts_engine.evaluation.estimates import estimate
from pts_engine.evaluation.report import Win
from pts_engine.features.reader import Grouping
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.uncertainty import Timing, blocks_of

MOST_LABELS, MOST_WINS = 200, 3
"""Among more labels none has rows enough to stand out, and a reader takes in only a few."""
FALSE_ALARMS = 0.025
"""The chance that noise alone shows a win anywhere."""


def wins(
    savings: Floats, against: str, segments: Sequence[Grouping], timing: Timing, noise: float
) -> list[Win]:
    """The largest clear wins of the one grouping in which those are most concentrated."""
    blocks = blocks_of(len(savings), timing)
    segments = [each for each in segments if 1 < len(np.unique(each.codes)) <= MOST_LABELS]
    level = FALSE_ALARMS / max(sum(len(np.unique(each.codes)) for each in segments), 1)
    found: list[Win] = []
    most = 0.0
    for codes, names in segments:
        totals, counts = np.bincount(codes, savings), np.bincount(codes)
        clear = np.flatnonzero(_clear(savings - noise, codes, blocks, level))
        clear = clear[np.argsort(-totals[clear], kind="stable")]
        if (weight := float((totals[clear] ** 2 / counts[clear]).sum())) > most:
            most, found = weight, []
            for code in clear[:MOST_WINS].tolist():
                rows = codes == code
                saving = estimate(
                    savings[rows], timing if isinstance(timing, bool) else timing[rows]
                )
                found.append(
                    Win(where=names[code], share=rows.mean(), against=against, saving=saving)
                )
    return found


def _clear(savings: Floats, codes: Ints, blocks: Ints, level: float) -> np.ndarray:
    """For each label, a one-sided t test on its totals in the blocks that have it."""
    from scipy.special import stdtrit

    shape = int(codes.max()) + 1, int(blocks.max()) + 1
    cells = codes * shape[1] + blocks
    totals = np.bincount(cells, savings, shape[0] * shape[1]).reshape(shape)
    seen = np.bincount(cells, minlength=totals.size).reshape(shape) > 0
    counts = np.maximum(seen.sum(axis=1), 1)
    means, freedom = totals.sum(axis=1) / counts, np.maximum(counts - 1, 1)
    errors = np.sqrt((seen * (totals - means[:, None]) ** 2).sum(axis=1) / freedom / counts)
    return np.asarray((counts > 2) & (means > stdtrit(freedom, 1 - level) * errors))
