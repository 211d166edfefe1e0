"""What is kept of a decision: its inputs, its answer, and what it will be judged against."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import orjson

from pts_engine.evaluation.series import demand_draws
from pts_engine.evaluation.stock import baseline_demand, order_up_to_levels
from pts_engine.features.covariates import MAX_LEVELS, Covariate
from pts_engine.features.inputs import Dicts, as_rows
from pts_engine.features.requests import Contexts
from pts_engine.model import MetaPolicy, Prescription
from pts_engine.monitoring import cells
from pts_engine.monitoring.terms import DAY, Terms
from pts_engine.policies.series.paths import Paths
from pts_engine.problems.replenishment import Replenishment
from pts_engine.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

BEYOND = 0.02
"""A number has left training's range once it is outside by this share of it."""


class Entry(NamedTuple):
    series: str
    """As `series_name` gives it; empty without series."""
    period: int
    """Its start, as `stamps` gives it. Without series: the day of its time, or of its making."""
    reach: int
    """The start of the first period that it does not answer for."""
    moment: str | None
    """Without series: its time, if it has one."""
    content: str
    """A JSON object."""


def entries_of(
    model: MetaPolicy,
    rows: "Dicts | Table",
    contexts: Contexts,
    answers: Sequence[Prescription],
    parameters: Mapping[str, float] | None,
    today: datetime,
) -> list[Entry]:
    """The answers must have their `outcomes`."""
    if not (count := len(answers)):
        return []
    terms, inputs = Terms.of(model), cells.input_cells(model, as_rows(rows))
    solver = model.solver(parameters if contexts.instances is None else None, None)
    values = {n: np.broadcast_to(v, count) for n, v in solver.values(contexts.instances).items()}
    lengths = values["review_period"] if terms.problem["kind"] == "replenishment" else [1] * count
    fields: dict[str, Any] = {
        "answer": answers,
        "parameters": cells.by_row({n: each.tolist() for n, each in values.items()}, count),
        "unusual": _unusual(model, inputs, count),
    }
    moments: list[str | None] = [None] * count
    if contexts.asked is None:
        names, periods = [""] * count, np.full(count, DAY.index(np.array(today.date(), "M8[D]")))
        if time := cells.time_covariate(model):
            moments = [cells.moment_of(time, cell) for cell in inputs[time.column.name]]
        if time and time.column.type == "date":
            days = np.array([each or today.date() for each in moments], "M8[us]")
            periods = DAY.index(days)
    else:
        labels, names = cells.label_cells(model, contexts.asked)
        inputs, periods = labels | inputs, contexts.asked.periods
        fields |= _of_series(model, contexts, periods, values)
    if "level" not in fields:
        fields["baseline"] = model.baseline(contexts, parameters).tolist()
    fields["inputs"] = cells.by_row(inputs, count)
    contents = (orjson.dumps(each).decode() for each in cells.by_row(fields, count))
    starts, ends = terms.starts(periods), terms.starts(periods + np.array(lengths, np.int64))
    return list(map(Entry, names, starts.tolist(), ends.tolist(), moments, contents))


def _of_series(
    model: MetaPolicy, contexts: Contexts, periods: Ints, values: Mapping[str, Floats]
) -> dict[str, Any]:
    fitted, problem, fields = model.fitted, model.problem, dict[str, Any]()
    width, count = cast(Paths, fitted.baseline).width, len(model.outcomes)
    lines, steps = contexts.features.reshape(len(periods), -1, width), np.zeros(count, np.int64)
    if contexts.instances and contexts.instances.groups is not None:
        fields["group"] = contexts.instances.groups.tolist()
    if isinstance(problem, Replenishment):
        covered, cover = values["lead_time"] + values["review_period"], cast(float, fitted.rule)
        levels = order_up_to_levels(baseline_demand(lines), covered, cover, problem.integer)
        fields["level"], steps = levels.tolist(), np.arange(int(values["review_period"].max()))
    if fitted.referee:
        # What its demand will be taken to be, should it sell out: the same as in a backtest.
        own = lines[:, : len(steps)].reshape(-1, width)
        quantiles = fitted.referee.quantiles(own).round(4).reshape(len(periods), len(steps), -1)
        draws = demand_draws(own, (periods[:, None] + steps).ravel()).reshape(len(periods), -1)
        whole = (quantiles % 1 == 0).all()
        fields |= {"demand": (quantiles.astype(np.int64) if whole else quantiles).tolist()}
        fields |= {"draws": draws.tolist()}
    return fields


def _unusual(model: MetaPolicy, inputs: cells.Cells, count: int) -> list[dict[str, str]]:
    """For each row, the covariates that are `beyond` all that training saw, or `missing`; or a
    `gap`, if training had those too."""
    found: list[dict[str, str]] = [{} for _ in range(count)]
    for covariate in cells.covariates_of(model):
        name = covariate.column.name
        if covariate.column.type != "date" and name != model.provenance["time_column"]:
            kinds = {cell: _kind(covariate, cell) for cell in set(inputs[name])}
            for row, cell in enumerate(inputs[name] if any(kinds.values()) else ()):
                if kind := kinds[cell]:
                    found[row][name] = kind
    return found


def _kind(covariate: Covariate, cell: Any) -> str | None:
    if cell is None:
        return "gap" if covariate.had_gaps else "missing"
    if covariate.column.type == "category":
        known = covariate.labels.place_of(cell) >= 0 or len(covariate.levels) >= MAX_LEVELS
        return None if known else "beyond"
    low, high = covariate.extent or (cell, cell)
    return None if low - BEYOND * (high - low) <= cell <= high + BEYOND * (high - low) else "beyond"
