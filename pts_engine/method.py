"""The settings of a training run."""

import re
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, TypeAdapter, model_validator

from pts_engine.support.specification import Amount, Name, Specification, parse

ColumnNames = Name | dict[Name, Name]
"""A column; or for a problem with several outcomes, one for each."""


class ForecastSource(Specification):
    """The columns that hold a forecast of your own: its mean, some of its quantiles, or both."""

    mean: ColumnNames | None = None
    quantiles: dict[Name, ColumnNames] = Field(default_factory=dict, max_length=99)
    """By level, such as "0.9"."""

    @property
    def levels(self) -> list[float]:
        return sorted(map(float, self.quantiles))

    @property
    def columns(self) -> list[ColumnNames]:
        """Those of the quantiles by level, and then that of the mean."""
        quantiles = [self.quantiles[level] for level in sorted(self.quantiles, key=float)]
        return quantiles if self.mean is None else [*quantiles, self.mean]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mean is None and not self.quantiles:
            raise ValueError("Name the column of its mean, or those of its quantiles")
        for level in self.quantiles:
            if not (re.fullmatch(r"0?\.[0-9]+", level) and 0 < float(level) < 1):
                raise ValueError(f"{level!r} is no level between 0 and 1, such as '0.9'")
        if len({*self.levels}) < len(self.levels):
            raise ValueError("Two quantiles have the same level")
        return self


class Method(Specification):
    """A preset, and overrides of its choices."""

    preset: Literal["auto", "paper"] = "auto"
    policies: list[Name] | None = Field(default=None, min_length=1, max_length=50)
    """The library. By default, all of the preset's policies."""
    forecasts: dict[Name, ForecastSource] = Field(default_factory=dict, max_length=10)
    """Forecasts of your own, in columns of the rows. Each joins the library under its name."""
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
