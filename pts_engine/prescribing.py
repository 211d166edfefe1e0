"""From a request's rows to its prescriptions, with whatever else it asks for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from joblib import cpu_count

from pts_engine.datasets.dataset import Dataset, naming_files
from pts_engine.deciding.decider import Decider, Parts
from pts_engine.deciding.prescription import Prescription
from pts_engine.errors import InputError
from pts_engine.explaining.explanation import explain
from pts_engine.features.reader import Holdings, Request
from pts_engine.features.series.parts import Part, surveyed, write_parts
from pts_engine.rows import Rows
from pts_engine.solving.solver import Solver
from pts_engine.support.arrays import Ints, places_of
from pts_engine.support.parallel import Progress, Runner, on_cluster
from pts_engine.support.spool import Parcel

if TYPE_CHECKING:
    from pts_engine.tables.table import Table

ROWS_FOR_THREADS, MOST_THREADS = 1000, 4
"""Fewer rows take too little time to share out, and more threads wait for the interpreter."""
NO_PLAN = "The decision has no feasible recourse under the mean scenario, so there is no plan."

Found = TypeVar("Found")


@dataclass(frozen=True)
class Options:
    """As `MetaPolicy.prescribe_many` takes them."""

    parameters: Mapping[str, float] | None = None
    policy: str | None = None
    time_limit: float | None = None
    explain: bool | Sequence[int] = False
    """It may name only some rows."""
    recourse: bool = False
    outlook: bool = False
    ordering: str | None = None
    holdings: Holdings | None = None


def prescribe(
    decider: Decider, data: Any, history: Any, options: Options, progress: Progress | None = None
) -> list[Prescription]:
    spread = on_cluster() and not isinstance(data, Sequence)
    if decider.fitted.series and (isinstance(history, Dataset) or spread):
        with naming_files(history):
            past = None if history is None else decider.source(history)
            return _by_partitions(decider, decider.table(data), past, options, progress)
    return answer(
        decider,
        decider.read(data, history, options.parameters, options.holdings),
        options,
        progress,
    )


def answer(
    decider: Decider,
    request: Request,
    options: Options,
    progress: Progress | None = None,
    watcher: Callable[[Ints, Rows], None] | None = None,
) -> list[Prescription]:
    """For rows that have been read. `watcher` is shown the places and the rows of each part, with
    all their points, on any thread."""
    if options.recourse and decider.problem.carries_stock:
        raise InputError(
            "Replenishment has no recourse to plan. Ask for explain, which shows the stock."
        )
    parts = decider.parts(request, options.ordering)

    def answer_watched(
        places: Ints, part: Request, options: Options, progress: Progress | None
    ) -> list[Prescription]:
        found = _answer_rows(decider, part, options, progress)
        if watcher and found:
            watcher(places, part.rows)
        return found

    if request.focus is None:
        return answer_watched(parts.places[0], request, options, progress)

    def answer_part(places: Ints, part: Request) -> list[Prescription]:
        explain = options.explain
        if isinstance(explain, Sequence):
            explain = np.flatnonzero(np.isin(places, explain)).tolist()
        return answer_watched(places, part, replace(options, explain=explain), None)

    answers, done = list[Any]([None] * len(request.rows)), 0
    for places, found in over_parts(parts, answer_part):
        for place, each in zip(places.tolist(), found, strict=True):
            answers[place] = each
        if progress:
            progress((done := done + len(places)) / len(answers))
    return answers


def over_parts(
    parts: Parts, work: Callable[[Ints, Request], Found]
) -> Iterator[tuple[Ints, Found]]:
    found = on_threads(lambda each: work(each, parts.ready(each)), parts.places, len(parts.rows))
    return zip(parts.places, found, strict=True)


def on_threads(work: Callable[[Ints], Found], parts: Sequence[Ints], rows: int) -> Iterator[Found]:
    """Forecasts and rollouts are compiled, and leave the interpreter free."""
    if rows < ROWS_FOR_THREADS:
        yield from map(work, parts)
    else:
        with ThreadPoolExecutor(min(cpu_count(), MOST_THREADS)) as threads:
            yield from threads.map(work, parts)


def _answer_rows(
    decider: Decider, request: Request, options: Options, progress: Progress | None
) -> list[Prescription]:
    rows, outlook = request.rows, options.outlook or request.records is not None
    solver = decider.solver_for(rows, options.parameters, options.time_limit)
    if options.policy is not None:
        decider.place_of(options.policy)
    if not len(rows):
        return []
    needed = bool(outlook or options.explain or options.recourse)
    answers = decider.answer(request, solver, options.policy, needed, progress)
    if options.recourse:
        _add_recourse(answers, solver, rows)
    if options.explain:
        places = options.explain if isinstance(options.explain, Sequence) else range(len(rows))
        forced, seconds = (
            options.policy is not None,
            options.time_limit or solver.problem.time_limit,
        )
        reasons = explain(decider, solver, request, answers, places, forced, seconds)
        for place, explanation in zip(places, reasons, strict=True):
            answers[place].explanation = explanation
    for each in answers if needed and not outlook else ():
        each.outcomes = None
    return answers


def _add_recourse(answers: Sequence[Prescription], solver: Solver, rows: Rows) -> None:
    """The second-stage plan that would follow each decision if the mean scenario came."""
    program = solver.program
    for row, each in enumerate(answers):
        alone = solver if rows.instances is None else solver.at(rows.instances.parameters[row])
        units = program.units_under(alone.first_stage.parameters)
        decision = np.array(list(each.decision.values())) / units
        mean = np.array([outlook.mean for outlook in (each.outcomes or {}).values()])
        plan = alone.recourse(program.decisions.project(decision), program.outcomes.project(mean))
        if plan is None:
            each.warnings = [*each.warnings, NO_PLAN]
        else:
            each.recourse = dict(zip(program.recourse.names, plan.tolist(), strict=True))


def _by_partitions(
    decider: Decider,
    asked: "Table",
    history: "Table | Dataset | None",
    options: Options,
    progress: Progress | None,
) -> list[Prescription]:
    """Each partition of the rows is decided with its own part of the past."""
    from pts_engine.datasets.partitions import Splitter

    reader, run = decider.series_reader, Runner(-1, progress)
    keys = reader.parting_keys(options.holdings and options.holdings.items)
    past, coming = (
        Splitter(asked.take(np.arange(0)) if history is None else history),
        Splitter(asked),
    )
    count = max(past.count, coming.count)
    partitions = past.split(keys, run.within(0, 0.3), count)
    survey = surveyed(partitions, reader.layout, run.within(0.3, 0.5))
    parts = write_parts(reader, partitions, survey, run.within(0.5, 0.8))

    tables = {at: each for at, each in enumerate(coming.split(keys, run, count).tables) if each}
    light, answers = decider.without_history(), list[Any]([None] * len(asked))
    calls = ((_answer_part, light, parts[at], table, options) for at, table in tables.items())
    for numbers, found in run.within(0.8, 1).stream(calls, len(tables)):
        for place, each in zip(places_of(numbers, asked.row_numbers).tolist(), found, strict=True):
            each.warnings = [*each.warnings, *parts.warnings]
            answers[place] = each
    return answers


def _answer_part(
    decider: Decider, part: Part, asked: "Parcel[Table]", options: Options
) -> tuple[Ints, list[Prescription]]:
    decider, table = decider.knowing(part.open()[0]), asked.open()
    request = decider.read(table, None, options.parameters, options.holdings)
    return table.row_numbers, answer(decider, request, options)
