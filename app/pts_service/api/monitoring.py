from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, StrictBool

from pts_engine.hosting.forms import Name, Specification
from pts_engine.hosting.monitoring import Performance, stamp_of
from pts_service.api import examples
from pts_service.api.dependencies import CallerDep, NameInPath, Offset, ServicesDep
from pts_service.api.large_bodies import TableRoute
from pts_service.jobs.data import Data
from pts_service.monitoring.listing import all_decisions, csv_of, filter_of, require_keys
from pts_service.registry.decisions import RecordedDecision
from pts_service.registry.paging import Page
from pts_service.registry.uploads import Receipt

router = APIRouter(prefix="/models/{name}", tags=["monitoring"], route_class=TableRoute)

_TIME = "A date, a date and time, or a period's number."
Since = Annotated[str | None, Query(max_length=40, description=f"The first period. {_TIME}")]
Until = Annotated[str | None, Query(max_length=40, description=f"The last period. {_TIME}")]
Before = Annotated[str, Query(max_length=40, description=f"The first period to keep. {_TIME}")]


class ActualsRequest(Specification):
    model_config = ConfigDict(json_schema_extra={"examples": [{"data": examples.TRAIN["data"]}]})

    data: Data
    """Rows with outcomes, and with their keys and time or a column `decision_id`."""
    dry_run: StrictBool = False
    """Give the same answer, and store nothing."""


class Deleted(BaseModel):
    deleted: int


@router.get(
    "/decisions",
    response_model=Page[RecordedDecision],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def list_decisions(
    name: NameInPath,
    services: ServicesDep,
    version: Annotated[int | None, Query(ge=1, le=2**31 - 1)] = None,
    since: Since = None,
    until: Until = None,
    key: Annotated[list[Name], Query(description="NAME=LABEL, such as store=north.")] = [],  # noqa: B006
    limit: Annotated[int | None, Query(ge=1, le=1000, description="100; for CSV, all.")] = None,
    offset: Offset = 0,
    format: Annotated[Literal["json", "csv"] | None, Query()] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Page[RecordedDecision] | Response:
    """The newest first. `format=csv`, or `Accept: text/csv`, gives a table."""
    services.models.model(name)
    wanted = filter_of(version, since, until, key)
    require_keys(wanted, name, services.models, services.decisions)
    services.figures.settle(name)
    as_table = format == "csv" or (format is None and accept.startswith("text/csv"))
    if as_table and limit is None and not offset:
        pages = all_decisions(services.decisions, name, wanted)
        return StreamingResponse(csv_of(pages), media_type="text/csv")
    page = services.decisions.page(name, wanted, limit or 100, offset)
    return Response("".join(csv_of([page.items])), media_type="text/csv") if as_table else page


@router.post("/actuals")
def send_actuals(
    name: NameInPath, request: ActualsRequest, services: ServicesDep, caller: CallerDep
) -> Receipt:
    """What came. A later value replaces an earlier one, and a bad row refuses them all."""
    services.models.model(name)
    table = services.intake.table_of(request.data)
    return services.receive_actuals(name, table, caller, request.dry_run)


@router.get("/performance")
def get_performance(
    name: NameInPath, services: ServicesDep, since: Since = None, until: Until = None
) -> Performance:
    """What the recorded decisions earned, and the alerts."""
    wanted = filter_of(None, since, until, ())
    return services.performance(name, wanted.since, wanted.until)


@router.delete("/decisions")
def delete_decisions(name: NameInPath, before: Before, services: ServicesDep) -> Deleted:
    """Their figures go with them."""
    return Deleted(deleted=services.decisions.delete(name, stamp_of(before, "before")))


@router.delete("/actuals")
def delete_actuals(name: NameInPath, before: Before, services: ServicesDep) -> Deleted:
    """Decisions of those periods are then no longer scored. Retrained versions keep their rows."""
    return Deleted(deleted=services.actuals.delete(name, stamp_of(before, "before")))
