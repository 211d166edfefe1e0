"""What the registry says about models and versions."""

from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from pts_engine import CovariateSchema, Report, Series

if TYPE_CHECKING:
    from pts_engine import MetaPolicy
from pts_service.names import CHAMPION

Cause = Literal["training", "set", "rollback", "delete"]


class VersionDescription(BaseModel):
    """Kept in SQL, so that inspecting a version does not load it."""

    problem: dict[str, Any]
    settings: dict[str, Any]
    covariates: list[CovariateSchema]
    time_column: str | None
    outcomes: list[str]
    decisions: list[str]
    parameters: dict[str, float]
    policies: list[str]
    rows: int
    data_hash: str
    libraries: dict[str, str]
    report: Report
    series: Series | None = None
    orderings: list[str] = []
    """For replenishment: the ways of ordering that it chooses from."""

    @classmethod
    def of(cls, model: "MetaPolicy") -> Self:
        provenance = model.provenance
        return cls(
            problem=model.problem.model_dump(mode="json"),
            settings=model.method.model_dump(mode="json") | {"trees": provenance["tree_settings"]},
            covariates=model.covariates,
            time_column=provenance["time_column"],
            outcomes=list(model.outcomes),
            decisions=list(model.decisions),
            parameters=model.parameters,
            policies=list(model.policies),
            rows=provenance["rows"],
            data_hash=provenance["data_hash"],
            libraries=provenance["libraries"],
            report=model.report,
            series=model.series,
            orderings=list(model.orderings),
        )


class Version(VersionDescription):
    name: str
    version: int
    aliases: list[str]
    artifact: str
    created_at: datetime
    dataset: str | None
    """The table that it was trained on, if that is kept."""
    revision: int
    """That table has the model's actuals up to this revision."""


class Model(BaseModel):
    name: str
    versions: list[int]
    aliases: dict[str, int]

    @property
    def serving(self) -> int:
        """The champion, or else the newest version."""
        return self.aliases.get(CHAMPION, self.versions[-1])


class AliasChange(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)

    alias: str
    from_version: int | None
    to_version: int | None
    cause: Cause
    by: str
    """A key's role and fingerprint, `anonymous` in a service without keys, or `command line`."""
    at: datetime
    reason: str | None
    """Why a retraining with `if_better` moved it."""
