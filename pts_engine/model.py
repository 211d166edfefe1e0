"""The fitted meta-policy: Algorithm 2 of the paper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import TypeAdapter, with_config

from pts_engine.deciding.answers import Decider
from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.outlook import Outlook, outlooks
from pts_engine.errors import ArtifactError, InputError, suggestion
from pts_engine.evaluation.backtest import Backtest, backtest
from pts_engine.evaluation.report import Report
from pts_engine.explaining.explanation import Explanation, explain_all
from pts_engine.explaining.trees import Trees, describe_trees
from pts_engine.features.covariates import CovariateSchema
from pts_engine.features.inputs import Dicts
from pts_engine.features.parameters import untied_warnings
from pts_engine.features.requests import ContextReader, Contexts
from pts_engine.method import Method
from pts_engine.problems import Problem, parse_problem
from pts_engine.problems.base import TimeLimit
from pts_engine.solving.solver import Solver, WouldBlockError
from pts_engine.storage import artifact
from pts_engine.support.parallel import Progress
from pts_engine.support.specification import parse

if TYPE_CHECKING:
    import pandas as pd

    from pts_engine.tables.table import Table

_TIME_LIMIT: TypeAdapter[float] = TypeAdapter(TimeLimit)


@with_config(use_attribute_docstrings=True)
@dataclass
class Prescription:
    policy: str
    votes: dict[str, int]
    decision: dict[str, float]
    expected_cost: float
    """The decision's mean cost over the policy's scenarios."""
    status: Literal["optimal", "feasible"]
    """`feasible` when the time limit or the problem's `gap` ended the search."""
    gap: float | None
    """With the status `feasible`, the relative gap to the best bound, if there is a bound."""
    warnings: list[str]
    explanation: Explanation | None = None
    """Only when it was asked for."""
    outcomes: dict[str, Outlook] | None = None
    """What the policy expects of each outcome. For series, or when it was asked for."""


class MetaPolicy:
    """A trained model. Get one from `train` or `MetaPolicy.load`. Threads may share it."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        report: Report,
        provenance: Mapping[str, Any],
        fitted: Fitted,
    ) -> None:
        self.problem, self.method, self.report = problem, method, report
        self.provenance = provenance
        self.policies: tuple[str, ...] = tuple(fitted.policies)
        self.fitted = fitted
        self._solver = Solver(problem, fitted.program, fitted.bases)
        self._non_blocking = self._solver.non_blocking()
        self._decider = Decider(fitted, (self._solver, self._non_blocking))
        self._reader = ContextReader(problem, fitted.encoder)
        self._tied = problem.tied_parameters()

    def prescribe(
        self,
        covariates: Mapping[str, Any],
        *,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        time_limit: float | None = None,
        explain: bool = False,
    ) -> Prescription:
        """The decision for one context. `policy` overrules the vote."""
        if not isinstance(covariates, Mapping):
            raise InputError(
                f"prescribe takes a dict, not a {type(covariates).__name__}. For rows of a "
                "DataFrame, use prescribe_many(frame.iloc[[0]])."
            )
        return self.prescribe_many(
            [covariates],
            parameters=parameters,
            policy=policy,
            time_limit=time_limit,
            explain=explain,
        )[0]

    def prescribe_many(
        self,
        covariates: "Sequence[Mapping[str, Any]] | pd.DataFrame | Table",
        *,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        time_limit: float | None = None,
        explain: bool = False,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> list[Prescription]:
        """A decision for each row, in order. A table may hold other columns too."""
        contexts = self._reader.read(_dicts_or_table(covariates), parameters)
        solver = self.solver(parameters if contexts.instances is None else None, time_limit)
        answers = self._answer(contexts, solver, policy, explain or outlook, progress)
        if explain:
            forced, seconds = policy is not None, time_limit or self.problem.time_limit
            reasons = explain_all(
                self.fitted, solver, contexts, answers, forced=forced, time_limit=seconds
            )
            for answer, explanation in zip(answers, reasons, strict=True):
                answer.explanation = explanation
                answer.outcomes = answer.outcomes if outlook else None
        return answers

    def evaluate(
        self,
        data: "Sequence[Mapping[str, Any]] | pd.DataFrame | Table",
        *,
        against: "MetaPolicy | None" = None,
        progress: Progress | None = None,
    ) -> Backtest:
        """The training report's figures on new rows, and a paired comparison with `against`."""
        from pts_engine.tables.building import as_table

        return backtest(self, as_table(data), against, progress)

    @property
    def covariates(self) -> list[CovariateSchema]:
        """What a row must hold to be decided."""
        own = [each.schema() for each in self.fitted.encoder.covariates]
        tied = self._reader.parameter_columns
        return own + [CovariateSchema(name, "number", [], role="parameter") for name in tied]

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns that hold what is uncertain."""
        return self.fitted.outcomes

    @property
    def decisions(self) -> tuple[str, ...]:
        """The keys of a prescription's `decision`."""
        return self.fitted.program.decisions.names

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that a request may override and no column sets, with their defaults."""
        defaults = self.fitted.program.parameters
        return {name: value for name, value in defaults.items() if name not in self._tied}

    def example(self) -> dict[str, Any]:
        """The covariates of a training row, in a form that `prescribe` takes."""
        values = self.fitted.program.parameters
        tied = {str(each.column): values[name] for name, each in self._tied.items()}
        only_tied = {name: tied[name] for name in self._reader.parameter_columns}
        return self.fitted.encoder.decode(self.fitted.examples[-1]) | only_tied

    def reading_warnings(self, table: "Table") -> list[str]:
        """Internal: the table's warnings, less those that the model's own spelling settles."""
        columns = [each.column for each in self.fitted.encoder.covariates]
        untied = untied_warnings(self.problem, (column.name for column in table.columns))
        return [*table.notes, *table.doubts_under(columns), *untied]

    def trees(self) -> Trees:
        """The trees that vote, and the covariates that they depend on."""
        return describe_trees(self.fitted)

    def save(self, path: str | PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        return cls.from_bytes(Path(path).read_bytes())

    def to_bytes(self) -> bytes:
        return artifact.dump(
            {
                "problem": self.problem.model_dump(mode="json"),
                "method": self.method.model_dump(mode="json"),
                "report": self.report.model_dump(mode="json"),
                "provenance": self.provenance,
                "fitted": self.fitted,
            }
        )

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        state = artifact.load(content)
        try:
            return cls(
                parse_problem(state["problem"]),
                Method.model_validate(state["method"]),
                Report.model_validate(state["report"]),
                state["provenance"],
                state["fitted"],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise ArtifactError(f"The artifact does not hold a model: {error}") from error

    def warm_up(self) -> None:
        """Internal: load the compiled code now, so that the first request does not wait for it."""
        example = self.fitted.examples[:1]
        self.fitted.vote.predict(example)
        for policy in self.fitted.policies.values():
            scenarios = policy.scenarios(example)
        self._solver.warm_up(scenarios)

    def prescribe_at_once(
        self,
        covariates: Mapping[str, Any],
        parameters: Mapping[str, float] | None,
        policy: str | None,
    ) -> Prescription | None:
        """Internal: what `prescribe` answers, or None if that may take over a few milliseconds."""
        if self._tied or not self._non_blocking.usually_instant:
            return None
        solver = (
            self._non_blocking.with_parameters(parameters) if parameters else self._non_blocking
        )
        try:
            return self._answer(self._reader.read([covariates], parameters), solver, policy)[0]
        except WouldBlockError:
            return None

    def solver(self, parameters: Mapping[str, float] | None, time_limit: float | None) -> Solver:
        """Internal: the problem under a request's parameters."""
        if not parameters and time_limit is None:
            return self._solver
        if time_limit is not None:
            time_limit = parse(_TIME_LIMIT, time_limit)
        return self._solver.with_parameters(parameters, time_limit)

    def _index_of(self, policy: str) -> int:
        if policy not in self.policies:
            raise InputError(
                f"The model has no policy {policy!r}. {suggestion(policy, self.policies)}"
            )
        return self.policies.index(policy)

    def _answer(
        self,
        contexts: Contexts,
        solver: Solver,
        policy: str | None,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> list[Prescription]:
        chosen, votes = self.fitted.vote.predict(contexts.features)
        if policy is not None:
            chosen[:] = self._index_of(policy)
        if not len(chosen):
            return []
        found = self._decider.answer(contexts, chosen, solver, outlook, progress)
        solved, names, policies = found.solutions, self.decisions, self.policies
        columns = zip(
            chosen.tolist(),
            votes.tolist(),
            solver.amounts(solved.decisions, contexts.instances).tolist(),
            solved.expected_costs.tolist(),
            solved.optimal.tolist(),
            solved.gaps.tolist(),
            strict=True,
        )
        answers = [
            Prescription(
                policies[index],
                dict(compress(zip(policies, counts, strict=True), counts)),
                dict(zip(names, decision, strict=True)),
                cost,
                "optimal" if optimal else "feasible",
                None if optimal or not math.isfinite(gap) else gap,
                contexts.warnings.get(row, []),
            )
            for row, (index, counts, decision, cost, optimal, gap) in enumerate(columns)
        ]
        if found.outlooks is not None:
            for answer, each in zip(answers, outlooks(self.outcomes, found.outlooks), strict=True):
                answer.outcomes = each
        return answers


def _dicts_or_table(data: "Dicts | pd.DataFrame | Table") -> "Dicts | Table":
    """Dicts are left as they are, since a serving process has no pandas."""
    if isinstance(data, Sequence):
        return data
    from pts_engine.tables.building import as_table

    return as_table(data)
