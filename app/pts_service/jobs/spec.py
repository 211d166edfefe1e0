"""What to train."""

from pydantic import Field, StrictBool

from pts_engine.features.series.settings import Series
from pts_engine.method import Method
from pts_engine.problems import Problem
from pts_engine.support.specification import Name, Specification
from pts_service.names import ModelName


class TrainingSpec(Specification):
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
