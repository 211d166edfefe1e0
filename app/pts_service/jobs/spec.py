"""What a job is to do."""

from typing import ClassVar, Literal, Self

from pydantic import Field, StrictBool, TypeAdapter

from pts_engine import Method, Problem, Series
from pts_engine.errors import InputError
from pts_engine.hosting.forms import Name, OwnRule, Specification, parse
from pts_service.names import ModelName
from pts_service.registry.descriptions import Version

Kind = Literal["training", "retraining", "backtest"]


class TrainingSpec(Specification):
    kind: ClassVar[Kind] = "training"

    name: ModelName
    problem: Problem
    covariates: list[Name] | None = Field(default=None, max_length=2000)
    """By default, every column that is not an outcome, and is not tied to the problem."""
    time_column: Name | None = None
    """Says that the rows are a history in time."""
    series: Series | None = None
    """Says that there is a row for each series and period, such as each store, product and day."""
    method: Method = Method()
    promote: StrictBool = False
    """Make the new version the champion. A model's first version always is."""

    @classmethod
    def like(cls, version: Version) -> Self:
        """The settings that a version was trained with."""
        return cls.model_validate(
            {
                "name": version.name,
                "problem": version.problem,
                "covariates": [
                    each.name for each in version.covariates if each.role == "covariate"
                ],
                "time_column": version.time_column,
                "series": version.series,
                "method": {
                    name: each for name, each in version.settings.items() if name != "trees"
                },
            }
        )


class RetrainingSpec(Specification):
    kind: ClassVar[Kind] = "retraining"

    name: ModelName
    training: TrainingSpec
    version: int
    artifact: str
    """The champion, and its file."""
    revisions: tuple[int, int]
    """The actuals after the first, and up to the second, are added to the table."""
    promote: bool | Literal["if_better"]


class BacktestSpec(Specification):
    kind: ClassVar[Kind] = "backtest"

    name: ModelName
    versions: list[int]
    artifacts: list[str]
    """Of the version, and then of the one to compare it with."""
    against_columns: dict[str, str] | None
    against_rule: OwnRule | None = None


def own_rule(least: str, most: str) -> OwnRule | None:
    """From what a user typed: each is a number, or the name of a column."""
    if not (least or most):
        return None
    if not (least and most):
        raise InputError("To compare with your own rule, give both its min and its max.")
    return parse(TypeAdapter(OwnRule), {"min": _level(least), "max": _level(most)})


def _level(text: str) -> float | dict[str, str]:
    try:
        return float(text)
    except ValueError:
        return {"column": text}


Spec = TrainingSpec | RetrainingSpec | BacktestSpec
SPECS: dict[str, type[Spec]] = {
    each.kind: each for each in (TrainingSpec, RetrainingSpec, BacktestSpec)
}
