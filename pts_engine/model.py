"""The fitted meta-policy, as the library's users see it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pts_engine.buying.coming import read_buying
from pts_engine.buying.projection import Projection, project
from pts_engine.buying.purchases import decide, purchases
from pts_engine.buying.results import Purchases
from pts_engine.datasets.dataset import naming_files
from pts_engine.deciding.decider import Decider
from pts_engine.deciding.prescription import Prescription
from pts_engine.deciding.sheet import sheet
from pts_engine.errors import ArtifactError, InputError
from pts_engine.evaluation.backtest import Backtest, backtest
from pts_engine.evaluation.report import Report
from pts_engine.explaining.trees import Trees, describe_trees
from pts_engine.features.covariates import CovariateSchema
from pts_engine.features.inputs import Dicts
from pts_engine.features.reader import Holdings
from pts_engine.features.series.settings import Series, parse_series
from pts_engine.method import Method
from pts_engine.prescribing import Options, prescribe
from pts_engine.problems import Problem, parse_problem
from pts_engine.storage import artifact
from pts_engine.support.parallel import Progress

if TYPE_CHECKING:
    import pandas as pd

    from pts_engine.datasets.folder import Folder
    from pts_engine.datasets.query import Query
    from pts_engine.tables.table import Table

    Data = Dicts | pd.DataFrame | Table | Folder | Query


class MetaPolicy:
    """A trained model. Get one from `train` or `MetaPolicy.load`. Threads may share it."""

    def __init__(self, decider: Decider, method: Method, report: Report) -> None:
        self._decider, self.method, self.report = decider, method, report
        self.problem: Problem = decider.problem
        self.provenance = decider.provenance
        self.policies: tuple[str, ...] = tuple(decider.fitted.policies)
        self.orderings: tuple[str, ...] = decider.orderings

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
        stock: "Data | None" = None,
        open_orders: "Data | None" = None,
        items: "Data | None" = None,
        ordering: str | None = None,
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
            stock: For replenishment, the counts or lots, in place of the problem's `on_hand`.
            open_orders: The lines that have not come yet, in place of its `in_transit`.
            items: For series, a table of items that outranks the one of training.
            ordering: Use this one of the `orderings` wherever it can weigh a row's terms.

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
            stock=stock,
            open_orders=open_orders,
            items=items,
            ordering=ordering,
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
        stock: "Data | None" = None,
        open_orders: "Data | None" = None,
        items: "Data | None" = None,
        ordering: str | None = None,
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
            stock: For replenishment, the counts or lots, in place of the problem's `on_hand`.
            open_orders: The lines that have not come yet, in place of its `in_transit`.
            items: For series, a table of items that outranks the one of training.
            ordering: Use this one of the `orderings` wherever it can weigh a row's terms.

        Returns:
            The prescriptions, in the order of the rows.

        Raises:
            InputError: A value is absent, unknown or unreadable. The message names its row.
            InfeasibleError: A row or a group, which the message names, has no feasible decision.
            SolverError: A solve found none within the time limit.
        """
        holdings = Holdings(stock, open_orders, items)
        options = Options(
            parameters, policy, time_limit, explain, recourse, outlook, ordering, holdings
        )
        return prescribe(self._decider, covariates, history, options, progress)

    def plan(
        self,
        table: "Data",
        *,
        history: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
        policy: str | None = None,
        stock: "Data | None" = None,
        open_orders: "Data | None" = None,
        items: "Data | None" = None,
        ordering: str | None = None,
    ) -> "pd.DataFrame":
        """The decisions for a table, as a table.

        Args:
            table: A row for each decision, as for `prescribe_many`.
            history: For series, rows that are newer than training or that correct it.
            parameters: Values for the problem's parameters. They outrank columns and defaults.
            policy: Use this policy, whatever the vote.
            stock: For replenishment, the counts or lots, in place of the problem's `on_hand`.
            open_orders: The lines that have not come yet, in place of its `in_transit`.
            items: For series, a table of items that outranks the one of training.
            ordering: Use this one of the `orderings` wherever it can weigh a row's terms.

        Returns:
            A row for each of the table's: the keys and the time of a series, each decision, each
            outcome's mean, p10 and p90, and the policy, expected cost, status and warnings.

        Raises:
            InputError: As for `prescribe_many`, and so InfeasibleError and SolverError.
        """
        import pandas as pd

        rows = self._decider.table(table)
        answers = self.prescribe_many(
            rows,
            history=history,
            parameters=parameters,
            policy=policy,
            outlook=True,
            stock=stock,
            open_orders=open_orders,
            items=items,
            ordering=ordering,
        )
        named = [(n, rows.keys_in(n).to_numpy()) for n in self._decider.reader.labels]
        columns = [*named, *sheet(self.decisions, self.outcomes, answers)]
        frame = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)})
        return frame.set_axis([name for name, _ in columns], axis=1)

    def buy(
        self,
        lines: "Data | None" = None,
        *,
        history: "Data | None" = None,
        stock: "Data | None" = None,
        open_orders: "Data | None" = None,
        items: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Purchases:
        """For replenishment: a period's purchase orders, and what needs a look.

        Args:
            lines: A row for each line, all of one period. By default, every series with recent
                sales or a row of stock, in the first period with no known sales.
            history: Rows that are newer than training, or that plan a promotion.
            stock: The counts or lots.
            open_orders: The lines that have not come yet.
            items: A table of items that outranks the one of training.
            parameters: Values for the problem's parameters. They outrank columns and defaults.

        Returns:
            The lines, the orders, and the shortages, overstock, waste and overdue orders.

        Raises:
            InputError: The problem is no replenishment, or a table cannot be used.
        """
        holdings = Holdings(stock, open_orders, items)
        buying = read_buying(self._decider, lines, history, parameters, holdings)
        return purchases(buying, decide(buying))

    def project(
        self,
        lines: "Data | None" = None,
        *,
        periods: int = 28,
        paths: int | None = None,
        history: "Data | None" = None,
        stock: "Data | None" = None,
        open_orders: "Data | None" = None,
        items: "Data | None" = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Projection:
        """For replenishment: plays the model's own ordering through the periods ahead.

        Args:
            lines: As for `buy`. Their terms hold throughout.
            periods: How many, from that of the lines on.
            paths: In how many futures the model decides, up to 128. By default 32, or fewer for
                many lines.
            history: Rows that are newer than training, or that plan a promotion.
            stock: The counts or lots.
            open_orders: The lines that have not come yet.
            items: A table of items that outranks the one of training.
            parameters: Values for the problem's parameters, to ask what would happen under them.

        Returns:
            Demand, orders, spending, stock, waste and shortage, for each line and in total.

        Raises:
            InputError: As for `buy`.
        """
        holdings = Holdings(stock, open_orders, items)
        buying = read_buying(self._decider, lines, history, parameters, holdings)
        return project(buying, periods, paths)

    def evaluate(
        self,
        data: "Data",
        *,
        against: "MetaPolicy | None" = None,
        against_columns: Mapping[str, str] | None = None,
        against_rule: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Backtest:
        """A backtest. For series it rolls: each period is decided from those before it.

        Args:
            data: Rows with their outcomes, best ones that the model has not seen.
            against: Another model of the same problem, to compare with row by row.
            against_columns: Or else, for each decision, the column that holds what was really
                decided.
            against_rule: Or else, for replenishment, your own reorder point and maximum, such as
                `{"min": {"column": "min"}, "max": {"column": "max"}}`.
            progress: Is called with the share of the work that is done.

        Returns:
            The training report's figures on these rows, and the comparison.

        Raises:
            InputError: The rows cannot be used, or the models solve different problems.
            InfeasibleError: A row, which the message names, has no feasible decision.
        """
        with naming_files(data):
            other = against._decider if against else None
            return backtest(self._decider, data, other, against_columns, progress, against_rule)

    def with_history(self, history: "Data") -> Self:
        """A model of series that also knows these rows. It is not trained again.

        Args:
            history: Rows that are newer than training, or that correct it.

        Returns:
            A new model, whose requests need not send these rows.

        Raises:
            InputError: The model has no series, or the rows cannot be read.
        """
        return type(self)(self._decider.with_history(history), self.method, self.report)

    @property
    def series(self) -> Series | None:
        """For a model of series, the settings that it was trained with."""
        state = self._decider.fitted.series
        return parse_series(state.settings) if state else None

    @property
    def covariates(self) -> list[CovariateSchema]:
        """What a row must hold to be decided."""
        reader = self._decider.reader
        tied = (
            CovariateSchema(each.name, each.type, [], role="parameter")
            for each in reader.tied_columns
            if each.name in reader.parameter_columns
        )
        return [*reader.schema(), *tied]

    @property
    def label_columns(self) -> list[str]:
        """The keys of the series and then the time; none for a model without series."""
        return self._decider.reader.labels

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns that hold what is uncertain."""
        return self._decider.reader.outcomes

    @property
    def decisions(self) -> tuple[str, ...]:
        """The keys of a prescription's `decision`."""
        return self._decider.fitted.program.decisions.names

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that a request may override and no column sets, with their defaults."""
        defaults, tied = self._decider.fitted.program.parameters, self.problem.tied_parameters()
        return {name: value for name, value in defaults.items() if name not in tied}

    def example(self) -> dict[str, Any]:
        """Returns a row that `prescribe` takes: one from training, or a series' next period."""
        return self._decider.example()

    def trees(self) -> Trees:
        """Returns the trees that vote, and the covariates that they depend on."""
        shares = {each.name: each.selected for each in self.report.policies}
        return describe_trees(self._decider.fitted, shares)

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
                "fitted": self._decider.fitted,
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
                Decider(parse_problem(state["problem"]), state["fitted"], state["provenance"]),
                Method.model_validate(state["method"]),
                Report.model_validate(state["report"]),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise ArtifactError(f"The artifact does not hold a model: {error}") from error


def decider_of(model: MetaPolicy) -> Decider:
    """For the rest of the engine."""
    return model._decider
