"""Decision problems as users state them, and the one form that they compile to."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from pts_engine.problems.linear import Linear
from pts_engine.problems.newsvendor import Newsvendor
from pts_engine.problems.replenishment import Replenishment
from pts_engine.problems.shipment import Shipment
from pts_engine.support.specification import parse

Problem = Annotated[Newsvendor | Shipment | Linear | Replenishment, Field(discriminator="kind")]

_ADAPTER: TypeAdapter[Problem] = TypeAdapter(Problem)


def parse_problem(problem: Problem | Mapping[str, Any]) -> Problem:
    return parse(_ADAPTER, problem)
