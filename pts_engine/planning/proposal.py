"""A period's plan as the model proposes it, with all that changing and approving it will need."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import orjson

from pts_engine.buying.coming import Buying, live_lines, read_buying, read_lines
from pts_engine.buying.projection import Projection, project
from pts_engine.buying.purchases import decide, purchases
from pts_engine.deciding.prescription import Prescription
from pts_engine.errors import InputError
from pts_engine.features.inputs import Dicts, as_columns
from pts_engine.features.reader import Holdings
from pts_engine.features.series.items import read_items
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.timeline import next_period
from pts_engine.inventory.purchasing import TERMS
from pts_engine.model import MetaPolicy, decider_of
from pts_engine.monitoring.entries import Entry, Yardsticks, entries_of
from pts_engine.planning.stored import Row
from pts_engine.prescribing import Options, answer
from pts_engine.problems.parameters import Instances
from pts_engine.solving.solver import Solver
from pts_engine.support.specification import LARGEST_NUMBER
from pts_engine.tables.matching import Matcher, fold

CONCERNS = "shortages", "overstock", "waste", "overdue"


class Inputs(NamedTuple):
    """What a plan is made from, beside the model and its actuals."""

    rows: list[Row]
    history: list[Row]
    """The covariates of other periods."""
    stock: list[Row] | None
    open_orders: list[Row] | None
    parameters: dict[str, float]

    @property
    def holdings(self) -> Holdings:
        return Holdings(self.stock, self.open_orders)


class Proposal(NamedTuple):
    """All of it is plain JSON. A row has a line for each of the model's decisions."""

    date: str
    lines: list[Row]
    orders: list[Row]
    """What the lines of each purchase order agree in, and whether it is blocked."""
    terms: dict[str, list[float]]
    """By line: what a change is held against, and what it costs."""
    concerns: dict[str, list[Row]]
    warnings: list[str]


def with_items(model: MetaPolicy, rows: Dicts | None) -> MetaPolicy:
    """A model whose decisions take these items before those of its training."""
    decider = decider_of(model)
    reader = decider.series_reader
    if (
        not (items := read_items(rows, reader.layout, reader.problem))
        and not reader.state.later_items
    ):
        return model
    state = replace(reader.state, later_items=items)
    return MetaPolicy(decider.knowing(state), model.method, model.report)


def planned_period(model: MetaPolicy, date: str | int | None) -> int:
    if not (model.series and model.problem.orders):
        raise InputError("A plan is for a newsvendor or a replenishment model with series.")
    reader = decider_of(model).series_reader
    if date is None:
        return next_period(reader.state)[0]
    try:
        (period,) = reader.layout.periods_in(as_columns([{"date": date}]), "date")
        return int(period)
    except (InputError, ValueError):
        example = reader.layout.cell_of(next_period(reader.state)[0])
        raise InputError(f"date must be a period such as {example}, not {date!r:.60}.") from None


def planned_rows(
    model: MetaPolicy, period: int, holdings: Holdings, retired: Dicts, given: Mapping[str, float]
) -> tuple[list[Row], list[str]]:
    """One for each live series that is not retired. Also gives warnings."""
    reader, warnings = decider_of(model).series_reader, list[str]()
    rows = live_lines(reader, holdings, given, warnings, period)
    gone = {at for places in _matches(reader, rows, retired) for at in places}
    warnings += [f"Of the series, {len(gone):,} are retired, and are left out."] * bool(gone)
    return [row for at, row in enumerate(rows) if at not in gone], warnings


def unlisted_columns(model: MetaPolicy, given: Mapping[str, float]) -> list[str]:
    """Those that the problem takes terms from, and that neither items nor parameters have."""
    tables, tied = decider_of(model).series_reader.terms.tables(), model.problem.tied_parameters()
    known = {*given, *(name for each in tables for name in each.numbers)}
    return [str(p.column) for n, p in tied.items() if not (p.stock or {n, p.column} & known)]


def with_covariates(
    model: MetaPolicy, period: int, rows: list[Row], covariates: Dicts
) -> tuple[list[Row], list[str]]:
    """Writes each of the `covariates` into the rows that have its keys. Returns those that are for
    other periods, as history, and warnings."""
    reader, history, unmatched = decider_of(model).series_reader, list[Row](), list[int]()
    periods = reader.layout.periods_in(as_columns(covariates), reader.labels[-1]).tolist()
    find = Matcher([each.name for each in model.covariates]).find
    for at, places in enumerate(_matches(reader, rows, covariates)):
        cells = {find(name) or name: cell for name, cell in covariates[at].items()}
        cells = {name: cell for name, cell in cells.items() if name not in reader.labels}
        unmatched += [] if places else [at + 1]
        for row in (rows[place] for place in places):
            if periods[at] == period or np.isnan(periods[at]):
                row.update(cells)
            else:
                time = reader.layout.cell_of(int(periods[at]))
                history.append(
                    {n: row[n] for n in reader.labels} | cells | {reader.labels[-1]: time}
                )
    said = f"Of the covariates, {len(unmatched):,} rows match no line. The first is row"
    return history, [f"{said} {each}." for each in unmatched[:1]]


def propose(model: MetaPolicy, inputs: Inputs, today: datetime) -> tuple[Proposal, list[Entry]]:
    """Also gives what approving it will record, if no line is changed."""
    given = inputs.rows, inputs.history or None, inputs.parameters, inputs.holdings
    buying = read_lines(decider_of(model), *given, unnamed=True)
    decider, request = buying.decider, buying.request
    yardsticks = Yardsticks(decider, request, inputs.parameters)
    if model.problem.carries_stock:
        decided = decide(buying, yardsticks.add)
        bought, answers = purchases(buying, decided), decided.answers
        lines = [{**vars(line)} for line in bought.lines]
        orders = [{"by": each.by, "blocked": each.status == "blocked"} for each in bought.orders]
        concerns, warnings = (
            {n: [*map(asdict, getattr(bought, n))] for n in CONCERNS},
            bought.warnings,
        )
    else:
        options = Options(inputs.parameters, outlook=True)
        answers = answer(decider, request, options, None, yardsticks.add)
        lines, orders = _plain_lines(buying, answers), [{"by": {}, "blocked": False}]
        concerns, warnings = {name: [] for name in CONCERNS}, buying.warnings
    named = (
        (each, *pair)
        for each in answers
        for pair in zip(each.decision.items(), (each.outcomes or {}).values(), strict=True)
    )
    for line, (each, (name, amount), outlook) in zip(lines, named, strict=True):
        line |= {
            "decision": name,
            "proposed": amount,
            "demand": vars(outlook),
            "policy": each.policy,
        }
    entries = entries_of(decider, inputs.rows, request, answers, yardsticks, today)
    return (
        Proposal(
            buying.date(), lines, orders, _terms(buying, yardsticks.solver), concerns, warnings
        ),
        [
            as_ordered(entry, each.decision, each.decision)
            for entry, each in zip(entries, answers, strict=True)
        ],
    )


def as_ordered(entry: Entry, proposed: Mapping[str, float], ordered: Mapping[str, float]) -> Entry:
    content = orjson.loads(entry.content) | {"proposed": proposed}
    content["answer"]["decision"] = ordered
    return entry._replace(content=orjson.dumps(content).decode())


def projected(
    model: MetaPolicy, inputs: Inputs, places: Sequence[int], orders: Sequence[float], periods: int
) -> Projection:
    """Of some of the rows, which start with these `orders`."""
    rows = [inputs.rows[at] for at in places]
    given = rows, inputs.history or None, inputs.parameters, inputs.holdings
    buying = read_buying(decider_of(model), *given, unnamed=True)
    return project(buying, periods, None, np.array([orders[at] for at in places], np.float64))


def _matches(reader: SeriesReader, rows: Sequence[Row], others: Dicts) -> list[list[int]]:
    """For each of the others, the places of the rows that agree in whichever keys it has."""
    find, indexes = Matcher(reader.labels[:-1]).find, dict[tuple[str, ...], Any]()
    found = []
    for other in others:
        named = {
            key: cell for name, cell in other.items() if (key := find(name)) and cell is not None
        }
        if (keys := tuple(named)) not in indexes:
            indexes[keys] = defaultdict(list)
            for at, row in enumerate(rows):
                indexes[keys][tuple(fold(row[key]) for key in keys)].append(at)
        found.append(indexes[keys][tuple(fold(str(cell)) for cell in named.values())])
    return found


def _plain_lines(buying: Buying, answers: Sequence[Prescription]) -> list[Row]:
    cells = buying.catalogue.cells()
    return [
        {"keys": keys, "item": {n: c[row] for n, c in cells.items()}, "warnings": each.warnings}
        for row, (keys, each) in enumerate(zip(buying.keys, answers, strict=True))
        for _ in each.decision
    ]


def _terms(buying: Buying, solver: Solver) -> dict[str, list[float]]:
    rows = buying.request.rows
    assert rows.problem.orders is not None
    instances = rows.instances or Instances(np.tile(solver.first_stage.parameters, (len(rows), 1)))
    values = solver.values(instances)
    rules, sharing = rows.problem.orders.rules(values, len(rows)), instances.within("sharing")
    taken = np.array([np.bincount(sharing, each)[sharing] for each in rules.taken])
    by_row = {
        "order": values.get("supplier", 0),
        "sharing": sharing,
        "together": instances.within(),
        "order_cost": values.get("order_cost", 0),
        **dict(zip(("capacity", "budget"), np.maximum(rules.limits - taken, 0), strict=True)),
        **dict(
            zip(
                ("charge", "min_value", "max_size"),
                map(values.get, TERMS, (0, 0, np.inf)),
                strict=True,
            )
        ),
    }
    by_line = {name: np.reshape(each, (-1, 1)) for name, each in by_row.items()}
    by_line |= {name: getattr(rules, name) for name in ("lower", "upper", "step", "least")}
    by_line |= {"storage": rules.use[0], "unit_cost": rules.use[1]}
    finite = {name: np.minimum(each, LARGEST_NUMBER) for name, each in by_line.items()}
    return {
        n: np.broadcast_to(each, rules.lower.shape).ravel().tolist() for n, each in finite.items()
    }
