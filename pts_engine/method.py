"""The settings of a training run."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, StrictBool, TypeAdapter

from pts_engine.support.specification import Amount, Name, Specification, parse


class Method(Specification):
    """A preset, and overrides of its choices."""

    preset: Literal["auto", "paper"] = "auto"
    policies: list[Name] | None = Field(default=None, min_length=1, max_length=50)
    """The library. By default, all of the preset's policies."""
    folds: int = Field(default=5, strict=True, ge=2, le=20)
    forward: StrictBool = True
    """Whether `auto` validates forward in time, given a time column. If not, folds are random."""
    repeats: int = Field(default=10, strict=True, ge=1, le=100)
    """The vote has folds x repeats trees."""
    seed: int = Field(default=0, strict=True, ge=0, le=2**63 - 1)
    max_depth: int | None = Field(default=None, strict=True, ge=0, le=5)
    """The policy trees' depth limit. Like the next two, it is chosen by validation unless set."""
    min_leaf: int | None = Field(default=None, strict=True, ge=1, le=10_000_000)
    split_penalty: Amount | None = None
    """The mean cost that a split must save."""
    neighbours: int = Field(default=5, strict=True, ge=1, le=1000)
    """k for `ppt_knn` and `pp_knn`."""
    forest_trees: int = Field(default=5, strict=True, ge=1, le=500)
    """The number of trees for `ppt_rf` and `pp_rf`."""
    max_scenarios: int | None = Field(default=None, strict=True, ge=1, le=10_000)
    """The most scenarios per policy, or per part of a mixture. By default it suits the problem."""
    time_budget: float | None = Field(default=None, strict=True, gt=0, le=1e7)
    """Seconds that training may take. The model then depends on the machine and its load."""
    holidays: Name | None = None
    """The country whose public holidays matter, with or without a subdivision: `US`, `DE-BY`."""
    keep_outliers: StrictBool = False
    """Whether to train on wild values too. By default they are left out, with a warning."""


_ADAPTER = TypeAdapter(Method)


def parse_method(method: Method | Mapping[str, Any] | None) -> Method:
    return parse(_ADAPTER, {} if method is None else method)
