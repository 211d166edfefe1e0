from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict

from pts_engine.evaluation.backtest import Comparison
from pts_engine.evaluation.report import Report
from pts_engine.explaining.trees import Trees
from pts_engine.support.specification import Specification
from pts_service.api import examples
from pts_service.api.dependencies import NameInPath, ServicesDep, VersionInPath
from pts_service.api.large_bodies import TableRoute
from pts_service.jobs.backtest import backtest_stored
from pts_service.jobs.data import Data
from pts_service.names import VersionReference

router = APIRouter(
    prefix="/models/{name}/versions/{version}", tags=["models"], route_class=TableRoute
)


class EvaluateRequest(Specification):
    model_config = ConfigDict(json_schema_extra={"examples": [{"data": examples.TRAIN["data"]}]})

    data: Data
    """Rows with the covariates and the outcomes, best ones that the model has not seen."""
    against: VersionReference | None = None
    """Another version of the model, for a paired comparison. It must solve the same problem."""


class Evaluation(BaseModel):
    model: str
    version: int
    report: Report
    against: int | None
    comparison: Comparison | None


@router.get("/trees")
def get_trees(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Trees:
    """The trees that vote, and the covariates that drive the selection."""
    return services.cache.get(name, services.models.version(name, version).version).model.trees()


@router.post("/evaluate")
def evaluate(
    name: NameInPath, version: VersionInPath, request: EvaluateRequest, services: ServicesDep
) -> Evaluation:
    """A backtest: the training report's figures on new rows."""
    own = services.models.version(name, version)
    other = None if request.against is None else services.models.version(name, request.against)
    table = services.intake.table_of(request.data)
    artifacts = [services.files.get(each.artifact) for each in (own, other) if each]
    backtest = services.backtesters.run(backtest_stored, table.content, *artifacts)
    return Evaluation(
        model=name,
        version=own.version,
        report=backtest.report,
        against=other.version if other else None,
        comparison=backtest.comparison,
    )
