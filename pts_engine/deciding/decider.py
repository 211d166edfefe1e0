"""Algorithm 2 of the paper: each row is solved under the policy that wins its vote."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from pts_engine.datasets.dataset import Dataset
from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.outlook import outlooks, summarise
from pts_engine.deciding.prescription import Prescription
from pts_engine.deciding.routing import Routing, Watcher, by_path_length, decide, infeasibility
from pts_engine.deciding.suppliers import with_supplier_warnings
from pts_engine.errors import InputError, suggestion
from pts_engine.features.encoding import Warnings
from pts_engine.features.inputs import Dicts, Notice
from pts_engine.features.reader import ITEMS_NEED_SERIES, Holdings, Reader, Request, add_notices
from pts_engine.features.records import Records
from pts_engine.features.series.history import HistoryReader, as_remembered, rows_as_remembered
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.reader import SeriesReader
from pts_engine.features.series.state import SeriesState
from pts_engine.policies.protocol import forecast
from pts_engine.policies.saa import FixedScenarios
from pts_engine.problems import Problem
from pts_engine.problems.base import TimeLimit
from pts_engine.rows import Rows
from pts_engine.scenarios import Scenarios
from pts_engine.solving.solutions import Solutions
from pts_engine.solving.solver import Solver, WouldBlockError
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Progress
from pts_engine.support.specification import parse

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

NO_STOCK = "No stock was given, so the shelf is taken to be empty. Send the table stock."
_TIME_LIMIT: TypeAdapter[float] = TypeAdapter(TimeLimit)


class Routed(NamedTuple):
    routing: Routing
    votes: Ints
    """(rows, policies)"""
    notes: Warnings
    """For the rows that could not have the policy that they chose."""


class Parts(NamedTuple):
    rows: Rows
    """All of a request's, with their ways of ordering."""
    places: list[Ints]
    """Of those that are decided together."""
    ready: Callable[[Ints], Request]
    """Gives some with all their points."""


class Decider:
    """A fitted model, ready to decide. Threads may share it."""

    def __init__(self, problem: Problem, fitted: Fitted, provenance: Mapping[str, Any]) -> None:
        self.problem, self.fitted, self.provenance = problem, fitted, provenance
        self.solver = Solver(problem, fitted.program, fitted.bases)
        self.reader = (
            SeriesReader(problem, fitted.program, fitted.series)
            if fitted.series
            else Reader(problem, fitted.program, fitted.encoder, provenance["time_column"])
        )
        self._names, self._policies = tuple(fitted.policies), tuple(fitted.policies.values())
        self._optimizers = tuple(fitted.program.optimizers.values())
        self._non_blocking = self.solver.non_blocking()
        plain = not (fitted.series or problem.tied_parameters())
        self._instant = plain and self._non_blocking.usually_instant
        self._fixed: dict[int, Solutions] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.fitted, self.provenance)

    @property
    def series_reader(self) -> SeriesReader:
        """Raises InputError for a model without series."""
        if not isinstance(self.reader, SeriesReader):
            raise InputError(
                "The model has no series, so it takes no history. Train it with series."
            )
        return self.reader

    @property
    def history_reader(self) -> HistoryReader:
        reader = self.series_reader
        known = (
            len(reader.state.panel.keys) // len(reader.outcomes),
            reader.pasts.absences.known_until,
        )
        return HistoryReader(reader.layout, self.fitted.reshaping, *known)

    def table(self, data: Any) -> "Table":
        """The rows as a table, reshaped as the training file was if they need it."""
        data = data.read() if isinstance(data, Dataset) else data
        return as_remembered(data, self.fitted.reshaping, self.reader.time_period)

    def source(self, data: Any) -> "Table | Dataset":
        """As `table`, but a dataset of series is left unread, unless it may have to be reshaped."""
        unread = isinstance(data, Dataset) and self.fitted.series and not self.fitted.reshaping
        return data if unread else self.table(data)

    def cells(self, data: Any) -> "Dicts | Table":
        """As `table`, but dicts stay dicts, since a serving process has no pandas."""
        if not isinstance(data, list | tuple):
            return self.table(data)
        return rows_as_remembered(data, self.fitted.reshaping, self.reader.time_period)

    def records(self, history: Any) -> Records:
        return history if isinstance(history, Records) else self.history_reader(self.cells(history))

    def read(
        self,
        data: Any,
        history: Any,
        parameters: Mapping[str, float] | None,
        holdings: Holdings | None = None,
    ) -> Request:
        known = None if history is None else self.records(history)
        holdings = holdings or Holdings()
        if holdings.items is not None and not self.fitted.series:
            raise InputError(ITEMS_NEED_SERIES)
        if holdings.states_stock and not self.problem.carries_stock:
            raise InputError("Only a replenishment problem takes the tables stock and open_orders.")
        request = self._request(data, parameters, known, holdings)
        if (ordering := self.fitted.ordering) and (count := len(request.rows)):
            values, stated = request.rows.values, self.problem.parameter_list()["on_hand"]
            if ordering.prices:
                add_notices(request.warnings, ordering.prices.notices(values["fill_rate"]))
            told = stated.stated or "on_hand" in (parameters or {}) or "expiring" in values
            add_notices(request.warnings, [Notice(np.arange(0 if told else count), NO_STOCK)])
        return request

    def _request(
        self,
        data: Any,
        parameters: Mapping[str, float] | None,
        history: Records | None = None,
        holdings: Holdings | None = None,
    ) -> Request:
        cells = self.cells(data)
        try:
            return self.reader.read(cells, parameters, history, holdings)
        except InputError:
            known = np.unique(history.periods[history.informative]).tolist() if history else []
            if not (settled := self.reader.with_settled_dates(cells, known)):
                raise
        request = self.reader.read(settled[0], parameters, history, holdings)
        add_notices(request.warnings, (Notice(np.arange(len(cells)), each) for each in settled[1]))
        return request._replace(respelt=settled[0])

    @property
    def orderings(self) -> tuple[str, ...]:
        return tuple(self.fitted.program.optimizers) if self.fitted.ordering else ()

    def steer(self, rows: Rows) -> Rows:
        """Rows that have all their points, each with its way of ordering."""
        ordering = self.fitted.ordering
        return ordering.with_levels(ordering.choose(rows, self._optimizers)) if ordering else rows

    def parts(self, request: Request, ordering: str | None = None) -> Parts:
        """Rows with paths are parted by their length, so that none pays for another's lead time."""
        rows, focus, learned = request.rows, request.focus, self.fitted.ordering
        if ordering is not None and ordering not in self.orderings:
            hint = suggestion(ordering, self.orderings) if learned else "It has only one."
            raise InputError(f"The model has no way of ordering {ordering!r}. {hint}")
        if focus is None:
            return Parts(rows, [np.arange(len(rows))], lambda places: request)
        if learned:
            way = None if ordering is None else self.orderings.index(ordering)
            rows = learned.choose(rows, self._optimizers, way)

        def ready(places: Ints) -> Request:
            assert rows.instances is not None
            part = focus(places, rows.instances.take(places))
            found = ((at, request.warnings.get(row)) for at, row in enumerate(places.tolist()))
            return part._replace(
                rows=learned.with_levels(part.rows) if learned else part.rows,
                warnings={at: each for at, each in found if each},
                suppliers=request.suppliers,
            )

        lengths = self.problem.path_lengths(rows.values, self.fitted.program)
        return Parts(rows, list(by_path_length(lengths, rows.groups)), ready)

    def with_history(self, history: Any) -> "Decider":
        reader = self.series_reader
        return self.knowing(
            reader.with_history(reader.pasts.absences.as_zeros(self.records(history)))
        )

    def without_history(self) -> "Decider":
        """Light enough to go with every task, which brings its own part of the panel."""
        state = self.fitted.series
        return self.knowing(replace(state, panel=Panel.empty(0, 0))) if state else self

    def knowing(self, state: SeriesState) -> "Decider":
        return Decider(self.problem, replace(self.fitted, series=state), self.provenance)

    def example(self) -> dict[str, Any]:
        defaults, tied = self.fitted.program.parameters, self.problem.tied_parameters()
        numbers = {
            str(each.column): None
            if each.days or (defaults[name] == each.blank and not each.stock)
            else defaults[name]
            for name, each in tied.items()
        }
        row = self.reader.example(self.fitted.examples[-1])
        return row | {name: numbers[name] for name in self.reader.parameter_columns}

    def solver_for(
        self, rows: Rows, parameters: Mapping[str, float] | None, time_limit: float | None = None
    ) -> Solver:
        """Under a request's parameters, unless its rows have taken them in."""
        parameters = parameters if rows.instances is None else None
        if not parameters and time_limit is None:
            return self.solver
        limit = None if time_limit is None else parse(_TIME_LIMIT, time_limit)
        return self.solver.with_parameters(parameters, limit)

    def route(self, rows: Rows, policy: str | None = None) -> Routed:
        """By the vote, unless a policy is named."""
        forced, notes = None if policy is None else self.place_of(policy), Warnings()
        chosen, votes, notices = self.fitted.choose(rows, forced)
        add_notices(notes, notices)
        return Routed(Routing(self._policies, chosen, rows), votes, notes)

    def place_of(self, policy: str) -> int:
        if policy not in self._names:
            hint = suggestion(policy, self._names)
            raise InputError(f"The model has no policy {policy!r}. {hint}")
        return self._names.index(policy)

    def answer(
        self,
        request: Request,
        solver: Solver,
        policy: str | None = None,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> list[Prescription]:
        """Raises InfeasibleError for the first row that has no feasible decision."""
        rows, outcomes = request.rows, self.reader.outcomes
        routed = self.route(rows, policy)
        summaries, done = np.empty((len(rows), len(outcomes), 4)), 0

        def watch(places: Ints, scenarios: Scenarios) -> None:
            nonlocal done
            if outlook:
                summaries[places] = summarise(scenarios, solver.program.outcomes, len(outcomes))
            if progress:
                progress((done := done + len(places)) / len(rows))

        solved = self._solve(routed.routing, solver, watch if outlook or progress else None)
        return self.prescriptions(request, solver, routed, solved, summaries if outlook else None)

    def prescriptions(
        self,
        request: Request,
        solver: Solver,
        routed: Routed,
        solved: Solutions,
        summaries: Floats | None,
    ) -> list[Prescription]:
        (routing, votes, notes), rows, outcomes = routed, request.rows, self.reader.outcomes
        if solved.expected_costs.max() == np.inf:
            named = len(rows) > 1 or rows.instances is not None
            raise infeasibility(routing, solver, int(solved.expected_costs.argmax()), named)
        warnings = with_supplier_warnings(request, solved)
        columns = zip(
            routing.chosen.tolist(),
            votes.tolist(),
            solver.amounts(solved.decisions, rows.instances).tolist(),
            solved.expected_costs.tolist(),
            solved.optimal.tolist(),
            solved.gaps.tolist(),
            strict=True,
        )
        answers = [
            Prescription(
                self._names[chosen],
                dict(compress(zip(self._names, counts, strict=True), counts)),
                dict(zip(solver.program.decisions.names, decision, strict=True)),
                cost,
                "optimal" if optimal else "feasible",
                None if optimal or not math.isfinite(gap) else gap,
                warnings.get(row, []) + notes.get(row, []),
            )
            for row, (chosen, counts, decision, cost, optimal, gap) in enumerate(columns)
        ]
        for answer, way in zip(answers, rows.values.get("way", ()), strict=False):
            answer.ordering = self.orderings[way]
        if summaries is not None:
            for answer, each in zip(answers, outlooks(outcomes, summaries), strict=True):
                answer.outcomes = each
        return answers

    def answer_at_once(
        self, row: Mapping[str, Any], parameters: Mapping[str, float] | None, policy: str | None
    ) -> Prescription | None:
        """None if the answer may take over a few milliseconds."""
        if not self._instant:
            return None
        solver = (
            self._non_blocking.with_parameters(parameters) if parameters else self._non_blocking
        )
        try:
            return self.answer(self._request([row], parameters), solver, policy)[0]
        except WouldBlockError:
            return None

    def baseline(self, rows: Rows, solver: Solver) -> Floats:
        """What the planner's rule decides, or else SAA; NaN where it finds no decision."""
        policies = *self._policies, self.fitted.rule or self.fitted.baseline
        routing = Routing(policies, np.full(len(rows), len(self._policies)), rows)
        solved = self._solve(routing, solver, None)
        amounts = solver.amounts(solved.decisions, rows.instances)
        return np.where(np.isfinite(solved.expected_costs)[:, None], amounts, np.nan)

    def warm_up(self) -> None:
        """Loads the compiled code now, so that the first request does not wait for it."""
        row = self.example()
        with suppress(InputError):  # Its numbers may not fit, but by then the code has run.
            history = [row | dict.fromkeys(self.reader.outcomes, 1)] if self.fitted.series else None
            request = self.read([row], history, None)
            for ordering in self.orderings or [None]:
                rows = self.route(self.parts(request, ordering).ready(np.arange(1)).rows)[0].rows
                for policy in self._policies:
                    scenarios = forecast(policy, rows)
                self.solver.warm_up(scenarios, rows.instances)

    def _solve(self, routing: Routing, solver: Solver, watcher: Watcher | None) -> Solutions:
        """SAA has the most scenarios and the same decision for everyone, so that one is kept."""
        usual = routing.rows.instances is None and solver in (self.solver, self._non_blocking)
        first = int(routing.chosen[0])
        fixed = usual and isinstance(routing.policies[first], FixedScenarios)
        if not (fixed and (routing.chosen == first).all()):
            return decide(routing, solver, watcher)
        one = Routing(routing.policies, routing.chosen[:1], routing.rows)
        solved = self._fixed.get(first) or solver.solve(one.scenarios())
        if solved.optimal[0] or solved.gaps[0] <= solver.problem.gap:
            self._fixed[first] = solved
        if watcher:
            watcher(np.arange(len(routing.rows)), one.scenarios())
        return Solutions.gather([solved], np.zeros(len(routing.rows), np.int64))
