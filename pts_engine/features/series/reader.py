"""Turns requests and tables of series into rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pts_engine.features.covariates import MAX_LEVELS, CovariateSchema
from pts_engine.features.date_orders import following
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
from pts_engine.features.series import lags, lives, totals
from pts_engine.features.series.cautions import cautions
from pts_engine.features.series.groups import overflow_notices, parting_keys
from pts_engine.features.series.holdings import supplied_by, with_holdings
from pts_engine.features.series.items import Catalogue
from pts_engine.features.series.panel import Past
from pts_engine.features.series.pasts import Pasts
from pts_engine.features.series.state import SeriesState
from pts_engine.features.series.terms import SeriesTerms
from pts_engine.features.series.timeline import closed_after
from pts_engine.features.series.totals import without_gaps
from pts_engine.problems.base import BaseProblem
from pts_engine.problems.parameters import Instances
from pts_engine.problems.program import Program
from pts_engine.rows import Rows
from pts_engine.support.arrays import Bools, Floats, Ints, number_rows, sums_by_group
from pts_engine.support.hashing import uniform

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

POINTS_AT_ONCE = 250_000
"""Their features take about 200 MB."""


class SeriesReader(Reader):
    """Each row is seen from the outcomes of earlier periods alone."""

    def __init__(self, problem: BaseProblem, program: Program, state: SeriesState) -> None:
        self.state, self._featurizer, self.layout = state, state.featurizer, state.featurizer.layout
        super().__init__(problem, program, self.layout.encoder, self.layout.time.column.name)
        self.period = self.layout.period
        self.terms = SeriesTerms(problem, state)
        self.pasts = Pasts(state, self.terms.tables())

    @property
    def labels(self) -> list[str]:
        return [each.name for each in (*self.layout.keys, self.layout.time.column)]

    @property
    def outcomes(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.layout.outcomes)

    @property
    def past(self) -> Past:
        return self.pasts.whole

    def parting_keys(self, items: Any = None) -> list[str]:
        return parting_keys(self.problem, self.labels[:-1], self.terms.tables(items))

    def parameters_of(
        self, data: "Dicts | Table", overrides: Mapping[str, float], items: Any = None
    ) -> Floats:
        source, spelling = as_columns(data), self.encoder.outcome
        listed = self.terms.catalogue(self.layout.read(source, with_outcomes=False), items).numbers
        return read_parameters(self.problem, source, spelling, overrides=overrides, items=listed)[0]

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
        warnings, blank = self.covariate_warnings(data), np.empty((len(asked), 0))
        rows = Rows(self.problem, blank, (), source.row_numbers, blank, periods=asked.periods)
        if not len(asked):
            return Request(rows, warnings)
        holdings = holdings or Holdings()
        terms, tables = self.terms, self.terms.tables(holdings.items)
        named, places, sold, past, loans = self.pasts.seen(
            asked, history, tables, terms.price_column
        )
        asked = replace(asked, keys=named.keys[places[:, 0], :-1], labels=named.labels)
        catalogue = Catalogue(tables, asked)
        values, notices = read_parameters(
            self.problem,
            source,
            self.encoder.outcome,
            overrides=overrides,
            supplied=supplied_by(holdings, self.problem, overrides),
            subject=partial(self.layout.describe, asked),
            items=catalogue.numbers,
        )
        notices += self._reminded(len(asked), overrides)
        notices += [
            Notice(asked.rows, text) for text in (() if history is None else history.warnings)
        ]
        tied = self._tied or self._needs_instances
        instances = terms.instances(values, asked, catalogue, overrides) if tied else None
        if self.problem.carries_stock and instances is not None:
            given = (
                holdings,
                self.layout,
                self.problem,
                instances,
                asked,
                sold,
                places[:, 0],
                tables,
            )
            instances, found = with_holdings(*given)
            notices += found
        notices += lives.life_notices(catalogue, asked, named, places[:, 0], loans)
        bare = replace(rows, series=places, instances=instances)
        rows, facts = self._described(bare, past, 1, covariates=asked.covariates)
        notices += cautions(self._featurizer, self._horizon, past, places, rows, facts)
        if instances is not None:
            notices += overflow_notices(self.problem, instances)
            notices += terms.grouper.cautions(asked, places[:, 0], tables)
        add_notices(warnings, notices)
        if self.problem.carries_stock:
            focus, suppliers = (
                partial(self._focus, bare, past, asked),
                terms.grouper.suppliers(catalogue),
            )
            return Request(rows, warnings, None, asked, focus, suppliers)
        return Request(rows, warnings, partial(self._as_usual, bare, past, asked), asked)

    def with_settled_dates(
        self, data: "Dicts | Table", known: Sequence[int] = ()
    ) -> "tuple[Dicts | Table, list[str]] | None":
        latest = max([self.pasts.absences.known_until, *known])
        return following(data, self.layout.time.column, self.period, latest, self.state.horizon)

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
        played, panel = self.problem.carries_stock, self.state.panel
        domains = self.program.outcomes.take(slice(len(self.outcomes)))
        require_within(domains, records.outcomes, records.row_numbers)
        if lives.replacing(self.terms.tables()):
            records = lives.handed_on(records, panel, self.pasts.heirs, self.layout)
        given = len(records := self.terms.on_sale(table.has, records))
        if played and records.informative.any():
            records = without_gaps(records, *totals.lives(records), np.nan)
        places = panel.locate(records)[1][0]
        # An empty shelf is lost demand once a series has begun. Before that, it was not on sale.
        begun = np.append(
            ~np.isnan(self.past.panel.demand), np.ones((len(panel.keys), 1), bool), 1
        ).argmax(1)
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
        named = replace(records, keys=panel.keys[places[:, 0], :-1], labels=panel.labels)
        catalogue, subject = self.terms.catalogue(named), partial(self.layout.describe, named)
        rows = self._with_parameters(
            rows, table, named.rows, subject=subject, items=catalogue.numbers
        )
        if rows.instances is None:
            return rows
        return replace(
            rows, instances=self.terms.instances(rows.instances.parameters, named, catalogue)
        )

    def batches(self, rows: Rows, share: float) -> Iterator[Ints]:
        """Whole series, with those that share their limits."""
        assert rows.series is not None
        keys = self.terms.units[rows.series[:, 0]]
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
        named, (places,) = self.state.panel.locate(raw)
        series = np.append(rows.series[:, 0], lives.heirs(self.terms.tables(), named)[places[:, 0]])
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
        panel, layout, latest = self.state.panel, self.layout, self.pasts.absences.known_until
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

    def covariate_warnings(self, data: "Dicts | Table") -> dict[int, list[str]]:
        """Also refuses a row that lacks a covariate, or has an unknown field."""
        if not isinstance(data, Sequence):
            return self.layout.encoder.encode_table(data)[1]
        # A backtest may send its rows as they are. Their outcomes count only as `history`.
        unknown_yet = [*(each.name for each in self.layout.outcomes), self.layout.sold_out or ""]
        others = [*self.labels, *self.parameter_columns, *unknown_yet]
        return self.layout.encoder.encode_rows(without(data, others))[1]

    @cached_property
    def _horizon(self) -> int:
        """A closed day that counts as no sales is none to wait for."""
        if self.layout.absent != "zero":
            return self.state.horizon
        stop = self.pasts.absences.known_until + 1 - self.state.panel.first
        return self.state.horizon + closed_after(self.state, stop)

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
