"""Which series and periods an upload of actuals has, against those that were expected."""

from collections.abc import Sequence

import numpy as np

from pts_engine.features.records import Records
from pts_engine.features.series.items import Named
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.strangers import RollCall, roll_call
from pts_engine.features.series.timeline import next_period
from pts_engine.monitoring.spec import series_name
from pts_engine.support.arrays import Bools

Latest = Sequence[tuple[str, int]]
"""The series and the start of the stored actuals in the last period that has outcomes."""


def known_until(reader: SeriesReader, latest: Latest) -> int:
    """The last period with sales, from training or from actuals."""
    period, starts = reader.period, np.array([start for _, start in latest[:1]], np.int64)
    stored = period.index(starts.astype("M8[s]") if period.per_year else starts)
    return int(max([reader.pasts.absences.known_until, *stored.tolist()]))


def attendance(reader: SeriesReader, records: Records, latest: Latest) -> RollCall:
    """Only an upload that opens a period can lack series, since any other may be a correction."""
    panel, until, period = reader.state.panel, known_until(reader, latest), reader.period
    later = records.periods[records.informative & (records.periods > until)]
    usual = _usual(reader, latest) if len(later) else None
    call = roll_call(reader.labels[:-1], records, Named(panel.keys[:, :-1], panel.labels), usual)
    periods = np.unique(np.append(later, until))
    # Shorter gaps may be closing days.
    shortest = max(reader.state.featurizer.rhythm.season * ((period.per_year or 0) > 300), 1)
    for at in np.flatnonzero(np.diff(periods) > shortest)[:1]:
        before, after = periods[at : at + 2].tolist()
        count = after - before - 1
        call.warnings.append(
            f"No sales have come for the {count:,} {period.name}{'s' * (count > 1)} between "
            f"{period.text(before)} and {period.text(after)}. If that is a mistake, send them, or "
            "undo this upload and correct its dates."
        )
    return call


def _usual(reader: SeriesReader, latest: Latest) -> Bools:
    """The live series that had a row last time, and would have one whatever they sell."""
    panel, keys, usual = reader.state.panel, reader.labels[:-1], next_period(reader.state)[1]
    if reader.layout.absent == "zero":
        recent = panel.sales[:, -reader.state.featurizer.rhythm.recent :]
        usual &= ((recent > 0) | ~(recent > 0).any(axis=0)).all(axis=1)
    if names := {series for series, _ in latest}:
        labels = (
            [known[code] for known, code in zip(panel.labels, codes, strict=False)]
            for codes in panel.keys.tolist()
        )
        # Actuals with other keys say nothing of these series.
        if (sent := np.array([series_name(keys, each) in names for each in labels])).any():
            usual &= sent
    return usual
