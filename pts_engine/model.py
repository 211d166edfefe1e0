"""The fitted meta-policy: Algorithm 2 of the paper."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import TypeAdapter, with_config

from pts_engine.datasets.dataset import Dataset, naming_files
from pts_engine.deciding.answers import Decider
from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.outlook import Outlook, outlooks
from pts_engine.deciding.partitioned import by_partitions
from pts_engine.deciding.recourse import add_recourse
from pts_engine.deciding.sheet import sheet
from pts_engine.errors import ArtifactError, InputError, suggestion
from pts_engine.evaluation.backtest import Backtest, backtest, decision_columns
from pts_engine.evaluation.report import Report
from pts_engine.evaluation.series_backtest import backtest_series
from pts_engine.explaining.explanation import Explanation, explain_all
from pts_engine.explaining.trees import Trees, describe_trees
from pts_engine.features.covariates import CovariateSchema
from pts_engine.features.inputs import Dicts
from pts_engine.features.parameters import untied_warnings
from pts_engine.features.requests import ContextReader, Contexts
from pts_engine.features.series.history import HistoryReader, as_remembered
from pts_engine.features.series.panel import Panel
from pts_engine.features.series.reader import SeriesReader, SeriesState
from pts_engine.features.series.records import Records
from pts_engine.features.series.settings import Series, parse_series
from pts_engine.features.series.timeline import Timeline, Upcoming, timeline, upcoming
from pts_engine.method import Method
from pts_engine.problems import Problem, parse_problem
from pts_engine.problems.base import TimeLimit
from pts_engine.solving.solver import Solver, WouldBlockError
from pts_engine.storage import artifact
from pts_engine.support.arrays import Floats
from pts_engine.support.parallel import Progress, on_cluster
from pts_engine.support.specification import parse

if TYPE_CHECKING:
    import pandas as pd

    from pts_engine.datasets.folder import Folder
    from pts_engine.datasets.query import Query
    from pts_engine.tables.table import Table

    Data = Dicts | pd.DataFrame | Table | Folder | Query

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
    recourse: dict[str, float] | None = None
    """The second-stage plan under the policy's mean scenario. Only when it was asked for."""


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
        self._tied = problem.tied_parameters()
        self._reader: ContextReader | SeriesReader = (
            SeriesReader(problem, fitted.series)
            if fitted.series
            else ContextReader(problem, fitted.encoder)
        )

    def prescribe(
        self,
        covariates: Mapping[str, Any],
        *,
        history: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        time_limit: float | None = None,
        explain: bool = False,
        recourse: bool = False,
    ) -> Prescription:
        """The decision for one context.

        Args:
            covariates: What is known now, by column: the covariates, the columns that the problem
                takes numbers from, and for series the keys and the time.
            history: For series, rows that are newer than training or that correct it.
            parameters: Values for the problem's parameters. They outrank columns and defaults.
            policy: Use this policy, whatever the vote.
            time_limit: Seconds for the solve, in place of the problem's.
            explain: Add an explanation.
            recourse: Add the second-stage plan under the mean scenario.

        Returns:
            The decision, with its expected cost and any warnings.

        Raises:
            InputError: A value is absent, unknown or unreadable.
            InfeasibleError: No decision satisfies the constraints.
            SolverError: None was found within the time limit.
        """
        if not isinstance(covariates, Mapping):
            raise InputError(
                f"prescribe takes a dict, not a {type(covariates).__name__}. For rows of a "
                "DataFrame, use prescribe_many(frame.iloc[[0]])."
            )
        return self.prescribe_many(
            [covariates],
            history=history,
            parameters=parameters,
            policy=policy,
            time_limit=time_limit,
            explain=explain,
            recourse=recourse,
        )[0]

    def prescribe_many(
        self,
        covariates: "Data",
        *,
        history: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        time_limit: float | None = None,
        explain: bool = False,
        recourse: bool = False,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> list[Prescription]:
        """A decision for each row. Rows that share limits are solved together.

        Args:
            covariates: A row for each decision, as for `prescribe`. A table may have other columns.
            history: For series, rows that are newer than training or that correct it. A row is
                decided from the outcomes of earlier periods alone.
            parameters: Values for the problem's parameters. They outrank columns and defaults.
            policy: Use this policy, whatever the vote.
            time_limit: Seconds for one solve, in place of the problem's.
            explain: Add an explanation to each.
            recourse: Add to each the second-stage plan under its mean scenario.
            outlook: Add `outcomes` to each, as a model of series always does.
            progress: Is called with the share of the rows that are decided.

        Returns:
            The prescriptions, in the order of the rows.

        Raises:
            InputError: A value is absent, unknown or unreadable. The message names its row.
            InfeasibleError: A row or a group, which the message names, has no feasible decision.
            SolverError: A solve found none within the time limit.
        """
        options: dict[str, Any] = {"parameters": parameters, "policy": policy, "explain": explain}
        options |= {"time_limit": time_limit, "recourse": recourse, "outlook": outlook}
        if self._needs_partitions(covariates, history):
            past = None if history is None else self._source(history)
            with naming_files(history):
                return by_partitions(self, self.read(covariates), past, options, progress)
        contexts = self.contexts(covariates, history, parameters)
        return self.answer(contexts, **options, progress=progress)

    def _needs_partitions(self, covariates: object, history: object) -> bool:
        spread = on_cluster() and not isinstance(covariates, Sequence)
        return self.fitted.series is not None and (isinstance(history, Dataset) or spread)

    def contexts(
        self,
        covariates: "Data",
        history: "Data | Records | None",
        parameters: Mapping[str, float] | None,
    ) -> Contexts:
        """Internal: the first half of `prescribe_many`, which reads the rows."""
        rows = self._dicts_or_table(covariates)
        if isinstance(self._reader, SeriesReader):
            known = None if history is None else self._records(history)
            return self._reader.read(rows, parameters, known)
        if history is not None:
            raise _no_series()
        return self._reader.read(rows, parameters)

    def answer(
        self,
        contexts: Contexts,
        *,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        time_limit: float | None = None,
        explain: bool | Sequence[int] = False,
        recourse: bool = False,
        outlook: bool = False,
        progress: Progress | None = None,
    ) -> list[Prescription]:
        """Internal: the second half of `prescribe_many`. `explain` may name only some rows."""
        if recourse and self.problem.kind == "replenishment":
            raise InputError(
                "Replenishment has no recourse to plan. Ask for explain, which shows the stock."
            )
        outlook |= self.fitted.series is not None
        solver = self.solver(parameters if contexts.instances is None else None, time_limit)
        answers = self._answer(
            contexts, solver, policy, bool(explain or outlook or recourse), progress
        )
        if recourse:
            add_recourse(answers, solver, contexts.instances)
        if explain:
            forced, seconds = policy is not None, time_limit or self.problem.time_limit
            rows = explain if isinstance(explain, Sequence) else range(len(answers))
            reasons = explain_all(
                self.fitted, solver, contexts, answers, forced=forced, time_limit=seconds, rows=rows
            )
            for row, explanation in zip(rows, reasons, strict=True):
                answers[row].explanation = explanation
        if (explain or recourse) and not outlook:
            for answer in answers:
                answer.outcomes = None
        return answers

    def plan(
        self,
        table: "Data",
        *,
        history: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
    ) -> "pd.DataFrame":
        """The decisions for a table, as a table.

        Args:
            table: A row for each decision, as for `prescribe_many`.
            history: For series, rows that are newer than training or that correct it.
            parameters: Values for the problem's parameters. They outrank columns and defaults.
            policy: Use this policy, whatever the vote.

        Returns:
            A row for each of the table's: the keys and the time of a series, each decision, each
            outcome's mean, p10 and p90, and the policy, expected cost, status and warnings.

        Raises:
            InputError: As for `prescribe_many`, and so InfeasibleError and SolverError.
        """
        import pandas as pd

        rows = self.read(table)
        answers = self.prescribe_many(
            rows, history=history, parameters=parameters, policy=policy, outlook=True
        )
        named = [(n, rows.field(n).values.to_numpy()) for n in self.label_columns]
        columns = [*named, *sheet(self.decisions, self.outcomes, answers)]
        frame = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)})
        return frame.set_axis([name for name, _ in columns], axis=1)

    def evaluate(
        self,
        data: "Data",
        *,
        against: "MetaPolicy | None" = None,
        against_columns: Mapping[str, str] | None = None,
        progress: Progress | None = None,
    ) -> Backtest:
        """A backtest. For series it rolls: each period is decided from those before it.

        Args:
            data: Rows with their outcomes, best ones that the model has not seen.
            against: Another model of the same problem, to compare with row by row.
            against_columns: Or else, for each decision, the column that holds what was really
                decided.
            progress: Is called with the share of the work that is done.

        Returns:
            The training report's figures on these rows, and the comparison.

        Raises:
            InputError: The rows cannot be used, or the models solve different problems.
            InfeasibleError: A row, which the message names, has no feasible decision.
        """
        if against and against_columns:
            raise InputError("Give against or against_columns, and not both.")
        columns = decision_columns(self, against_columns) if against_columns else None
        with naming_files(data):
            if not (self.series or (against and against.series)):
                return backtest(self, self.read(data), against, columns, progress)
            return backtest_series(self, self._source(data), against, columns, progress)

    def with_history(self, history: "Data") -> Self:
        """A model of series that also knows these rows. It is not trained again.

        Args:
            history: Rows that are newer than training, or that correct it.

        Returns:
            A new model, whose requests need not send these rows.

        Raises:
            InputError: The model has no series, or the rows cannot be read.
        """
        return self.with_records(self._records(history))

    def with_records(self, history: Records) -> Self:
        """Internal: as `with_history`, for rows that have been read already."""
        if not isinstance(self._reader, SeriesReader):
            raise _no_series()
        return self.with_state(self._reader.with_history(self._reader.with_zeros(history)))

    def without_past(self) -> Self:
        """Internal: light enough to go with every task, which brings its own part of the panel."""
        state = self.fitted.series
        return self.with_state(replace(state, panel=Panel.empty(0, 0))) if state else self

    def with_state(self, state: SeriesState) -> Self:
        """Internal: the same model, with another past."""
        fitted = replace(self.fitted, series=state)
        return type(self)(self.problem, self.method, self.report, self.provenance, fitted)

    @property
    def series(self) -> Series | None:
        """The series settings that it was trained with."""
        return parse_series(self.fitted.series.settings) if self.fitted.series else None

    @property
    def covariates(self) -> list[CovariateSchema]:
        """What a row must hold to be decided."""
        reader = self._reader
        tied = (
            CovariateSchema(n, "number", [], role="parameter") for n in reader.parameter_columns
        )
        return [*reader.schema(), *tied]

    @property
    def label_columns(self) -> list[str]:
        """The keys of the series and then the time; none for a model without series."""
        schema = self._reader.schema()
        return [each.name for role in ("key", "time") for each in schema if each.role == role]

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
        """Returns a row that `prescribe` takes: one from training, or a series' next period."""
        reader, values = self._reader, self.fitted.program.parameters
        row = (
            reader.example()
            if isinstance(reader, SeriesReader)
            else reader.encoder.decode(self.fitted.examples[-1])
        )
        tied = {str(each.column): values[name] for name, each in self._tied.items()}
        return row | {name: tied[name] for name in reader.parameter_columns}

    def read(self, data: "Data") -> "Table":
        """Internal: the rows as a table, reshaped as the training file was if they need it."""
        return as_remembered(
            data.read() if isinstance(data, Dataset) else data, self.fitted.reshaping
        )

    @property
    def history_reader(self) -> HistoryReader:
        """Internal: turns rows into a history that a process with no pandas can take."""
        if not isinstance(self._reader, SeriesReader):
            raise _no_series()
        return HistoryReader(self._reader.layout, self.fitted.reshaping)

    def baseline(self, contexts: Contexts, parameters: Mapping[str, float] | None) -> Floats:
        """Internal: what the simple rule decides, or else SAA; NaN where it finds no decision."""
        solver = self.solver(parameters if contexts.instances is None else None, None)
        return self._decider.baseline(contexts, solver)

    def has_learned(self, contexts: Contexts) -> list[bool]:
        """Internal: for each row of series, whether training saw the outcomes of its period."""
        if self.fitted.series is None or contexts.asked is None:
            return [False] * len(contexts.features)
        return list((contexts.asked.periods <= self.fitted.series.trained_until).tolist())

    def upcoming(self) -> Upcoming:
        """Internal: the first period that is yet to be decided, and the series to decide."""
        if not self.fitted.series:
            raise _no_series()
        return upcoming(self.fitted.series)

    def timeline(self, row: Mapping[str, Any], before: int, after: int) -> Timeline:
        """Internal: the past of a row's series, and the periods to come."""
        if not self.fitted.series:
            raise _no_series()
        return timeline(self.fitted.series, row, before, after)

    def reading_warnings(self, table: "Table") -> list[str]:
        """Internal: the table's warnings, less those that the model's own spelling settles."""
        columns = [each.column for each in self._reader.encoder.covariates]
        untied = untied_warnings(self.problem, (column.name for column in table.columns))
        return [*table.notes, *table.doubts_under(columns), *untied]

    def trees(self) -> Trees:
        """Returns the trees that vote, and the covariates that they depend on."""
        return describe_trees(self.fitted, {p.name: p.selected for p in self.report.policies})

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to a file.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            ArtifactError: A policy of your own is not `storable`.
        """
        Path(path).write_bytes(self.to_bytes())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a model from a file. No code is loaded from it.

        Args:
            path: A file that `save` wrote.

        Returns:
            The model, which decides as it did when it was saved.

        Raises:
            ArtifactError: The file is damaged, or is from a newer release.
        """
        return cls.from_bytes(Path(path).read_bytes())

    def to_bytes(self) -> bytes:
        """Returns what `save` writes. Equal models give equal bytes."""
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
        """As `load`, from memory.

        Args:
            content: What `to_bytes` gave.

        Returns:
            The model.

        Raises:
            ArtifactError: The content is damaged, or is from a newer release.
        """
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
        if self.fitted.series:
            row = self.example()
            with suppress(InputError):  # Its stock may not fit, but by then the code has run.
                for name in self.policies:
                    self.prescribe(
                        row, policy=name, history=[row | dict.fromkeys(self.outcomes, 1)]
                    )
            return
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
        if (
            self._tied
            or isinstance(self._reader, SeriesReader)
            or not self._non_blocking.usually_instant
        ):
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
        chosen, votes = self.fitted.vote_on(contexts.features)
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

    def _records(self, history: "Data | Records") -> Records:
        if isinstance(history, Records):
            return history
        return self.history_reader(self._dicts_or_table(history))

    def _source(self, data: "Data") -> "Table | Dataset":
        """A dataset is left unread, unless it may have to be reshaped."""
        return data if isinstance(data, Dataset) and not self.fitted.reshaping else self.read(data)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.method, self.report, self.provenance, self.fitted)

    def _dicts_or_table(self, data: "Data") -> "Dicts | Table":
        """Dicts are left as they are, since a serving process has no pandas."""
        return data if isinstance(data, list | tuple) else self.read(data)


def _no_series() -> InputError:
    return InputError("The model has no series, so it takes no history. Train it with series.")
