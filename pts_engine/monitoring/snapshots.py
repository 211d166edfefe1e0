"""What a model has learned from its actuals, in a form that is far quicker to read than those."""

import zlib
from dataclasses import replace

import numpy as np

from pts_engine.errors import ArtifactError
from pts_engine.features.series.panel import BY_PERIOD, Panel
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.storage import artifact


def snapshot_of(model: MetaPolicy, trained: MetaPolicy) -> bytes:
    """The model's panel, from the first period in which it differs from the trained one's."""
    panel, base = (decider_of(each).series_reader.state.panel for each in (model, trained))
    series = np.arange(len(panel.keys))
    changed = (at for at in range(base.first, base.stop) if not _agree(panel, base, at))
    first = panel.first if panel.first < base.first else next(changed, base.stop)
    return zlib.compress(artifact.dump(panel.take(series, first, panel.stop)), 1)


def restored(trained: MetaPolicy, snapshot: bytes) -> MetaPolicy:
    """Raises ArtifactError if the snapshot is damaged."""
    decider = decider_of(trained)
    state = decider.series_reader.state
    try:
        end: Panel = artifact.load(zlib.decompress(snapshot))
    except zlib.error as error:
        raise ArtifactError(f"The snapshot is damaged: {error}") from None
    named = replace(state.panel, labels=end.labels, keys=end.keys)
    panel = named.take(np.arange(len(end.keys)), min(named.first, end.first), end.stop)
    for name in BY_PERIOD:
        getattr(panel, name)[:, end.first - panel.first :] = getattr(end, name)
    return MetaPolicy(decider.knowing(replace(state, panel=panel)), trained.method, trained.report)


def _agree(panel: Panel, base: Panel, period: int) -> bool:
    series = np.arange(len(panel.keys))
    ours, theirs = (
        each.take(series, period, period + 1) for each in (panel, replace(base, keys=panel.keys))
    )
    return all(
        np.array_equal(getattr(ours, name), getattr(theirs, name), equal_nan=True)
        for name in BY_PERIOD
    )
