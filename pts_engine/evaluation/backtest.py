"""Scores a model on new rows, alone or row by row against another or the user's own decisions.

For series it rolls: each period is decided from those before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.routing import Routing
from pts_engine.errors import InputError, listing, suggestion
from pts_engine.evaluation import sellouts
from pts_engine.evaluation.comparison import Comparison, compare
from pts_engine.evaluation.coverage import covered
from pts_engine.evaluation.forecasts import rank_by_forecast
from pts_engine.evaluation.ledger import Ledger
from pts_engine.evaluation.own_rule import OwnRule, playing_by
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.reporting import (
    GIVEN,
    META,
    OTHER,
    OWN,
    RULE,
    Trial,
    build_report,
    stock_figures,
)
from pts_engine.evaluation.results import OWN_DECISIONS, OWN_RULE
from pts_engine.evaluation.simulation import Simulation
from pts_engine.features.inputs import as_columns
from pts_engine.features.observing import Observed, Piece, observe
from pts_engine.features.parameters import stock_columns
from pts_engine.features.reader import Reader
from pts_engine.policies.series.censoring import with_estimated_demand
from pts_engine.policies.series.planners_rule import StockRule
from pts_engine.rows import Rows
from pts_engine.support.arrays import Floats, Ints, places_of
from pts_engine.support.parallel import Progress, Runner
from pts_engine.support.records import record
from pts_engine.support.specification import parse
from pts_engine.support.spool import Parcel
from pts_engine.tables.matching import Matcher

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

MOST_ROWS = 2_000_000
"""Of more, a sample of whole series is scored, which bounds the time and the ledgers' memory."""
_OWN_RULE = TypeAdapter(OwnRule)


@record
class Backtest:
    report: Report
    comparison: Comparison | None


class _Entrant(NamedTuple):
    """A model, with its own reading of one partition."""

    decider: Decider
    piece: Piece


def backtest(
    model: Decider,
    data: Any,
    against: Decider | None,
    against_columns: Mapping[str, str] | None,
    progress: Progress | None,
    against_rule: OwnRule | Mapping[str, Any] | None = None,
) -> Backtest:
    from pts_engine.datasets.partitions import Splitter

    if against and against_columns:
        raise InputError("Give against or against_columns, and not both.")
    rule = None if against_rule is None else parse(_OWN_RULE, against_rule)
    if rule and (against or against_columns):
        raise InputError("Give against_rule alone, without against or against_columns.")
    if rule and not model.problem.carries_stock:
        raise InputError("against_rule is a rule for stock, so it needs a replenishment problem.")
    columns = _decision_columns(model, against_columns) if against_columns else None
    if against:
        _require_comparable(model, against)
    if not (splitter := Splitter(model.source(data))).rows:
        raise InputError("The table has no rows.")
    run = Runner(-1, progress)
    partitions = splitter.split(model.reader.parting_keys(), run.within(0, 0.1))
    found = observe(model.reader, partitions, run.within(0.1, 0.3))
    if found.rows < 2:
        raise InputError(
            f"A backtest needs at least 2 rows that have all outcomes; the table has {found.rows}."
        )
    warnings = [*found.warnings, *_unstated_stock(model, partitions.header)]
    warnings += _flattery(model, found, "The model")
    warnings += _unfair_to_given(model, partitions.header, columns, found) if columns else []
    others = against and observe(against.reader, partitions, Runner())
    if against and others:
        warnings += _flattery(against, others, "The other model")
        warnings += [f"For the other model: {e}" for e in others.warnings if e not in warnings]

    def call(at: int, inner: Runner) -> tuple[Any, ...]:
        entrant = _Entrant(model.without_history(), found.pieces[at])
        other = against and others and _Entrant(against.without_history(), others.pieces[at])
        given = (columns or rule) and (partitions.tables[at], columns or rule)
        return _score, entrant, other, given, MOST_ROWS / found.rows, inner

    # The cores go to the partitions; or, if there is only one, to its policies.
    outer, inner = run.within(0.3, 1), Runner(1)
    if len(found.pieces) == 1:
        outer, inner = replace(outer, workers=1), outer.within(0, 0.99)
    scored = outer.stream((call(at, inner) for at in found.pieces), len(found.pieces))
    trial = Trial.joined([each for trials in scored for each in trials])
    trial = replace(trial, rows=replace(trial.rows, left_out=found.left_out))
    if len(trial.rows) < found.rows:
        warnings.append(
            f"The figures are from a sample: {len(trial.rows):,} of {found.rows:,} rows."
        )
    marked = model.fitted.series and model.series_reader.layout.sold_out
    if columns and not (marked and partitions.header.has(marked)) and np.any(trial.rows.sold_out):
        warnings.append(sellouts.WARNING)
    names, share = list(model.fitted.policies), len(trial.rows) / found.rows
    report = build_report(
        trial, names, model.fitted.rule, found.reader, "backtest", warnings, share
    )
    return Backtest(report, _comparison(trial.counted()))


def _score(
    entrant: _Entrant,
    other: _Entrant | None,
    given: "tuple[Parcel[Table], Sequence[str] | OwnRule] | None",
    share: float,
    run: Runner,
) -> list[Trial]:
    """The trials of one partition, a batch of its rows after another."""
    model, (reader, observed) = entrant.decider, entrant.piece.open()
    if not observed:
        return []
    amounts = levels = cut = None
    if given and isinstance(given[1], OwnRule):
        levels = given[1].levels(reader, given[0].open(), observed)
    elif given and not isinstance(given[1], OwnRule):
        amounts = _given(reader, given[0].open(), given[1], observed)
        cut = sellouts.cut_off(model, observed, amounts)
    theirs = _same_rows(other.piece, observed) if other else None
    policies = model.fitted.policies | {"saa": model.fitted.baseline}
    trials, batches = [], list(reader.batches(observed, share))
    for at, places in enumerate(batches):
        rows = with_estimated_demand(reader.describe(observed.take(places)), model.fitted.demand)
        if cut is not None:
            rows = sellouts.with_demand_above(model, rows, cut[places])
        rows = model.steer(rows)
        simulation, voted = Simulation.of(model.solver, rows), model.route(rows)[0]
        players, reference = {name: Routing.of(each, rows) for name, each in policies.items()}, None
        if rule := model.fitted.rule:
            players[RULE] = Routing.of(
                rule, rule.steer(rows) if isinstance(rule, StockRule) else rows
            )
        if model.problem.aversion:
            reference = players[rank_by_forecast([(model.fitted.policies, rows)])[0]]
        players |= {} if simulation.independent else {META: voted}
        ledgers = simulation.ledgers(
            players, reference, run.within(at / len(batches), (at + 1) / len(batches))
        )
        if simulation.independent:
            ledgers[META] = Ledger.of_choices(
                [ledgers[n] for n in model.fitted.policies], voted.chosen
            )
        if amounts is not None:
            ledgers[GIVEN] = simulation.given(amounts[places], reference)
        if levels is not None:
            ledgers |= simulation.ledgers({OWN: playing_by(levels[places], rows)}, None, Runner(1))
        if other and theirs:
            # The other model has its own features, and meets the same outcomes.
            seen = replace(theirs[0].describe(theirs[1].take(places)), outcomes=rows.outcomes)
            rival = {"the other model": other.decider.route(other.decider.steer(seen))[0]}
            (ledgers[OTHER],) = (
                simulation.under(other.decider.solver).ledgers(rival, reference, Runner(1)).values()
            )
        by_row = voted.chosen, simulation.warming_up, covered(voted, reader.program.outcomes)
        trials.append(Trial(rows.bare(), ledgers, simulation.perfect(), *by_row))
    return trials


def _comparison(trial: Trial) -> Comparison | None:
    for name, words in {GIVEN: OWN_DECISIONS, OWN: OWN_RULE, OTHER: "the other model"}.items():
        if other := trial.ledgers.get(name):
            meta = trial.ledgers[META]
            found = compare(meta.scores, other.scores, trial.rows.timing, words)
            return replace(found, stock=stock_figures(meta), other_stock=stock_figures(other))
    return None


def _decision_columns(model: Decider, given: Mapping[str, str]) -> list[str]:
    """The column of each decision, in their order."""
    names = model.fitted.program.decisions.names
    for name in given.keys() - {*names}:
        raise InputError(f"The model makes no decision {name!r}. {suggestion(name, names)}")
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"against_columns also needs a column for {listing(lacking)}.")
    return [given[name] for name in names]


def _given(reader: Reader, table: "Table", columns: Sequence[str], rows: Rows) -> Floats:
    """What was really decided for each of the rows."""
    source, lower = as_columns(table), reader.program.decisions.lower
    amounts = np.column_stack([source.numbers(reader.encoder.outcome(name)) for name in columns])
    faulty = np.isnan(amounts) | ((amounts < 0) & (lower >= 0))
    for row, at in np.argwhere(faulty & np.isin(table.row_numbers, rows.numbers)[:, None])[:1]:
        fault = "missing" if np.isnan(amounts[row, at]) else "below zero"
        raise InputError(
            f"Row {table.row_numbers[row]}, column {columns[at]!r} is {fault}, and should hold "
            "what was decided. Correct it, with 0 where nothing was ordered."
        )
    return reader.decisions(table, np.nan_to_num(amounts), rows)


def _require_comparable(model: Decider, other: Decider) -> None:
    ours, theirs = (e.problem.model_dump(exclude={"time_limit", "gap"}) for e in (model, other))
    if other.reader.labels and not model.reader.labels:
        raise InputError(
            "Only the other model has series. Evaluate that one, with this one as `against`."
        )
    if differing := [field for field in ours if ours[field] != theirs.get(field)]:
        raise InputError(
            f"The two models solve different problems (they differ in {listing(differing)}), so "
            "their costs cannot be compared. Train both on one problem, or evaluate each alone."
        )
    if other.reader.labels and {*other.reader.labels[:-1]} != {*model.reader.labels[:-1]}:
        raise _different_rows()


def _same_rows(piece: Piece, rows: Rows) -> tuple[Reader, Rows]:
    """Another model's reading of the same table, in the order of these rows."""
    reader, theirs = piece.open()
    if theirs is None or not np.array_equal(np.sort(theirs.numbers), np.sort(rows.numbers)):
        raise _different_rows()
    if theirs.series is None:
        return reader, theirs.take(places_of(rows.numbers, theirs.numbers))
    # A period that had no row has the number of the row before it.
    ranked: list[Ints] = [np.lexsort((np.asarray(r.periods), r.numbers)) for r in (rows, theirs)]
    return reader, theirs.take(ranked[1][ranked[0].argsort()])


def _different_rows() -> InputError:
    return InputError(
        "The two models make different rows of this table, so their costs cannot be compared. "
        "Train both with the same series settings, or evaluate each alone."
    )


def _unstated_stock(model: Decider, table: "Table") -> list[str]:
    """Stock that is played needs no columns. Where each row brings its own, they matter."""
    absent = [name for name in stock_columns(model.problem) if not table.has(name)]
    said = f"There is no column {listing(absent)}, so the figures take its default stock, or none."
    return [said] if absent and not model.problem.carries_stock else []


def _unfair_to_given(
    model: Decider, table: "Table", columns: Sequence[str], found: Observed
) -> list[str]:
    """The model answers to what is played, and the decisions that were really made cannot."""
    seen = Matcher([each.column.name for each in model.reader.encoder.covariates])
    warnings = [
        f"The model takes {name!r} as a covariate, so it sees the decisions that it is compared "
        "with. Train it with covariates that leave this column out."
        for name in filter(seen.find, columns)
    ]
    if not model.problem.carries_stock:
        return warnings
    if sum(map(table.has, stock_columns(model.problem))) < 2:
        warnings.append(
            "The table does not state both the stock on hand and what is in transit, so your "
            "orders start from a stock that they were not made for. That favours the model."
        )
    if found.left_out:
        warnings.append(
            f"{found.left_out:,} rows have no outcome, and take nothing from the stock. If goods "
            "were sold then, your orders are charged for holding them. That favours the model."
        )
    return warnings


def _flattery(model: Decider, found: Observed, subject: str) -> list[str]:
    """A warning if the model was, or seems to have been, trained on these rows."""
    advice = "so the figures may flatter it. Use rows that it has not seen."
    if found.digest and found.digest == model.provenance.get("data_hash"):
        return [f"{subject} was trained on these very rows, {advice}"]
    said = f"{subject} was trained on the period of {found.seen:,} of these rows, {advice}"
    return [said] if found.seen else []
