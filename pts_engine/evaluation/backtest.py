"""Scores a model on new rows, alone or row by row against another."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import InputError, listing, suggestion
from pts_engine.evaluation.comparison import Comparison, compare
from pts_engine.evaluation.report import Report, build_report
from pts_engine.evaluation.results import ALL_HISTORY, OWN_DECISIONS
from pts_engine.evaluation.risk import Referee, with_realised
from pts_engine.evaluation.scoring import of_choices, perfect_information, realise, realise_given
from pts_engine.evaluation.tabular import days_of, with_results
from pts_engine.features.inputs import as_rows
from pts_engine.features.observations import Observations
from pts_engine.problems import Problem
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Floats, Ints, places_of
from pts_engine.support.parallel import Progress
from pts_engine.support.records import record

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class Model(Protocol):
    """What a backtest needs of a `MetaPolicy`."""

    problem: Problem
    fitted: Fitted
    provenance: Mapping[str, Any]

    def solver(self, parameters: None, time_limit: None) -> Solver: ...

    def without_past(self) -> "Model": ...


@record
class Backtest:
    report: Report
    comparison: Comparison | None


def backtest(
    model: Model,
    table: "Table",
    against: Model | None,
    columns: Sequence[str] | None,
    progress: Progress | None,
) -> Backtest:
    """`columns` hold what was really decided, in the order of the decisions."""
    if against:
        require_same_problem(model, against)
    fitted, solver = model.fitted, model.solver(None, None)
    rows, in_time_order = observe(model, table), model.provenance["time_column"] is not None
    if len(rows) < 2:
        raise InputError(
            f"A backtest needs at least 2 rows that have all outcomes; the table has {len(rows)}."
        )
    referee = Referee.among(fitted.policies, solver, rows)
    policies, found = fitted.policies | {"saa": fitted.baseline}, {}
    for name, policy in policies.items():
        found[name] = realise(name, policy, solver, rows, referee)
        if progress:
            progress(len(found) / (len(policies) + 1))
    costs = {name: found[name].scores for name in fitted.policies}
    chosen, _ = fitted.vote.predict(rows.features)
    warnings = [
        *_reading_doubts(model, table),
        *rows.warnings,
        *_seen_before(model, rows, "The model"),
    ]
    meta = of_choices([found[name] for name in costs], chosen)
    comparison, baseline, name = None, found["saa"].costs, ALL_HISTORY
    if columns:
        amounts = given_decisions(model, table, columns, rows.row_numbers)
        amounts = amounts[places_of(rows.row_numbers, table.row_numbers)]
        given = realise_given(solver, rows, amounts, referee)
        baseline, name = given.costs, OWN_DECISIONS
        comparison = compare(meta.scores, given.scores, in_time_order, name)
    if against:
        theirs = observe(against, table)
        warnings += _seen_before(against, theirs, "The other model")
        theirs = theirs.take(places_of(rows.row_numbers, theirs.row_numbers))
        comparison = compare(meta.scores, realised_costs(against, theirs, referee), in_time_order)
    report = build_report(
        costs,
        chosen,
        saa=found["saa"].scores,
        perfect=perfect_information(solver, rows),
        validation="backtest",
        timing=in_time_order,
        risk_averse=model.problem.aversion is not None,
        rows_left_out=rows.rows_left_out,
        warnings=warnings,
    )
    plain = {name: found[name].costs for name in costs}
    report = with_realised(report, model.problem.aversion, plain, meta.costs, found["saa"].costs)
    days = days_of(rows.features, fitted.encoder, model.provenance["time_column"])
    report = with_results(report, meta, baseline, in_time_order, days, name)
    if progress:
        progress(1)
    return Backtest(report, comparison)


def decision_columns(model: Model, given: Mapping[str, str]) -> list[str]:
    """The column of each decision, in their order."""
    names = model.fitted.program.decisions.names
    for name in given.keys() - {*names}:
        raise InputError(f"The model makes no decision {name!r}. {suggestion(name, names)}")
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"against_columns also needs a column for {listing(lacking)}.")
    return [given[name] for name in names]


def given_decisions(model: Model, table: "Table", columns: Sequence[str], needed: Ints) -> Floats:
    """For each row of the table. Those with the `needed` numbers must have them."""
    series, lower = model.fitted.series, model.fitted.program.decisions.lower
    spelling = (series.featurizer.layout if series else model.fitted).encoder.outcome
    amounts = np.column_stack([as_rows(table).numbers(spelling(name)) for name in columns])
    faulty = np.isnan(amounts) | ((amounts < 0) & (lower >= 0))
    for row, at in np.argwhere(faulty & np.isin(table.row_numbers, needed)[:, None])[:1]:
        fault = "missing" if np.isnan(amounts[row, at]) else "below zero"
        raise InputError(
            f"Row {table.row_numbers[row]}, column {columns[at]!r} is {fault}, and should hold "
            "what was decided. Correct it, or leave the row out."
        )
    return np.nan_to_num(amounts)


def require_same_problem(model: Model, other: Model) -> None:
    own, theirs = (
        each.problem.model_dump(exclude={"time_limit", "gap"}) for each in (model, other)
    )
    if differing := [field for field in own if own[field] != theirs.get(field)]:
        raise InputError(
            f"The two models solve different problems (they differ in {listing(differing)}), so "
            "their costs cannot be compared. Train both on one problem, or evaluate each alone."
        )


def observe(model: Model, table: "Table") -> Observations:
    fitted = model.fitted
    rows = Observations.of(table, fitted.encoder, fitted.program.outcomes, _time_feature(model))
    return rows.with_parameters(model.problem, table, fitted.encoder)


def _time_feature(model: Model) -> int | None:
    """That of the time column, if it is a covariate."""
    return model.fitted.encoder.first_feature(model.provenance["time_column"])


def realised_costs(model: Model, rows: Observations, referee: Referee | None) -> Floats:
    """Each row's cost, or risk score, under the policy that the vote gives it."""
    chosen, _ = model.fitted.vote.predict(rows.features)
    costs, solver = np.empty(len(rows)), model.solver(None, None)
    for index, (name, policy) in enumerate(model.fitted.policies.items()):
        if len(own := np.flatnonzero(chosen == index)):
            judge = referee and referee.take(own)
            costs[own] = realise(name, policy, solver, rows.take(own), judge).scores
    return costs


def _reading_doubts(model: Model, table: "Table") -> list[str]:
    """The table's warnings, less those that the model's own spelling settles or has no use for."""
    encoder = model.fitted.encoder
    columns = [each.column for each in encoder.covariates]
    columns += map(encoder.outcome, model.fitted.program.outcomes.names)
    return [*table.notes, *table.doubts_under(columns)]


def _seen_before(model: Model, rows: Observations, subject: str) -> list[str]:
    """A warning if the model was, or seems to have been, trained on these rows."""
    fitted, advice = model.fitted, "so the figures may flatter it. Use rows that it has not seen."
    if rows.digest() == model.provenance.get("data_hash"):
        return [f"{subject} was trained on these very rows, {advice}"]
    features = fitted.encoder.features
    dates = [at for at, feature in enumerate(features) if feature.part == "time"]
    time = dates[0] if len(dates) == 1 else _time_feature(model)
    if time is not None:
        extents = {each.column.name: each.extent for each in fitted.encoder.covariates}
        first, last = extents[features[time].covariate] or (0, 0)
        if seen := int(
            ((first <= rows.features[:, time]) & (rows.features[:, time] <= last)).sum()
        ):
            return [f"{subject} was trained on the period of {seen:,} of these rows, {advice}"]
    return []
