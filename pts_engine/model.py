"""The fitted meta-policy: Algorithm 2 of the paper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter, with_config

from pts_engine.deciding.contexts import decide, gather
from pts_engine.deciding.fitted import Fitted
from pts_engine.errors import ArtifactError, InfeasibleError, InputError, suggestion
from pts_engine.evaluation.backtest import Backtest, backtest
from pts_engine.evaluation.report import Report
from pts_engine.explaining.explanation import Explanation, explain_prescription
from pts_engine.explaining.trees import Trees, describe_trees
from pts_engine.features.covariates import CovariateSchema
from pts_engine.method import Method
from pts_engine.policies.saa import FixedScenarios
from pts_engine.problems import Problem, parse_problem
from pts_engine.problems.base import TimeLimit
from pts_engine.solving.solver import Solutions, Solver, WouldBlockError
from pts_engine.storage import artifact
from pts_engine.support.arrays import Floats, Ints
from pts_engine.support.parallel import Progress
from pts_engine.support.specification import parse

if TYPE_CHECKING:
    import pandas as pd

    from pts_engine.tables.table import Table

PROGRESS_ROWS = 500

_FIRST_ROW = np.zeros(1, dtype=np.int64)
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
    """`feasible` when the time limit ended the search."""
    gap: float | None
    """With the status `feasible`, the relative gap to the best bound, if there is a bound."""
    warnings: list[str]
    explanation: Explanation | None = None
    """Only when it was asked for."""


class _Contexts(NamedTuple):
    features: Floats
    warnings: dict[int, list[str]]
    numbers: Sequence[int] | Ints
    """What the user calls each row."""
    chosen: Ints
    votes: Ints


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
        self._fixed: dict[str, Solutions] = {}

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
        progress: Progress | None = None,
    ) -> list[Prescription]:
        """A decision for each row, in order. A table may hold other columns too."""
        solver = self.solver(parameters, time_limit)
        asked = self._vote(covariates, policy)
        features = asked.features
        answers: dict[int, Prescription] = {}
        for index in set(asked.chosen.tolist()):
            own = np.flatnonzero(asked.chosen == index)
            step = PROGRESS_ROWS if progress else len(own)
            for rows in (own[start : start + step] for start in range(0, len(own), step)):
                answers.update(zip(rows.tolist(), self._answer(asked, rows, solver), strict=True))
                if progress:
                    progress(len(answers) / len(features))
        if explain:
            forced, seconds = policy is not None, time_limit or self.problem.time_limit
            for row, answer in answers.items():
                why = explain_prescription(
                    self.fitted,
                    solver,
                    features[row],
                    answer.policy,
                    answer.votes,
                    answer.decision,
                    forced=forced,
                    time_limit=seconds,
                )
                answers[row] = replace(answer, explanation=why)
        return [answers[row] for row in range(len(features))]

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
        return [each.schema() for each in self.fitted.encoder.covariates]

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns that hold what is uncertain."""
        return self.fitted.program.outcomes.names

    @property
    def decisions(self) -> tuple[str, ...]:
        """The keys of a prescription's `decision`."""
        return self.fitted.program.decisions.names

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that a request may override, with their defaults."""
        return dict(self.fitted.program.parameters)

    def example(self) -> dict[str, Any]:
        """The covariates of a training row, in a form that `prescribe` takes."""
        return self.fitted.encoder.decode(self.fitted.examples[-1])

    def reading_warnings(self, table: "Table") -> list[str]:
        """Internal: the table's warnings, less those that the model's own spelling settles."""
        columns = [each.column for each in self.fitted.encoder.covariates]
        return [*table.notes, *table.doubts_under(columns)]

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
        if not self._non_blocking.usually_instant:
            return None
        solver = (
            self._non_blocking.with_parameters(parameters) if parameters else self._non_blocking
        )
        try:
            return self._answer(self._vote([covariates], policy), _FIRST_ROW, solver)[0]
        except WouldBlockError:
            return None

    def solver(self, parameters: Mapping[str, float] | None, time_limit: float | None) -> Solver:
        """Internal: the problem under a request's parameters."""
        if not parameters and time_limit is None:
            return self._solver
        if time_limit is not None:
            time_limit = parse(_TIME_LIMIT, time_limit)
        return self._solver.with_parameters(parameters, time_limit)

    def _vote(self, covariates: Any, policy: str | None) -> _Contexts:
        numbers: Sequence[int] | Ints
        if isinstance(covariates, Sequence):
            features, warnings = self.fitted.encoder.encode_rows(covariates)
            numbers = range(1, len(features) + 1)
        else:
            from pts_engine.tables.building import as_table

            table = as_table(covariates)
            features, warnings = self.fitted.encoder.encode_table(table)
            numbers = table.row_numbers
        chosen, votes = self.fitted.vote.predict(features)
        if policy is not None:
            chosen[:] = self._index_of(policy)
        return _Contexts(features, warnings, numbers, chosen, votes)

    def _index_of(self, policy: str) -> int:
        if policy not in self.policies:
            raise InputError(
                f"The model has no policy {policy!r}. {suggestion(policy, self.policies)}"
            )
        return self.policies.index(policy)

    def _decide(self, name: str, solver: Solver, features: Floats) -> Solutions:
        """SAA has the most scenarios and the same decision for everyone, so that one is kept."""
        policy = self.fitted.policies[name]
        if not isinstance(policy, FixedScenarios) or solver not in (
            self._solver,
            self._non_blocking,
        ):
            return decide(policy, solver, features)
        solved = self._fixed.get(name) or decide(policy, solver, features[:1])
        if solved.optimal[0]:
            self._fixed[name] = solved
        return gather([solved], np.zeros(len(features), dtype=np.int64))

    def _answer(self, asked: _Contexts, rows: Ints, solver: Solver) -> list[Prescription]:
        """The prescriptions of some contexts that chose the same policy."""
        name, program = self.policies[asked.chosen[rows[0]]], self.fitted.program
        solved = self._decide(name, solver, asked.features.take(rows, axis=0))
        answers = []
        for row, counts, decision, cost, optimal, gap in zip(
            rows.tolist(),
            asked.votes.take(rows, axis=0).tolist(),
            (solved.decisions * program.units + 0.0).tolist(),
            solved.expected_costs.tolist(),
            solved.optimal.tolist(),
            solved.gaps.tolist(),
            strict=True,
        ):
            if cost == math.inf:
                scenarios = self.fitted.policies[name].scenarios(asked.features[[row]])
                place = f"Row {asked.numbers[row]}: " if len(asked.features) > 1 else ""
                raise InfeasibleError(f"{place}{solver.infeasibility(scenarios, 0)}")
            answers.append(
                Prescription(
                    name,
                    dict(compress(zip(self.policies, counts, strict=True), counts)),
                    dict(zip(program.decisions.names, decision, strict=True)),
                    cost,
                    "optimal" if optimal else "feasible",
                    None if optimal or not math.isfinite(gap) else gap,
                    asked.warnings.get(row, []),
                )
            )
        return answers
