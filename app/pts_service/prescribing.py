"""The one place where the service decides. The API, the console and the commands all call it."""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import StrictBool

from pts_engine import Prescription
from pts_engine.problems.base import TimeLimit
from pts_engine.support.parallel import Progress
from pts_engine.support.specification import Name, Number, Specification
from pts_service.jobs.data import Data
from pts_service.jobs.intake import Intake
from pts_service.names import CHAMPION, ModelName, VersionReference
from pts_service.runtime.metrics import Metrics
from pts_service.serving import ModelCache, Served

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


class Question(Specification):
    """Which model is asked, and how."""

    model: ModelName
    version: VersionReference = CHAMPION
    """A number or an alias."""
    history: Data | None = None
    """For series: rows that are newer than training, or that correct it. A row is decided from the
    outcomes of earlier periods alone. Rows with no outcome give covariates of periods to come."""
    parameters: dict[Name, Number] | None = None
    """Today's values of the problem's parameters, such as `capacity`."""
    policy: Name | None = None
    """Use this policy of the library, whatever the vote."""
    time_limit: TimeLimit | None = None
    """Seconds for one solve, in place of the problem's."""
    explain: StrictBool = False
    """Add `explanation`. A batch may then hold at most 100 contexts."""
    recourse: StrictBool = False
    """Add `recourse`: the second-stage plan under the mean scenario."""

    @property
    def options(self) -> dict[str, Any]:
        return {
            "parameters": self.parameters,
            "policy": self.policy,
            "time_limit": self.time_limit,
            "explain": self.explain,
            "recourse": self.recourse,
        }


class Decided(NamedTuple):
    model: str
    version: int
    prescriptions: list[Prescription]


class Prescriber:
    def __init__(self, cache: ModelCache, intake: Intake, metrics: Metrics) -> None:
        self._cache, self._intake, self._metrics = cache, intake, metrics

    def decide(
        self,
        question: Question,
        rows: "Sequence[Mapping[str, Any]] | Table",
        progress: Progress | None = None,
        history: "Table | None" = None,
    ) -> Decided:
        """A decision for each row. This may wait for the model to load, and for the solver.

        `history` is a file that a command has read, in place of the question's.
        """
        served, started = self._cache.get(question.model, question.version), perf_counter()
        model = served.model
        known = None
        if question.history:
            known = self._intake.history(question.history, model.history_reader)
        answers = model.prescribe_many(
            rows,
            history=known if history is None else history,
            **question.options,
            progress=progress,
        )
        return self._counted(served, answers, started)

    def decide_at_once(self, question: Question, row: Mapping[str, Any]) -> Decided | None:
        """What `decide` answers for one row, or None if that could block the event loop."""
        served, started = self._cache.loaded(question.model, question.version), perf_counter()
        if served is None or question.explain or question.recourse or question.history:
            return None
        answer = served.model.prescribe_at_once(row, question.parameters, question.policy)
        return self._counted(served, [answer], started) if answer else None

    def _counted(self, served: Served, answers: list[Prescription], started: float) -> Decided:
        self._metrics.prescribed(served.name, answers, perf_counter() - started)
        return Decided(served.name, served.version, answers)
