"""What is kept of a decision: its inputs, its answer, and what it will be judged against."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import orjson

from pts_engine.deciding.decider import Decider
from pts_engine.deciding.prescription import Prescription
from pts_engine.features.covariates import MAX_LEVELS, Covariate
from pts_engine.features.inputs import Dicts, as_columns
from pts_engine.features.reader import Reader, Request
from pts_engine.inventory.ways import ROLLOUTS
from pts_engine.monitoring import cells
from pts_engine.monitoring.spec import stamps
from pts_engine.policies.series.censoring import demand_draws
from pts_engine.policies.series.order_up_to import OrderUpTo
from pts_engine.policies.series.paths import PointPolicy
from pts_engine.policies.series.planners_rule import PlannersRule
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Bools, Ints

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


class Yardsticks:
    """What a request's decisions will be judged against, from the rows that they are made on."""

    def __init__(
        self, decider: Decider, request: Request, parameters: Mapping[str, float] | None
    ) -> None:
        self._decider, self._request = decider, request
        self.solver = decider.solver_for(request.rows, parameters)
        self._parts: list[tuple[Ints, cells.Cells]] = []

    def add(self, places: Ints, rows: Rows) -> None:
        decider, focus = self._decider, self._request.focus
        parts = [(places, rows)]
        if focus and decider.orderings and (short := ~_order_periods(rows).max(axis=1)).any():
            # Their paths end before the next open day. Those of rollouts have a whole season.
            longer = rows.take(short).with_extras(way=np.full(short.sum(), ROLLOUTS)).instances
            assert longer is not None
            parts = [
                (places[~short], rows.take(~short)),
                (places[short], focus(places[short], longer).rows),
            ]
        self._parts += [
            (at, _yardsticks(decider, self.solver, part)) for at, part in parts if len(at)
        ]

    def by_field(self) -> cells.Cells:
        fields, count = cells.Cells(), len(self._request.rows)
        for places, found in self._parts:
            for name, column in found.items():
                filled = fields.setdefault(name, [None] * count)
                for place, cell in zip(places.tolist(), column, strict=True):
                    filled[place] = cell
        return fields


def entries_of(
    decider: Decider,
    data: "Dicts | Table",
    request: Request,
    answers: Sequence[Prescription],
    yardsticks: Yardsticks,
    today: datetime,
) -> list[Entry]:
    """The answers must have their `outcomes`."""
    if not (count := len(answers)):
        return []
    reader, rows = decider.reader, request.rows
    inputs, solver = (
        cells.input_cells(reader, as_columns(request.respelt or data)),
        yardsticks.solver,
    )
    numbers = solver.values(rows.instances)
    values = {n: np.broadcast_to(numbers[n], count).tolist() for n in solver.program.parameters}
    fields: dict[str, Any] = {
        "answer": answers,
        "parameters": cells.by_row(values, count),
        "unusual": _unusual(reader, inputs, count),
    }
    moments: list[str | None] = [None] * count
    if request.records is None:
        names, days = [""] * count, [today.date()] * count
        if time := reader.time_covariate:
            moments = [cells.moment_of(time, cell) for cell in inputs[time.column.name]]
        dated = [m or day for m, day in zip(moments, days, strict=True)]
        periods = reader.period.index(
            np.array(dated if time and time.column.type == "date" else days, "M8[us]")
        )
    else:
        labels, names = cells.label_cells(reader, request.records)
        inputs, periods = labels | inputs, request.records.periods
    if rows.groups is not None:
        fields["group"] = rows.groups.tolist()
    fields |= yardsticks.by_field()
    spans = np.array(fields.get("span", 1))
    fields["inputs"] = cells.by_row(inputs, count)
    contents = (orjson.dumps(each).decode() for each in cells.by_row(fields, count))
    starts, ends = (
        stamps(reader.period.start(each)).tolist() for each in (periods, periods + spans)
    )
    return list(map(Entry, names, starts, ends, moments, contents))


def _yardsticks(decider: Decider, solver: Solver, rows: Rows) -> cells.Cells:
    """A rule for stock orders from its own stock, which only playing will show, so its levels are
    kept."""
    rule, found = decider.fitted.rule, cells.Cells()
    spans = _spans(rows)
    if isinstance(rule, OrderUpTo):
        found["level"] = rule.levels(rows).tolist()
    elif isinstance(rule, PlannersRule):
        found["level"] = rows.values["rule"][:, 1].tolist()
        if rows.groups is not None:  # Where a shared limit cuts its orders, this says whose.
            found["expected"] = rule.forecast(rows).values[:, 0].tolist()
    else:
        found["baseline"] = decider.baseline(rows, solver).tolist()
    if rows.problem.carries_stock and rows.instances is not None:
        extras = {n: each.tolist() for n, each in rows.instances.extras.items() if n != "way"}
        found |= {
            "extras": [*map(_trimmed, cells.by_row(extras, len(rows)))],
            "span": spans.tolist(),
        }
    if decider.fitted.demand:
        found |= _demand_if_sold_out(decider.fitted.demand, rows, int(spans.max()))
    return found


def _order_periods(rows: Rows) -> Bools:
    """(rows, steps): where a series may order again, which it will not while it is closed."""
    assert rows.system is not None
    due = np.arange(rows.steps) >= rows.system.next_order[:, None]
    return np.asarray(due & (np.asarray(rows.scales) > 0))


def _spans(rows: Rows) -> Ints:
    """The periods until each row's series orders again."""
    if (system := rows.system) is None:
        return np.ones(len(rows), np.int64)
    again = _order_periods(rows)
    return np.asarray(np.where(again.any(axis=1), again.argmax(axis=1), system.next_order))


def _trimmed(extras: dict[str, Any]) -> dict[str, Any]:
    """Without the zeros that other rows have made a row's lists longer by."""
    for each in extras.values():
        while isinstance(each, list) and len(each) > 1 and each[-1] == 0:
            each.pop()
    return extras


def _demand_if_sold_out(demand: PointPolicy, rows: Rows, span: int) -> cells.Cells:
    """What each outcome of the first `span` periods will be drawn from, as in a backtest."""
    steps = np.tile(np.arange(rows.features.shape[1]) % rows.steps, len(rows))
    points = rows.points.take(steps < span)
    periods = np.asarray(rows.periods).repeat(rows.features.shape[1]) + steps
    draws = demand_draws(points.series, periods[steps < span]).reshape(len(rows), -1)
    quantiles = demand.quantiles(points).round(4).reshape(*draws.shape, -1)
    whole = (quantiles % 1 == 0).all()
    return {
        "demand": (quantiles.astype(np.int64) if whole else quantiles).tolist(),
        "draws": draws.tolist(),
    }


def _unusual(reader: Reader, inputs: cells.Cells, count: int) -> list[dict[str, str]]:
    """For each row, the covariates that are `beyond` all that training saw, or `missing`; or a
    `gap`, if training had those too."""
    found: list[dict[str, str]] = [{} for _ in range(count)]
    for covariate in reader.encoder.covariates:
        name = covariate.column.name
        if covariate.column.type != "date" and name != reader.time_column:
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
