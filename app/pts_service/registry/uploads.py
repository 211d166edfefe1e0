"""What was sent to a model: its actuals, and the tables beside them. Each can be taken back."""

import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import orjson
from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from pts_engine.hosting.forms import Stranger
from pts_service.errors import NotFoundError
from pts_service.registry.actual_changes import take_back
from pts_service.registry.actual_rows import ACTUALS
from pts_service.registry.database import Database
from pts_service.registry.models import locked
from pts_service.registry.paging import Page, page_of
from pts_service.registry.tables import ModelRow, PlanRow, UploadRow, new_id, now

TableName = Literal["items", "stock", "open_orders", "receipts", "retired"]
ADDED_TO = "receipts", "retired"
"""An upload adds to these tables, and replaces any other."""

Rows = list[dict[str, Any]]


class Receipt(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str | None = None
    """Of the upload. Null for a dry run, and if it changed nothing."""
    rows: int
    """After those about one series and time are added up."""
    added: int
    corrected: int
    """The others were known already."""
    matched: int
    """Of actuals, those that a recorded decision is about. An order of stock is also about the
    periods until the next one. Of another table, the rows whose keys the model knows."""
    left_out: int = 0
    """Rows that could not be used. The warnings say why."""
    unknown: list[Stranger] = []
    """The first series that the model does not know. The warnings count them all."""
    missing: list[dict[str, str]] = []
    """The first of the usual series that it lacks."""
    warnings: list[str]


class Upload(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)

    id: str
    table: str
    """`actuals`, or the name of a stored table."""
    receipt: Receipt
    by: str
    at: datetime
    undone_by: str | None
    undone_at: datetime | None


class Stored(NamedTuple):
    """A table as it stands."""

    rows: Rows | None
    """None if none was ever sent."""
    revision: int = 0
    """The model's, when it was last sent."""
    columns: Mapping[str, str] = MappingProxyType({})
    """The user's names for its columns."""


class UploadStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def table(self, name: str, table: str, revision: int | None = None) -> Stored:
        with self._database.read() as session:
            return stored_table(session, name, table, revision)

    def add(self, name: str, table: str, sent: Stored, receipt: Receipt, by: str) -> Receipt:
        """The same table again is the same upload, so that a retry can still be taken back."""
        content, columns = packed(sent.rows), dict(sent.columns)
        standing = select(UploadRow).filter_by(model=name, table=table, undone=None)
        with self._database.write() as session:
            model = locked(session, name)
            last = session.scalar(standing.order_by(UploadRow.revision.desc()).limit(1))
            if last and (last.content, last.columns) == (content, columns):
                # A list of open orders also says that the plans approved since have come.
                since = (
                    select(PlanRow.id).filter_by(model=name).where(PlanRow.approval > last.revision)
                )
                if table != "open_orders" or not session.scalar(since.limit(1)):
                    return receipt.model_copy(update={"id": last.id})
            row = enter(session, model, table, receipt, by)
            row.content, row.columns = content, columns
            return Receipt.model_validate(row.receipt)

    def page(self, name: str, limit: int, offset: int) -> Page[Upload]:
        """The newest first."""
        query = select(UploadRow).filter_by(model=name).order_by(UploadRow.revision.desc())
        with self._database.read() as session:
            return page_of(session, query, Upload.model_validate, limit, offset)

    def undo(self, name: str, id: str, by: str) -> Upload:
        """What it replaced counts again. Doing it twice changes nothing."""
        with self._database.write() as session:
            model, row = locked(session, name), session.get(UploadRow, id)
            if row is None or row.model != name:
                raise NotFoundError(f"The model {name!r} has no upload {id!r}.")
            if row.undone is None:
                model.revision += 1
                row.undone, row.undone_by, row.undone_at = model.revision, by, now()
                if row.table == ACTUALS:
                    take_back(session, model, row, unpacked)
            return Upload.model_validate(row)


def enter(session: Session, model: ModelRow, table: str, receipt: Receipt, by: str) -> UploadRow:
    """Starts the model's next revision. Its row must be locked."""
    model.revision += 1
    row = UploadRow(id=new_id(), model=model.name, table=table, revision=model.revision, by=by)
    row.receipt = receipt.model_copy(update={"id": row.id}).model_dump(mode="json")
    session.add(row)
    return row


def stored_table(session: Session, name: str, table: str, revision: int | None = None) -> Stored:
    """As it was at a revision, or else as it is."""
    row = UploadRow
    standing: ColumnElement[bool] = row.undone.is_(None)
    query = select(row.content, row.revision, row.columns).filter_by(model=name, table=table)
    if revision is not None:
        query, standing = query.where(row.revision <= revision), standing | (row.undone > revision)
    query = query.where(standing).order_by(row.revision.desc())
    found: Sequence[Any] = session.execute(query if table in ADDED_TO else query.limit(1)).all()
    if not found:
        return Stored(None)
    rows = [each for upload in reversed(found) for each in unpacked(upload.content)]
    return Stored(rows, found[0].revision, found[0].columns)


def packed(value: Any) -> bytes:
    return zlib.compress(orjson.dumps(value), 1)


def unpacked(content: bytes) -> Any:
    return orjson.loads(zlib.decompress(content))
