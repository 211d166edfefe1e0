"""Writes a table of series onto a panel by partitions, so that no process needs all of it.

A survey of each partition names the series and the periods. Each is then written onto its own part
of the panel. Parts meet only in the sums over series that share a key, which add up.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pts_engine.features.inputs import as_columns
from pts_engine.features.records import Layout, Records, Unplaced
from pts_engine.features.screening import NAMED_CELLS
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.history import HistoryReader
from pts_engine.features.series.panel import Panel, Past, pool_names
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.span import Span
from pts_engine.features.series.state import SeriesState
from pts_engine.features.series.wild import without_wild_cells
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.support.parallel import Runner
from pts_engine.support.spool import Held, Parcel
from pts_engine.tables.matching import Matcher, fold
from pts_engine.tables.periods import Times

if TYPE_CHECKING:
    from pts_engine.datasets.partitions import Partitions
    from pts_engine.tables.table import Table

Observer = Callable[[SeriesReader, Rows, Records], Any]
"""Is shown a partition's rows once it is written, and gives a finding or None."""


class Survey(NamedTuple):
    series: Records
    """One for each."""
    times: Times
    rows: Ints
    with_outcome: Bools
    """For each of the distinct times."""

    @classmethod
    def of(cls, records: Records) -> "Survey":
        times, places, rows = np.unique(records.times, return_inverse=True, return_counts=True)
        with_outcome = np.bincount(places, records.informative, len(times)) > 0
        return cls(records.take(number_rows(records.keys)[0]), times, rows, with_outcome)

    @classmethod
    def joined(cls, parts: Sequence["Survey"]) -> "Survey":
        """Labels and series are sorted, so that the order of a table's rows has no say."""
        Unplaced.require_few(part.series.unplaced for part in parts)
        by_key = zip(*(part.series.labels for part in parts), strict=True)
        labels = [_distinct(label for known in each for label in known) for each in by_key]
        named = (_relabelled(part.series, labels) for part in parts)
        series = reduce(Records.followed_by, named)
        times, rows, with_outcome = map(np.concatenate, zip(*(p[1:] for p in parts), strict=True))
        return cls(series.take(number_rows(series.keys)[0]), times, rows, with_outcome)

    def span(self, layout: Layout) -> Span:
        return Span.of(self.times, self.rows, self.with_outcome, layout)


@dataclass(frozen=True)
class PartState(SeriesState):
    """Some series of a model, which see the sums over all of them."""

    numbers: Ints
    """Their rows in the whole panel."""
    pool_names: Ints
    sums: Floats

    def past(self) -> Past:
        pools = np.searchsorted(
            self.pool_names, pool_names(self.panel.keys, self.featurizer.pooled_keys)
        )
        return Past(
            self.panel, np.arange(len(pools)), pools, self.sums, self.pool_names, self.numbers
        )


@dataclass(frozen=True)
class Part:
    """It is unpacked where it is used."""

    stored: Parcel[tuple[Panel, Rows | None]]
    state: PartState
    """Without its panel."""

    def open(self) -> tuple[PartState, Rows | None]:
        panel, rows = self.stored.open()
        return replace(self.state, panel=panel), rows


@dataclass(frozen=True)
class Parts:
    state: SeriesState
    """Its panel names all series, but may not hold their outcomes."""
    stored: Mapping[int, tuple[Ints, Parcel[tuple[Panel, Rows | None]]]]
    """By partition: its series, and their panel and rows."""
    pool_names: Ints
    sums: Floats
    findings: list[Any]
    warnings: list[str]

    def __getitem__(self, partition: int) -> Part:
        state, (numbers, stored) = self.state, self.stored[partition]
        names = self.pool_names  # A request may name a new series, which may be in any pool.
        if self.findings:
            names = np.unique(pool_names(state.panel.keys[numbers], state.featurizer.pooled_keys))
        sums = self.sums[np.searchsorted(self.pool_names, names)]
        blank = Panel.empty(0, 0)
        part = PartState(
            state.featurizer,
            blank,
            state.settings,
            state.trained_until,
            numbers,
            names,
            sums,
            lead_times=state.lead_times,
            items=state.items,
            later_items=state.later_items,
        )
        return Part(stored, part)

    def under(self, featurizer: Featurizer) -> "Parts":
        return replace(self, state=replace(self.state, featurizer=featurizer))


def survey(table: "Parcel[Table]", layout: Layout) -> Survey:
    return Survey.of(layout.read(as_columns(table.open()), with_outcomes=True))


def surveyed(partitions: "Partitions", layout: Layout, run: Runner) -> Survey | None:
    tables = [each for each in partitions.tables if each]
    found = list(run.stream(((survey, each, layout) for each in tables), len(tables)))
    return Survey.joined(found) if any(len(each.times) for each in found) else None


def write_parts(
    reader: SeriesReader,
    partitions: "Partitions",
    found: Survey | None,
    run: Runner,
    observer: Observer | None = None,
) -> Parts:
    """`found` is the survey of the partitions, unless they have no rows."""
    state = reader.state
    layout, base = state.featurizer.layout, state.panel
    span = found.span(layout) if found else None
    named = base.locate(found.series)[0] if found else base
    first, stop = (
        base.span_with(np.array([span.first, span.last])) if span else (base.first, base.stop)
    )
    own = [key.name for key in layout.keys]
    keys = [own.index(Matcher(own).find(each) or each) for each in partitions.keys]
    owners = partitions.owners(
        ((named.keys[:, at], named.labels[at]) for at in keys), len(named.keys)
    )
    members = {at: np.flatnonzero(owners == at) for at in range(len(partitions.tables))}

    def call(at: int) -> tuple[Any, ...]:
        part = reader.knowing(replace(state, panel=named.take(members[at], base.first, base.stop)))
        return _write, part, partitions.tables[at], span, (first, stop), observer

    names = np.unique(pool_names(named.keys, state.featurizer.pooled_keys))
    sums, stored, findings, said = np.zeros((len(names), stop - first, 4)), {}, [], []
    results = run.stream(map(call, members), len(members))
    for at, (part, (pools, pooled), finding, warnings) in zip(members, results, strict=True):
        stored[at] = members[at], partitions.spool.keep(part)
        sums[np.searchsorted(names, pools)] += pooled
        findings += [] if finding is None else [finding]
        said += warnings
    return Parts(replace(state, panel=named), stored, names, sums, findings, merged(said))


def merged(warnings: Iterable[str]) -> list[str]:
    """Each once, and only the first few of those that differ in their numbers alone."""
    kept, counts = [], Counter[str]()
    for text in dict.fromkeys(warnings):
        counts[kind := re.sub(r"[\d.,]+", "", text)] += 1
        kept += [text] if counts[kind] <= NAMED_CELLS else []
    more = sum(max(count - NAMED_CELLS, 0) for count in counts.values())
    return kept + [f"{more:,} more warnings like these are left out."] * bool(more)


def _write(
    reader: SeriesReader,
    parcel: "Parcel[Table] | None",
    span: Span | None,
    columns: tuple[int, int],
    observer: Observer | None,
) -> tuple[Any, ...]:
    state, featurizer, layout = reader.state, reader.state.featurizer, reader.layout
    panel = state.panel.take(np.arange(len(state.panel.keys)), *columns)
    rows, finding, warnings = None, None, list[str]()
    if parcel and span:
        records = HistoryReader(layout)(table := parcel.open(), span)
        if layout.trained is None:
            records = without_wild_cells(records, layout, featurizer.rhythm.season)
        records = reader.pasts.absences.as_zeros(records, span=span)
        warnings += records.warnings
        if len(records):
            panel.write(panel.locate(records)[1][0], records, featurizer)
        if observer and len(records):
            written = reader.knowing(replace(state, panel=panel))
            rows = written.observe_records(table, records)
            finding = observer(written, rows, records)
            warnings += rows.warnings
    past = Past.of(panel, featurizer.pooled_keys)
    return Held((panel, rows)), (past.pool_names, past.sums), finding, warnings


def _distinct(labels: Iterable[str]) -> tuple[str, ...]:
    """One spelling of each. Numbers come in their order."""
    spellings = {fold(label): label for label in sorted(set(labels), reverse=True)}
    return tuple(sorted(spellings.values(), key=lambda t: (len(t) if t.isdecimal() else 99, t)))


def _relabelled(records: Records, labels: Sequence[tuple[str, ...]]) -> Records:
    keys = records.keys.copy()
    for at, (given, known) in enumerate(zip(records.labels, labels, strict=True)):
        places = {fold(label): place for place, label in enumerate(known)}
        keys[:, at] = np.array([places[fold(label)] for label in given], np.int64)[keys[:, at]]
    return replace(records, keys=keys, labels=tuple(labels))
