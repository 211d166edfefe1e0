from fastapi import APIRouter, Response
from pydantic import ConfigDict, StrictBool

from pts_engine.hosting.forms import Name, Specification
from pts_service.api.dependencies import CallerDep, IdInPath, Limit, NameInPath, Offset, ServicesDep
from pts_service.api.downloads import SHEETS, Format, sheet_response
from pts_service.api.large_bodies import TableRoute
from pts_service.jobs.data import Data, Row
from pts_service.planning.tables import as_sheet
from pts_service.registry.paging import Page, page_among
from pts_service.registry.uploads import Receipt, TableName, Upload

router = APIRouter(prefix="/models/{name}", tags=["stored tables"], route_class=TableRoute)


class TableRequest(Specification):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"data": {"rows": [{"item": "milk", "quantity": 4}]}}]}
    )

    data: Data
    columns: dict[Name, Name] | None = None
    """Your name for each column that has another here, such as `{"quantity": "On hand"}`. They are
    remembered for this table's next uploads."""
    dry_run: StrictBool = False
    """Give the same answer, and store nothing."""


@router.put("/tables/{table}")
def put_table(
    name: NameInPath,
    table: TableName,
    request: TableRequest,
    services: ServicesDep,
    caller: CallerDep,
) -> Receipt:
    """Replaces `items`, `stock` or `open_orders`, and adds to `receipts` or `retired`."""
    services.models.model(name)
    sent = services.intake.beside({table: request.data}).get(table)
    return services.tables.put(name, table, sent, request.columns, request.dry_run, str(caller))


@router.get("/tables/{table}", response_model=Page[Row], responses=SHEETS)
def get_table(
    name: NameInPath,
    table: TableName,
    services: ServicesDep,
    format: Format,
    limit: Limit = 100,
    offset: Offset = 0,
) -> Page[Row] | Response:
    """As it was understood. A file has all rows. The open orders include approved plans' lines."""
    rows = services.tables.rows(name, table)
    if format == "json":
        return page_among(rows, limit, offset)
    return sheet_response(as_sheet(rows), format, f"{name}-{table}")


@router.get("/uploads")
def list_uploads(
    name: NameInPath, services: ServicesDep, limit: Limit = 100, offset: Offset = 0
) -> Page[Upload]:
    """Of actuals and of tables, the newest first."""
    services.models.model(name)
    return services.uploads.page(name, limit, offset)


@router.delete("/uploads/{id}")
def undo_upload(name: NameInPath, id: IdInPath, services: ServicesDep, caller: CallerDep) -> Upload:
    """Takes it back, so that what it replaced counts again. It stays in the list."""
    return services.uploads.undo(name, id, str(caller))
