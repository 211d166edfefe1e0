"""Decides the rows of series by partitions, each with its own part of the past."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pts_engine.datasets.dataset import Dataset
from pts_engine.deciding.fitted import Fitted
from pts_engine.features.series.groups import parting_keys
from pts_engine.features.series.parts import Part, surveyed, write_parts
from pts_engine.features.series.reader import SeriesState
from pts_engine.problems import Problem
from pts_engine.support.arrays import Ints, places_of
from pts_engine.support.parallel import Progress, Runner
from pts_engine.support.spool import Parcel

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class Model(Protocol):
    """What this needs of a `MetaPolicy`."""

    problem: Problem
    fitted: Fitted

    def without_past(self) -> "Model": ...

    def with_state(self, state: SeriesState) -> "Model": ...

    def contexts(self, covariates: Any, history: None, parameters: Any) -> Any: ...

    @property
    def answer(self) -> Any: ...


def by_partitions(
    model: Model,
    asked: "Table",
    history: "Table | Dataset | None",
    options: Mapping[str, Any],
    progress: Progress | None,
) -> list[Any]:
    """The prescriptions, in the order of the rows."""
    from pts_engine.datasets.partitions import Splitter

    state, run = model.fitted.series, Runner(-1, progress)
    assert state is not None
    layout, nothing = state.featurizer.layout, asked.take(np.arange(0))
    keys = [key.name for key in layout.keys]
    keys = [keys[at] for at in parting_keys(model.problem, keys)]
    past, coming = Splitter(nothing if history is None else history), Splitter(asked)
    count = max(past.count, coming.count)
    partitions = past.split(keys, run.within(0, 0.3), count)
    found = surveyed(partitions, layout, run.within(0.3, 0.5))
    parts = write_parts(model.problem, state, partitions, found, run.within(0.5, 0.8))

    tables = {at: each for at, each in enumerate(coming.split(keys, run, count).tables) if each}
    light, answers = model.without_past(), list[Any]([None] * len(asked))
    calls = ((_decide, light, parts[at], table, options) for at, table in tables.items())
    for numbers, own in run.within(0.8, 1).stream(calls, len(tables)):
        for place, answer in zip(places_of(numbers, asked.row_numbers).tolist(), own, strict=True):
            answer.warnings = [*answer.warnings, *parts.warnings]
            answers[place] = answer
    return answers


def _decide(
    model: Model, part: Part, asked: "Parcel[Table]", options: Mapping[str, Any]
) -> tuple[Ints, list[Any]]:
    model, table = model.with_state(part.open()[0]), asked.open()
    return table.row_numbers, model.answer(
        model.contexts(table, None, options["parameters"]), **options
    )
