"""Turns requests and tables into the rows of a model of series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pts_engine.features.covariates import MAX_LEVELS, CovariateSchema
from pts_engine.features.inputs import Dicts, Notice, Rows, as_rows
from pts_engine.features.observations import Observations, require_within
from pts_engine.features.parameters import read_parameters, tied_columns, untied_warnings
from pts_engine.features.requests import Contexts, add_notices, reminders, without
from pts_engine.features.series import lags
from pts_engine.features.series.cautions import cautions
from pts_engine.features.series.featurizer import Featurizer, Lines
from pts_engine.features.series.groups import Grouper, overflow_notices
from pts_engine.features.series.panel import Panel, Past
from pts_engine.features.series.records import Records
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import lives, without_gaps
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Domains
from pts_engine.problems.replenishment import Replenishment
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows
from pts_engine.tables.matching import Matcher

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


@storable("series_state")
@dataclass(frozen=True)
class SeriesState:
    """What a model keeps of its series."""

    featurizer: Featurizer
    panel: Panel
    """The end of the training table, and whatever was added since."""
    settings: dict[str, Any]
    """The `Series` that it was trained with."""
    trained_until: int
    """The last period with an outcome in training."""

    @property
    def horizon(self) -> int:
        return int(self.settings["horizon"])

    def past(self) -> Past:
        return Past.of(self.panel, self.featurizer.pooled_keys)


@dataclass(frozen=True, kw_only=True)
class SeriesRows(Observations):
    """In the order of their periods. A row's features are those of its lines, side by side."""

    periods: Ints
    series: Ints
    """(rows, outcomes): rows of the panel."""
    sold_out: Bools
    width: int = 0
    """The number of features of one line."""

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), series=self.series[rows], sold_out=self.sold_out[rows])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Rows of different series, in the order of their periods."""
        if len(parts) == 1:
            return parts[0]
        names = ("features", "outcomes", "row_numbers", "periods", "series", "sold_out")
        arrays: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
        instances = [part.instances for part in parts if part.instances is not None]
        whole = replace(
            parts[0], **arrays, instances=Instances.joined(instances) if instances else None
        )
        return whole.take(np.argsort(whole.periods, kind="stable"))

    @property
    def lines(self) -> Floats:
        """(rows, lines, width)"""
        return self.features.reshape(len(self), -1, self.width)


class SeriesReader:
    def __init__(self, problem: BaseProblem, state: SeriesState) -> None:
        self._problem, self.state = problem, state
        self._featurizer, self.layout = state.featurizer, state.featurizer.layout
        self.encoder = self.layout.encoder
        covariates = [each.column.name for each in self.layout.covariates]
        self._labels = [each.name for each in (*self.layout.keys, self.layout.time.column)]
        taken = Matcher([*covariates, *self._labels]).find
        self.parameter_columns = [name for name in tied_columns(problem) if not taken(name)]
        self._reminders = reminders(problem, covariates)
        self._grouper = Grouper(problem, self.layout, state.panel, self._featurizer.rhythm)

    @cached_property
    def past(self) -> Past:
        return self.state.past()

    def read(
        self, data: "Dicts | Table", overrides: Mapping[str, float] | None, history: Records | None
    ) -> Contexts:
        """Each row is seen from the outcomes of earlier periods alone."""
        source, layout = as_rows(data), self.layout
        asked = layout.read(source, with_outcomes=False)
        warnings = self._covariate_warnings(data)
        if not len(asked):
            return Contexts(np.empty((0, 0)), warnings, [])
        past, places = self._past_for(asked, history)
        values, notices = read_parameters(
            self._problem, source, layout.encoder.outcome, overrides=overrides
        )
        describe = partial(
            self._lines, past, places, asked.periods, asked.periods - 1, values, asked.covariates
        )
        lines = describe()
        keys = past.panel.keys[np.searchsorted(past.series, places[:, 0])]
        instances = self._instances(values, asked, keys)
        everywhere = [
            text for name, text in self._reminders.items() if name not in (overrides or {})
        ]
        everywhere += history.warnings if history else ()
        notices += [Notice(asked.rows, text) for text in everywhere]
        notices += cautions(self._featurizer, self.state.horizon, past, places, asked, lines)
        if instances is not None:
            notices += overflow_notices(self._problem, instances)
            notices += self._grouper.cautions(instances, places[:, 0], keys)
        add_notices(warnings, notices)
        return Contexts(
            lines.features.reshape(len(asked), -1),
            warnings,
            source.row_numbers,
            instances,
            as_usual=lambda usual: describe(usual).features.reshape(len(asked), -1),
            asked=replace(asked, keys=keys[:, :-1], labels=past.panel.labels),
        )

    def with_history(self, history: Records) -> SeriesState:
        """The state with these records written over its panel."""
        if not len(history):
            return self.state
        named, (places,) = self.state.panel.locate(history)
        first, stop = named.span_with(history.periods)
        panel = named.take(np.arange(len(named.keys)), first, stop)
        panel.write(places, history, self._featurizer)
        return replace(self.state, panel=panel)

    def observe(self, source: Rows, records: Records, domains: Domains) -> SeriesRows:
        """Records that the panel holds, as rows that can be scored; as yet without features.

        For replenishment, every period of a series' life is a row, with NaN for a lacking outcome.
        """
        layout, ordering = self.layout, isinstance(self._problem, Replenishment)
        if not ordering:
            require_within(domains, records.outcomes, records.row_numbers)
        given = len(records)
        if ordering:
            keys, first, last = lives(records)
            records = without_gaps(records, keys, first, last, np.nan)
        uninformed = records.sold_out[:, None] & (records.outcomes == 0)
        records = replace(records, outcomes=np.where(uninformed, np.nan, records.outcomes))
        known = np.asarray(~np.isnan(records.outcomes).any(axis=1))
        left_out = int((~known[:given]).sum())
        records = records.take(_within_lives(records, known) if ordering else known)
        places = self.state.panel.locate(records)[1][0]
        ranked = np.lexsort((places[:, 0], records.periods))
        records, places = records.take(ranked), places[ranked]

        values, notices = read_parameters(
            self._problem, source, layout.encoder.outcome, rows=records.rows, historical=True
        )
        said = [notice.summary(records.row_numbers) for notice in notices]
        return SeriesRows(
            np.empty((len(records), 0)),
            records.outcomes,
            records.row_numbers,
            left_out,
            instances=self._instances(values, records, self.state.panel.keys[places[:, 0]]),
            warnings=(*said, *untied_warnings(self._problem, source.names)),
            periods=records.periods,
            series=places,
            sold_out=records.sold_out,
        )

    def describe(self, rows: SeriesRows, ahead: Ints | int = 1, steps: int = 0) -> SeriesRows:
        """The rows with their features, each seen from so many periods before. A path has at
        least so many `steps`."""
        values = np.empty((0, 0)) if rows.instances is None else rows.instances.parameters
        lines = self._lines(
            self.past, rows.series, rows.periods, rows.periods - ahead, values, None, steps=steps
        )
        features = lines.features
        return replace(rows, features=features.reshape(len(rows), -1), width=features.shape[1])

    def schema(self) -> list[CovariateSchema]:
        """The keys, the time and the covariates."""
        labels = zip(self.layout.keys, self.state.panel.labels, strict=True)
        hourly = self.layout.period.unit == "h"
        time = self.layout.time.column
        return [
            CovariateSchema(time.name, time.type, [], hourly, role="time"),
            *(
                CovariateSchema(k.name, "category", list(own[:MAX_LEVELS]), role="key")
                for k, own in labels
            ),
            *(each.schema() for each in self.layout.covariates),
        ]

    def example(self) -> dict[str, Any]:
        """The next period of one of the series, with its latest covariates."""
        panel, layout, latest = self.state.panel, self.layout, self._known_until
        series = int(np.isnan(panel.sales[:, latest - panel.first]).argmin())
        start = layout.period.text(latest + 1)
        row: dict[str, Any] = {
            layout.time.column.name: start.replace(" ", "T")
            if layout.period.per_year
            else int(start)
        }
        for key, labels, code in zip(layout.keys, panel.labels, panel.keys[series], strict=False):
            row[key.name] = labels[code]
        for each, value in zip(
            layout.covariates, panel.covariates[series, latest - panel.first], strict=True
        ):
            flags = np.arange(len(each.levels)) == value
            features = flags.tolist() if each.levels else [float(str(value))]
            row[each.column.name] = None if np.isnan(value) else each.decode(features)
        return row

    def _covariate_warnings(self, data: "Dicts | Table") -> dict[int, list[str]]:
        """Also refuses a row that lacks a covariate, or has an unknown field."""
        if not isinstance(data, Sequence):
            return self.layout.encoder.encode_table(data)[1]
        # A backtest may send its rows as they are. Their outcomes count only as `history`.
        unknown_yet = [*(each.name for each in self.layout.outcomes), self.layout.sold_out or ""]
        others = [*self._labels, *self.parameter_columns, *unknown_yet]
        return self.layout.encoder.encode_rows(without(data, others))[1]

    def _past_for(self, asked: Records, history: Records | None) -> tuple[Past, Ints]:
        parts = [asked, self.with_zeros(history, asked)] if history else [asked]
        named, places = self.state.panel.locate(*parts)
        if named is self.state.panel and not history:
            return self.past, places[0]
        series = np.unique(np.concatenate(places))
        written = (places[1], parts[1]) if history else None
        return self.past.updated(named, series, written, self._featurizer), places[0]

    def with_zeros(
        self, history: Records, asked: Records | None = None, span: Span | None = None
    ) -> Records:
        """Under `absent: zero`, the history's span counts for every series that has begun: those
        of the panel, or for a request only those that it or its history names."""
        if self.layout.absent != "zero" or np.isnan(history.outcomes).all():
            return history
        panel = self.state.panel
        named, places = panel.locate(history, *([asked] if asked else []))
        history = replace(history, keys=named.keys[places[0][:, 0], :-1], labels=named.labels)
        keys, first, last = lives(history)
        start, end = (first.min(), last.max()) if span is None else span.known[[0, -1]]
        begun = self._begun
        if asked:
            begun = np.intersect1d(begun, np.concatenate(places))
        # The panel's own periods are complete already, and a history may correct a few of them.
        start = max(start, self._known_until + 1)
        since = np.append(np.maximum(first, start), np.full(len(begun), start))
        keys = np.vstack([keys, panel.keys[begun, :-1]])
        if len(begun):
            ranked = np.argsort(since, kind="stable")
            kept = ranked[number_rows(keys[ranked])[0]]
            keys, since = keys[kept], since[kept]
        return without_gaps(history, keys, since, np.full(len(keys), end), 0.0)

    @cached_property
    def _begun(self) -> Ints:
        panel = self.state.panel
        known = np.flatnonzero(~np.isnan(panel.sales).all(axis=1))
        return np.asarray(known[panel.keys[known, -1] == 0])

    @cached_property
    def _known_until(self) -> int:
        known = np.flatnonzero(~np.isnan(self.state.panel.sales).all(axis=0))
        return self.state.panel.first + int(known[-1]) if len(known) else -(2**62)

    def _lines(
        self,
        past: Past,
        places: Ints,
        periods: Ints,
        bounds: Ints,
        values: Floats,
        covariates: Floats | None,
        usual: Ints | None = None,
        steps: int = 0,
    ) -> Lines:
        """A line for each row and outcome; for replenishment, for each period of a row's path."""
        steps = max(steps, 1)
        if isinstance(self._problem, Replenishment) and len(values):
            by_name = dict(zip(self._problem.parameter_list(), values.T, strict=True))
            steps = max(self._problem.path_length(by_name), steps)
        count = places.shape[1] * steps
        step = np.tile(np.arange(count) % steps, len(places))
        given = None
        if covariates is not None:
            given = np.where(step[:, None] == 0, covariates.repeat(count, axis=0), np.nan)
        periods, bounds = periods.repeat(count) + step, bounds.repeat(count)
        lines = self._featurizer.lines(past, places.repeat(steps), periods, bounds, given, usual)
        lines.features[(step > 0) & (lines.facts[:, lags.CLOSED] > 0), -1] = 0
        return lines

    def _instances(self, values: Floats, records: Records, keys: Ints) -> Instances | None:
        plain = not (self._problem.tied_parameters() or isinstance(self._problem, Replenishment))
        if plain and not self._grouper.applies:
            return None
        return self._grouper.group(values, records, keys)


def _within_lives(records: Records, known: Bools) -> Bools:
    """The records from a series' first known outcome to its last."""
    series = number_rows(records.keys)[1]
    first, last = np.full((2, series.max(initial=0) + 1), [[2**62], [-(2**62)]])
    np.minimum.at(first, series[known], records.periods[known])
    np.maximum.at(last, series[known], records.periods[known])
    within: Bools = (first[series] <= records.periods) & (records.periods <= last[series])
    return within
