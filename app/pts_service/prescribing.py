"""The one place where the service decides. The API, the console and the commands all call it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import orjson
from pydantic import StrictBool, TypeAdapter

from pts_engine import MetaPolicy, Prescription, Progress, Projection, Purchases
from pts_engine.errors import InputError
from pts_engine.hosting.deciding import Dataset, Dicts, Holdings, Hosted, Options, Records
from pts_engine.hosting.forms import Name, Number, Specification, TimeLimit
from pts_engine.hosting.monitoring import ScoringSpec
from pts_service.errors import UnavailableError
from pts_service.jobs.data import Data
from pts_service.jobs.intake import Intake
from pts_service.keys import ANONYMOUS, Caller
from pts_service.names import CHALLENGER, CHAMPION, ModelName, VersionReference
from pts_service.refreshing import OUTDATED, Refresher
from pts_service.registry.decisions import Batch, DecisionLog, Recorded
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.models import ModelRegistry
from pts_service.registry.tables import now
from pts_service.runtime.metrics import Metrics
from pts_service.serving import ModelCache, Served

if TYPE_CHECKING:
    from pts_engine import Folder, Query, Table


class Question(Specification):
    """Which model is asked, and how."""

    model: ModelName
    version: VersionReference = CHAMPION
    """A number or an alias."""
    history: Data | None = None
    """For series: rows that are newer than training, or that correct it. A row is decided from the
    outcomes of earlier periods alone. Rows with no outcome give covariates of periods to come."""
    stock: Data | None = None
    """For replenishment, in place of `on_hand`: counts or lots, with the keys, `quantity`, and
    optionally `expires` and `counted`. A series that it lacks has none."""
    open_orders: Data | None = None
    """For replenishment, in place of `in_transit`: order lines that have not come, with the keys,
    `quantity`, and `due` or `ordered` or both."""
    items: Data | None = None
    """For series: rows of the item table, which outrank those that the version was trained with.
    A row has some of the keys, and any column that the problem names."""
    parameters: dict[Name, Number] | None = None
    """Today's values of the problem's parameters, such as `capacity`."""
    policy: Name | None = None
    """Use this policy of the library, whatever the vote."""
    ordering: Name | None = None
    """For replenishment: use this one of the version's `orderings`, whatever the vote."""
    time_limit: TimeLimit | None = None
    """Seconds for one solve, in place of the problem's."""
    explain: StrictBool = False
    """Add `explanation`. A batch may then hold at most 100 contexts."""
    recourse: StrictBool = False
    """Add `recourse`: the second-stage plan under the mean scenario."""
    record: StrictBool = False
    """Store each decision before answering, and add its `id`."""

    def options(self, outlook: bool, holdings: Holdings | None) -> Options:
        asked = self.parameters, self.policy, self.time_limit, self.explain, self.recourse
        return Options(*asked, outlook or self.record, self.ordering, holdings)


class Decided(NamedTuple):
    model: str
    version: int
    prescriptions: list[Prescription]
    ids: Sequence[int] | None = None
    """If they were recorded."""


class Prescriber:
    def __init__(
        self,
        cache: ModelCache,
        refresher: Refresher,
        intake: Intake,
        log: DecisionLog,
        models: ModelRegistry,
        metrics: Metrics,
    ) -> None:
        self._cache, self._refresher, self._intake = cache, refresher, intake
        self._log, self._models, self._metrics = log, models, metrics

    def current(self, name: str, version: int | str) -> MetaPolicy:
        """A version, with what it knows from the actuals."""
        return self._refresher.current(self._cache.get(name, version)).model

    def known(self, name: str, version: int) -> tuple[MetaPolicy, int]:
        """The same, and the revision that it knows. A plan cannot do without the latest."""
        model, revision, warning = self._refresher.current(self._cache.get(name, version))
        if warning:
            raise (UnavailableError if warning == OUTDATED else InputError)(warning)
        return model, revision

    def as_of(self, name: str, version: int, revision: int) -> MetaPolicy:
        return self._refresher.as_of(self._cache.get(name, version), revision).model

    def explain(self, name: str, version: int, rows: Dicts, at: int) -> Prescription:
        """One row's decision with its reasons. The others are there since they share its limits."""
        model = Hosted(self.current(name, version))
        return model.prescribe(rows, None, Options(explain=[at], outlook=True))[at]

    def decide(
        self,
        question: Question,
        rows: "Dicts | Table",
        progress: Progress | None = None,
        history: "Table | Folder | Query | None" = None,
        caller: Caller | str = ANONYMOUS,
        idempotency_key: str | None = None,
        outlook: bool = False,
        holdings: Holdings | None = None,
    ) -> Decided:
        """A decision for each row. This may wait for the model to load, and for the solver.

        `history` and `holdings` are files that a command has read, in place of the question's.
        """
        # What a recorded decision rests on is kept with it, so it must fit in memory.
        file: Table | None = None
        if question.record:
            file = history.read() if isinstance(history, Dataset) else history
        idempotency = None
        if question.record and idempotency_key:
            idempotency = Idempotency.of(
                idempotency_key, _digest(question, rows, file, *(holdings or ()))
            )
            if earlier := self._log.earlier(question.model, idempotency):
                return _replayed(question.model, earlier)
        served, started = self._cache.get(question.model, question.version), perf_counter()
        model, revision, warning = self._refresher.current(served)
        holdings = holdings or self._holdings(question, model)
        hosted, options = Hosted(model), question.options(outlook, holdings)
        past: Table | Folder | Query | Records | None = file or history
        if history is None:
            past = self._history(question, model)
        if not question.record:
            answers = hosted.prescribe(rows, past, options, progress)
            for answer in answers if warning else ():
                answer.warnings = [*answer.warnings, str(warning)]
            return self._counted(served, answers, started)

        answers, entries = hosted.prescribe_for_record(
            rows, past, options, now(), progress, [warning] if warning else []
        )
        decided = self._counted(served, answers, started)
        if not answers:
            return decided
        batch = Batch(served.name, served.version, revision, question.parameters or {})
        recorded = self._log.record(
            self.with_challenger(batch, question.history, file, holdings, model),
            ScoringSpec.of(model).model_dump_json(),
            entries,
            model.problem.carries_stock,
            str(caller),
            idempotency,
        )
        if recorded.contents:  # The same request has overtaken this one.
            return _replayed(served.name, recorded)
        return decided._replace(ids=recorded.ids)

    def buy(
        self,
        question: Question,
        lines: "Dicts | Table | None",
        history: "Table | Folder | Query | None" = None,
        holdings: Holdings | None = None,
    ) -> Purchases:
        """The purchase orders for these lines, or else for every live series."""
        model, inputs, warnings = self._buyer(question, history, holdings)
        purchases = model.buy(lines, **inputs)
        purchases.warnings.extend(warnings)
        return purchases

    def project(
        self,
        question: Question,
        lines: "Dicts | Table | None",
        periods: int,
        history: "Table | Folder | Query | None" = None,
        holdings: Holdings | None = None,
    ) -> Projection:
        """The periods ahead, as the model would order in them."""
        model, inputs, warnings = self._buyer(question, history, holdings)
        projection = model.project(lines, periods=periods, **inputs)
        projection.warnings.extend(warnings)
        return projection

    def _buyer(
        self,
        question: Question,
        history: "Table | Folder | Query | None",
        holdings: Holdings | None,
    ) -> tuple[MetaPolicy, dict[str, Any], list[str]]:
        """The model with its actuals, the arguments of `buy` and `project`, and any warning."""
        model, _, warning = self._refresher.current(
            self._cache.get(question.model, question.version)
        )
        tables = holdings or self._holdings(question, model) or Holdings()
        past = history if history is not None else self._history(question, model)
        inputs = {"history": past, "parameters": question.parameters, **tables._asdict()}
        return model, inputs, [warning] if warning else []

    def _history(self, question: Question, model: MetaPolicy) -> Records | None:
        sent = question.history
        return self._intake.history(sent, Hosted(model).history_reader) if sent else None

    def decide_at_once(self, question: Question, row: Mapping[str, Any]) -> Decided | None:
        """What `decide` answers for one row, or None if that could block the event loop."""
        served, started = self._cache.loaded(question.model, question.version), perf_counter()
        if (
            served is None
            or question.explain
            or question.recourse
            or question.history
            or question.stock
            or question.open_orders
            or question.items
            or question.ordering
            or question.record
        ):
            return None
        answer = Hosted(served.model).prescribe_at_once(row, question.parameters, question.policy)
        return self._counted(served, [answer], started) if answer else None

    def _holdings(self, question: Question, model: MetaPolicy) -> Holdings | None:
        sent = {name: getattr(question, name) for name in Holdings._fields}
        if not any(sent.values()):
            return None
        values = Hosted(model).side_values
        return Holdings(*(self._intake.dicts(each, name, values) for name, each in sent.items()))

    def _counted(self, served: Served, answers: list[Prescription], started: float) -> Decided:
        self._metrics.prescribed(served.name, answers, perf_counter() - started)
        return Decided(served.name, served.version, answers)

    def with_challenger(
        self,
        batch: Batch,
        sent: Data | None,
        file: "Table | None",
        holdings: Holdings | None,
        model: MetaPolicy,
    ) -> Batch:
        challenger = self._models.model(batch.model).aliases.get(CHALLENGER, batch.version)
        if challenger == batch.version:
            return batch
        history = file.to_parquet() if file else sent and self._intake.kept(sent)
        values = Hosted(model).side_values
        kept = json.dumps([_as_dicts(each, values) for each in holdings]) if holdings else None
        return replace(batch, challenger=challenger, history=history or None, holdings=kept)


def _as_dicts(table: "Dicts | Table | None", values: Sequence[str]) -> Dicts | None:
    if table is None or isinstance(table, Sequence):
        return table
    from pts_engine.hosting.tables import as_dicts  # Only a command has tables, and so pandas.

    return as_dicts(table, values)


def _digest(question: Question, *tables: "Dicts | Table | None") -> str:
    asked = question.model_dump(include=set(Question.model_fields), exclude_defaults=True)
    rows = [
        each if each is None or isinstance(each, Sequence) else each.records() for each in tables
    ]
    return json.dumps([asked, rows], sort_keys=True)


def _replayed(name: str, recorded: Recorded) -> Decided:
    answers = [orjson.loads(each)["answer"] for each in recorded.contents or ()]
    answers = TypeAdapter(list[Prescription]).validate_python(answers)
    return Decided(name, recorded.version, answers, recorded.ids)
