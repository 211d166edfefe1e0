from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, StrictBool

from pts_engine import Concern, PeriodOutlook
from pts_engine.hosting.forms import Name, Specification
from pts_engine.hosting.plans import order_files
from pts_service.api.dependencies import CallerDep, IdInPath, Limit, NameInPath, Offset, ServicesDep
from pts_service.api.downloads import FILES, SHEETS, Format, sheet_response, zip_response
from pts_service.monitoring.listing import filter_of
from pts_service.planning.lines import (
    PlanLine,
    PlannedOrder,
    chosen,
    headings_of,
    orders_of,
    sheet_of,
)
from pts_service.planning.plans import LineChange, PlanRequest
from pts_service.registry.paging import Page, page_among
from pts_service.registry.plans import Plan

router = APIRouter(tags=["plans"])


class ApprovalRequest(Specification):
    confirm: StrictBool = False
    """Approve it even if it replaces another, or if its inputs have changed."""


class Concerns(BaseModel):
    """What needed a look when the plan was made, each list with the most money first."""

    shortages: list[Concern]
    overstock: list[Concern]
    waste: list[Concern]
    overdue: list[Concern]


class Orders(BaseModel):
    items: list[PlannedOrder]


class Periods(BaseModel):
    items: list[PeriodOutlook]
    warnings: list[str]


@router.post("/models/{name}/plans", status_code=201)
def make_plan(
    name: NameInPath,
    response: Response,
    services: ServicesDep,
    caller: CallerDep,
    request: PlanRequest | None = None,
) -> Plan:
    """A draft for every live series, from the stored tables."""
    plan = services.planner.make(name, request or PlanRequest(), str(caller))
    response.headers["Location"] = f"/plans/{plan.id}"
    return plan


@router.get("/models/{name}/plans")
def list_plans(
    name: NameInPath, services: ServicesDep, limit: Limit = 100, offset: Offset = 0
) -> Page[Plan]:
    """The newest first."""
    services.models.model(name)
    return services.plans.page(name, limit, offset)


@router.get("/plans/{id}")
def get_plan(id: IdInPath, services: ServicesDep) -> Plan:
    return services.plans.get(id)[0]


@router.get("/plans/{id}/lines", response_model=Page[PlanLine], responses=SHEETS)
def list_lines(
    id: IdInPath,
    services: ServicesDep,
    format: Format,
    key: Annotated[list[Name], Query(description="NAME=LABEL, of a key or an item's column.")] = [],  # noqa: B006
    only: Literal["ordered", "changed", "flagged"] | None = None,
    sort: Annotated[
        Name | None, Query(description="A key, a column or a field; with a minus, falling.")
    ] = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> Page[PlanLine] | Response:
    """A file has all lines that the filters leave. `flagged` ones have a flag or a warning."""
    plan, amended, changes = services.planner.amended(id)
    lines = chosen(amended, changes, filter_of(None, None, None, key).keys, only, sort)
    if format != "json":
        return sheet_response(sheet_of(lines), format, f"{plan.model}-{plan.date[:10]}")
    return page_among(lines, limit, offset, PlanLine.model_validate)


@router.patch("/plans/{id}/lines/{line}")
def change_line(
    id: IdInPath,
    line: Annotated[int, Path(ge=0, le=2**31 - 1)],
    request: LineChange,
    services: ServicesDep,
    caller: CallerDep,
) -> PlanLine:
    """Of a draft. A quantity that breaks a pack or a limit is taken, and flagged."""
    return PlanLine.model_validate(services.planner.change(id, line, request, str(caller)))


@router.post("/plans/{id}/approve")
def approve_plan(
    id: IdInPath, services: ServicesDep, caller: CallerDep, request: ApprovalRequest | None = None
) -> Plan:
    """Records it, once however often it is called. Lines that keep are then open orders."""
    return services.planner.approve(id, bool(request and request.confirm), str(caller))


@router.get("/plans/{id}/purchase-orders", response_model=Orders, responses=FILES)
def list_purchase_orders(
    id: IdInPath,
    services: ServicesDep,
    format: Format,
    columns: Annotated[
        Name | None, Query(description="Of the files, such as product=Article,quantity.")
    ] = None,
) -> Orders | Response:
    """As `csv` or `xlsx`, a zip with a file for each order that is placed."""
    plan, amended, changes = services.planner.amended(id)
    if format == "json":
        return Orders(items=orders_of(amended, changes))
    files = order_files(amended.purchases, format, headings_of(columns))
    return zip_response(f"{plan.model}-{plan.date[:10]}", files)


@router.get("/plans/{id}/concerns")
def list_concerns(id: IdInPath, services: ServicesDep) -> Concerns:
    return Concerns.model_validate(services.planner.amended(id)[1].proposal.concerns)


@router.get("/plans/{id}/projection")
def project_plan(
    id: IdInPath,
    services: ServicesDep,
    periods: Annotated[int, Query(ge=1, le=366)] = 28,
    line: Annotated[
        int | None, Query(ge=0, le=2**31 - 1, description="In place of the totals.")
    ] = None,
) -> Periods:
    """For replenishment: the plan's lines as they are now, and then the model's own ordering."""
    items, warnings = services.planner.project(id, periods, line)
    return Periods(items=items, warnings=warnings)
