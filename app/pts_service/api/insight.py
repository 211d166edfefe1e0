from fastapi import APIRouter, Response
from pydantic import ConfigDict

from pts_engine import Trees
from pts_engine.hosting.forms import Name, OwnRule, Specification
from pts_service.api import examples
from pts_service.api.dependencies import CallerDep, NameInPath, ServicesDep, VersionInPath
from pts_service.api.large_bodies import TableRoute
from pts_service.jobs.backtest import Evaluation, backtest_stored
from pts_service.jobs.data import Data
from pts_service.jobs.queue import Job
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
    against_columns: dict[Name, Name] | None = None
    """Or else, for each decision, the column that holds what was really decided."""
    against_rule: OwnRule | None = None
    """Or else, for replenishment, your own reorder point and maximum."""


@router.get("/trees")
def get_trees(name: NameInPath, version: VersionInPath, services: ServicesDep) -> Trees:
    """The trees that vote, and the covariates that drive the selection."""
    return services.cache.get(name, services.models.version(name, version).version).model.trees()


@router.post("/evaluate")
def evaluate(
    name: NameInPath, version: VersionInPath, request: EvaluateRequest, services: ServicesDep
) -> Evaluation:
    """A backtest: the training report's figures on new rows."""
    spec = services.backtest_spec(
        name, version, request.against, request.against_columns, request.against_rule
    )
    table, artifacts = (
        services.intake.table_of(request.data),
        map(services.files.get, spec.artifacts),
    )
    return services.backtesters.run(backtest_stored, spec, table.content, list(artifacts))


@router.post("/backtests", status_code=202)
def queue_backtest(
    name: NameInPath,
    version: VersionInPath,
    request: EvaluateRequest,
    response: Response,
    services: ServicesDep,
    caller: CallerDep,
) -> Job:
    """The same backtest as a job, which keeps it as its `result`."""
    spec = services.backtest_spec(
        name, version, request.against, request.against_columns, request.against_rule
    )
    job = services.jobs.submit(spec, services.intake.table_of(request.data), [], str(caller))
    response.headers["Location"] = f"/jobs/{job.id}"
    return job
