"""Turns requests and tables of series into rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pts_engine.features.calendar import parts_of_dates
from pts_engine.features.covariates import MAX_LEVELS, CovariateSchema
from pts_engine.features.inputs import Dicts, Notice, as_columns
from pts_engine.features.parameters import read_parameters
from pts_engine.features.reader import (
    Breakdown,
    Grouping,
    Holdings,
    Reader,
    Request,
    add_notices,
    require_within,
    without,
)
from pts_engine.features.records import Records
from pts_engine.features.series import lags
from pts_engine.features.series.cautions import cautions
from pts_engine.features.series.featurizer import Featurizer
from pts_engine.features.series.groups import Grouper, overflow_notices, parting_keys
from pts_engine.features.series.holdings import read_holdings, supplied_by
from pts_engine.features.series.lead_times import LeadTimes
from pts_engine.features.series.panel import Panel, Past
from pts_engine.features.series.span import Span
from pts_engine.features.series.totals import lives, without_gaps
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Program
from pts_engine.rows import Rows
from pts_engine.storage.packing import storable
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, sums_by_group
from pts_engine.support.hashing import uniform

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

POINTS_AT_ONCE = 250_000
"""Their features take about 200 MB."""
LONGEST_SEASON = 24
"""Rollouts forecast one season, and repeat it. A longer one would cost more than it tells."""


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
    lead_times: LeadTimes | None = field(default=None, kw_only=True)

    @property
    def horizon(self) -> int:
        return int(self.settings["horizon"])

    def past(self) -> Past:
        return Past.of(self.panel, self.featurizer.pooled_keys)


class SeriesReader(Reader):
    """Each row is seen from the outcomes of earlier periods alone."""

    def __init__(self, problem: BaseProblem, program: Program, state: SeriesState) -> None:
        self.state, self._featurizer, self.layout = state, state.featurizer, state.featurizer.layout
        super().__init__(problem, program, self.layout.encoder, self.layout.time.column.name)
        self.period = self.layout.period
        self._grouper = Grouper(problem, self.layout, state.panel, self._featurizer.rhythm)

    @property
    def labels(self) -> list[str]:
        return [each.name for each in (*self.layout.keys, self.layout.time.column)]

    @property
    def outcomes(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.layout.outcomes)

    @cached_property
    def past(self) -> Past:
        return self.state.past()

    def knowing(self, state: SeriesState) -> "SeriesReader":
        return SeriesReader(self.problem, self.program, state)

    def read(
        self,
        data: "Dicts | Table",
        overrides: Mapping[str, float] | None,
        history: Records | None = None,
        holdings: Holdings | None = None,
    ) -> Request:
        source = as_columns(data)
        asked = self.layout.read(source, with_outcomes=False)
        warnings, blank = self._covariate_warnings(data), np.empty((len(asked), 0))
        rows = Rows(self.problem, blank, (), source.row_numbers, blank, periods=asked.periods)
        if not len(asked):
            return Request(rows, warnings)
        past, places = self._past_for(asked, history)
        keys = past.panel.keys[np.searchsorted(past.series, places[:, 0])]
        values, notices = read_parameters(
            self.problem,
            source,
            self.encoder.outcome,
            overrides=overrides,
            supplied=supplied_by(holdings, self.problem, overrides),
            subject=partial(self.layout.describe, asked),
        )
        notices += self._reminded(len(asked), overrides)
        notices += [Notice(asked.rows, text) for text in (history.warnings if history else ())]
        tied = self._tied or self._needs_instances
        asked = replace(asked, keys=keys[:, :-1], labels=past.panel.labels)
        instances = self._instances(values, asked, overrides) if tied else None
        if holdings and instances is not None:
            extras, found = read_holdings(
                holdings, self.layout, self.problem, instances, asked, past, places[:, 0]
            )
            instances, notices = instances.with_extras(extras), notices + found
        bare = replace(rows, series=places, instances=instances)
        rows, facts = self._described(bare, past, 1, covariates=asked.covariates)
        notices += cautions(self._featurizer, self.state.horizon, past, places, rows, facts)
        if instances is not None:
            notices += overflow_notices(self.problem, instances)
            notices += self._grouper.cautions(instances, places[:, 0], keys)
        add_notices(warnings, notices)
        if self.problem.carries_stock:
            return Request(rows, warnings, None, asked, partial(self._focus, bare, past, asked))
        return Request(rows, warnings, partial(self._as_usual, bare, past, asked), asked)

    def with_history(self, history: Records) -> SeriesState:
        """The state with these records written over its panel."""
        if not len(history):
            return self.state
        named, (places,) = self.state.panel.locate(history)
        first, stop = named.span_with(history.periods)
        panel = named.take(np.arange(len(named.keys)), first, stop)
        panel.write(places, history, self._featurizer)
        return replace(self.state, panel=panel)

    def observe_records(self, table: "Table", records: Records) -> Rows:
        """A table's records, which the panel holds, as rows that can be scored.

        They have no features until `describe`, and until then their series count in this panel.
        Where stock is carried over, every period of a series' life is a row, with NaN for an
        outcome that is not known.
        """
        given, played, panel = len(records), self.problem.carries_stock, self.state.panel
        domains = self.program.outcomes.take(slice(len(self.outcomes)))
        require_within(domains, records.outcomes, records.row_numbers)
        if played:
            records = without_gaps(records, *lives(records), np.nan)
        places = panel.locate(records)[1][0]
        # An empty shelf is lost demand once a series has begun. Before that, it was not on sale.
        begun = np.append(~np.isnan(panel.demand), np.ones((len(panel.keys), 1), bool), 1).argmax(1)
        early = records.periods[:, None] - panel.first < begun[places]
        known = np.asarray(~(np.isnan(records.outcomes) | early).any(axis=1))
        kept = np.flatnonzero(_within_lives(records, known) if played else known)
        kept = kept[np.lexsort((places[kept, 0], records.periods[kept]))]
        records, places = records.take(kept), places[kept]
        rows = Rows(
            self.problem, np.empty((len(kept), 0)), (), records.row_numbers, records.outcomes,
            periods=records.periods, series=places, sold_out=records.sold_out & known[kept],
            left_out=int((~known[:given]).sum()),
        )  # fmt: skip
        rows = self._with_parameters(
            rows, table, records.rows, partial(self.layout.describe, records)
        )
        if rows.instances is None:
            return rows
        named = replace(records, keys=panel.keys[places[:, 0], :-1], labels=panel.labels)
        return replace(rows, instances=self._instances(rows.instances.parameters, named))

    def batches(self, rows: Rows, share: float) -> Iterator[Ints]:
        """Whole series, with those that share their limits."""
        assert rows.series is not None
        keys = self.state.panel.keys[rows.series[:, 0]]
        keys = keys[:, parting_keys(self.problem, self.labels[:-1])]
        first, units = number_rows(keys)
        draws = uniform(0, *keys[first].T)
        kept = np.broadcast_to(draws <= max(share, draws.min()), len(first))
        points = rows.series.shape[1] * self._steps(rows)
        batches = ((np.bincount(units) * kept).cumsum() - 1) * points // POINTS_AT_ONCE
        return (np.flatnonzero((kept & (batches == at))[units]) for at in np.unique(batches[kept]))

    def describe(self, rows: Rows, ahead: Ints | int = 1, steps: int = 1) -> Rows:
        """Each is seen from so many periods before, and its path has at least so many `steps`."""
        return self._described(rows, self.past, max(self._steps(rows), steps), ahead)[0]

    def decisions(self, table: "Table", amounts: Floats, rows: Rows) -> Floats:
        """Finer rows' decisions add up as their outcomes do, and a period with no row has none."""
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        raw = self.layout.read(as_columns(table), with_outcomes=True)
        series = np.append(rows.series[:, 0], self.state.panel.locate(raw)[1][0][:, 0])
        periods = np.append(rows.periods, raw.periods)
        first, cells = number_rows(np.column_stack([series, periods - periods.min()]))
        return sums_by_group(amounts[raw.rows], cells[len(rows) :], len(first))[cells[: len(rows)]]

    def breakdown(self, rows: Rows) -> Breakdown:
        assert rows.series is not None
        codes, labels = self.state.panel.keys[rows.series[:, 0]].T, self.state.panel.labels
        keys = dict(zip(self.labels[:-1], map(Grouping, codes, labels), strict=True))
        return Breakdown(self.period.name, super().breakdown(rows).periods, keys)

    def schema(self) -> list[CovariateSchema]:
        """The keys, the time and the covariates."""
        labels = zip(self.layout.keys, self.state.panel.labels, strict=True)
        hourly = self.layout.period.unit == "h"
        time = self.layout.time.column
        return [
            CovariateSchema(time.name, time.type, [], hourly, role="time"),
            *(
                CovariateSchema(k.name, "category", list(known[:MAX_LEVELS]), role="key")
                for k, known in labels
            ),
            *self.encoder.schema(),
        ]

    def example(self, features: Floats) -> dict[str, Any]:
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
            encoded = flags.tolist() if each.levels else [float(str(value))]
            row[each.column.name] = None if np.isnan(value) else each.decode(encoded)
        return row

    def _covariate_warnings(self, data: "Dicts | Table") -> dict[int, list[str]]:
        """Also refuses a row that lacks a covariate, or has an unknown field."""
        if not isinstance(data, Sequence):
            return self.layout.encoder.encode_table(data)[1]
        # A backtest may send its rows as they are. Their outcomes count only as `history`.
        unknown_yet = [*(each.name for each in self.layout.outcomes), self.layout.sold_out or ""]
        others = [*self.labels, *self.parameter_columns, *unknown_yet]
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

    def _instances(
        self, values: Floats, records: Records, overrides: Mapping[str, float] | None = None
    ) -> Instances:
        """The records' keys are as the panel numbers them."""
        instances = self._grouper.group(values, records, records.keys)
        if not self.problem.carries_stock:
            return instances
        extras: dict[str, Any] = {
            "season": np.full(len(records), min(self._featurizer.rhythm.season, LONGEST_SEASON)),
            "periods a year": np.full(len(records), self.period.per_year or 1.0),
        }
        if self.period.name == "day":
            starts = self.period.start(records.periods)
            extras["weekday"] = parts_of_dates(starts, ["day_of_week"])[0]
        if self.state.lead_times and "lead_time" not in (overrides or {}):
            extras["lead time chances"] = self.state.lead_times.of(records)
        return instances.with_extras(extras)

    def _steps(self, rows: Rows) -> int:
        return int(self.problem.path_lengths(rows.values, self.program).max())

    def _focus(
        self, bare: Rows, past: Past, asked: Records, places: Ints, instances: Instances
    ) -> Request:
        asked, rows = asked.take(places), replace(bare.take(places), instances=instances)
        as_usual = partial(self._as_usual, rows, past, asked)
        return Request(as_usual(None), {}, as_usual, asked)

    def _as_usual(self, bare: Rows, past: Past, asked: Records, usual: Ints | None) -> Rows:
        return self._described(bare, past, self._steps(bare), 1, asked.covariates, usual)[0]

    def _described(
        self,
        rows: Rows,
        past: Past,
        steps: int,
        ahead: Ints | int = 1,
        covariates: Floats | None = None,
        usual: Ints | None = None,
    ) -> tuple[Rows, Floats]:
        """The rows with their points, and the facts of each one's first."""
        assert rows.series is not None and rows.periods is not None  # noqa: PT018
        count = rows.series.shape[1] * steps
        step = np.tile(np.arange(count) % steps, len(rows))
        if covariates is not None:
            covariates = np.where(step[:, None] == 0, covariates.repeat(count, axis=0), np.nan)
        periods, bounds = rows.periods.repeat(count) + step, (rows.periods - ahead).repeat(count)
        points, facts = self._featurizer.points(
            past, rows.series.repeat(steps), periods, bounds, covariates, usual
        )
        closed = (step > 0) & (facts[:, lags.CLOSED] > 0)
        return replace(
            rows,
            features=points.features.reshape(len(rows), count, -1),
            names=points.names,
            series=points.series[::steps].reshape(rows.series.shape),
            scales=np.where(closed, 0, points.scales).reshape(len(rows), count),
        ), facts[::count]


def _within_lives(records: Records, known: Bools) -> Bools:
    """The records from a series' first known outcome to its last."""
    series = number_rows(records.keys)[1]
    first, last = np.full((2, series.max(initial=0) + 1), [[2**62], [-(2**62)]])
    np.minimum.at(first, series[known], records.periods[known])
    np.maximum.at(last, series[known], records.periods[known])
    within: Bools = (first[series] <= records.periods) & (records.periods <= last[series])
    return within
