"""Plans: what the model proposed, the changes to its lines, and its approval."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict
from sqlalchemy import select
from sqlalchemy.orm import Session

from pts_engine.hosting.forms import Totals
from pts_service.errors import ConflictError, NotFoundError
from pts_service.registry.database import Database
from pts_service.registry.decisions import Batch, Entry, record
from pts_service.registry.models import locked
from pts_service.registry.paging import Page, page_of
from pts_service.registry.tables import ChangeRow, ModelRow, PlanRow, now
from pts_service.registry.uploads import Rows, Stored, packed, stored_table, unpacked


class Plan(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    model: str
    version: int
    status: Literal["draft", "approved", "replaced"]
    """`replaced` once another plan for its period has been approved after it."""
    date: str
    revision: int
    """Counts the changes to its lines."""
    totals: Totals
    warnings: list[str]
    made_by: str
    made_at: datetime
    approved_by: str | None
    approved_at: datetime | None


class Change(NamedTuple):
    quantity: float
    reason: str | None
    by: str
    revision: int


Changes = dict[int, Change]
"""The latest of each line, by its place."""


class Day(NamedTuple):
    """A model's stored tables, all as they were at one revision."""

    revision: int
    stock: Rows | None
    open_orders: Rows | None
    receipts: Rows
    retired: Rows
    planned: Rows
    """The lines of the plans that were approved since the list of open orders came."""


class Approval(NamedTuple):
    """What approving a plan stores. It is made outside the transaction, from one revision of it."""

    edits: int
    batch: Batch
    terms: str
    entries: Sequence[Entry]
    carries: bool
    ordered: Rows
    last_due: int | None


class PlanStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def day(self, name: str, before: int | None, stamp: Callable[[Any], int]) -> Day:
        """With the lines of the plans for periods `before` one."""
        with self._database.read() as session:
            revision = session.get_one(ModelRow, name).revision
            names = "stock", "open_orders", "receipts", "retired"
            stock, orders, receipts, retired = (
                stored_table(session, name, n, revision) for n in names
            )
            planned = _planned(session, name, orders, stock, before, stamp)
        return Day(
            revision, stock.rows, orders.rows, receipts.rows or [], retired.rows or [], planned
        )

    def add(
        self, batch: Batch, period: int, description: dict[str, Any], by: str, **contents: Any
    ) -> Plan:
        """The `contents` are its proposal, its inputs and its entries."""
        fields = {name: packed(each) for name, each in contents.items()} | {"made_by": by}
        row = PlanRow(
            model=batch.model, version=batch.version, revision=batch.revision, period=period,
            description=description, **fields,
        )  # fmt: skip
        with self._database.write() as session:
            locked(session, batch.model)
            session.add(row)
            session.flush()
            return _described(row)

    def get(self, id: str) -> tuple[Plan, Changes]:
        with self._database.read() as session:
            plan = _described(_find(session, id))
            return plan, _changes(session, id, plan.revision)

    def content(self, id: str, part: Literal["proposal", "inputs", "entries"]) -> tuple[int, Any]:
        """With the model's revision that it was made at."""
        with self._database.read() as session:
            row = _find(session, id)
            return row.revision, (content := getattr(row, part)) and unpacked(content)

    def page(self, name: str, limit: int, offset: int) -> Page[Plan]:
        """The newest first."""
        query = select(PlanRow).filter_by(model=name).order_by(PlanRow.made_at.desc(), PlanRow.id)
        with self._database.read() as session:
            return page_of(session, query, _described, limit, offset)

    def change(
        self,
        id: str,
        line: int,
        change: Change,
        seen: int | None,
        totals: Callable[[Changes], Totals],
    ) -> Changes:
        """`seen` is the revision of the plan or of the line that its sender last saw."""
        with self._database.write() as session:
            row = _locked(session, id)
            if row.status != "draft":
                raise ConflictError(
                    f"The plan is {row.status}, so it cannot be changed. Make a new one."
                )
            changes = _changes(session, id, row.edits)
            if seen is not None and (other := changes.get(line)) and other.revision > seen:
                raise ConflictError(
                    f"{other.by} has changed this line to {other.quantity:g} since you saw it. To "
                    f"change it again, send the revision {other.revision}."
                )
            row.edits += 1
            changes[line] = change._replace(revision=row.edits)
            session.add(ChangeRow(plan=id, line=line, **changes[line]._asdict()))
            row.description = row.description | {"totals": vars(totals(changes))}
            return changes

    def approve(self, id: str, approval: Approval, confirm: bool, by: str) -> Plan | None:
        """All of it or none. Returns None if a line has changed meanwhile."""
        with self._database.write() as session:
            row = _locked(session, id)
            if row.status != "draft":
                return _described(row)
            if row.edits != approval.edits:
                return None
            model = session.get_one(ModelRow, row.model)
            same = select(PlanRow).filter_by(model=row.model, period=row.period, status="approved")
            earlier = session.scalars(same).all()
            if not confirm and (doubts := _doubts(row, model, earlier)):
                raise ConflictError(f"{' '.join(doubts)} To approve it all the same, confirm it.")
            for each in earlier:
                each.status = "replaced"
            model.revision += 1
            row.status, row.approval, row.approved_by, row.approved_at = (
                "approved",
                model.revision,
                by,
                now(),
            )
            row.entries, row.ordered, row.last_due = (
                None,
                packed(approval.ordered),
                approval.last_due,
            )
            record(
                session,
                model,
                approval.batch,
                approval.terms,
                approval.entries,
                approval.carries,
                by,
            )
            return _described(row)


def _doubts(row: PlanRow, model: ModelRow, earlier: Sequence[PlanRow]) -> list[str]:
    said = [
        f"It would replace the plan {each.id}, which {each.approved_by} has approved."
        for each in earlier
    ]
    # Approving the plan that it replaces has changed nothing that it was made from.
    if (
        model.revision - sum((each.approval or 0) > row.revision for each in earlier)
        != row.revision
    ):
        said.append(
            "The sales, the stored tables or the approved plans have changed since it was made."
        )
    return said


def _planned(
    session: Session,
    name: str,
    orders: Stored,
    stock: Stored,
    before: int | None,
    stamp: Callable[[Any], int],
) -> Rows:
    query = (
        select(PlanRow.ordered).filter_by(model=name, status="approved").order_by(PlanRow.period)
    )
    query = query.where(PlanRow.approval > orders.revision, PlanRow.last_due.is_not(None))
    if before is not None:
        query = query.where(PlanRow.period < before)
    if stock.rows:
        query = query.where(PlanRow.last_due >= min(map(stamp, {n["counted"] for n in stock.rows})))
    return [line for each in session.scalars(query) if each for line in unpacked(each)]


def _find(session: Session, id: str) -> PlanRow:
    if (row := session.get(PlanRow, id)) is None:
        raise NotFoundError(f"There is no plan {id!r}.")
    return row


def _locked(session: Session, id: str) -> PlanRow:
    """As it is once it is this transaction's turn."""
    locked(session, (row := _find(session, id)).model)
    session.refresh(row)
    return row


def _changes(session: Session, id: str, revision: int) -> Changes:
    query = select(ChangeRow).filter_by(plan=id).where(ChangeRow.revision <= revision)
    rows = session.scalars(query.order_by(ChangeRow.revision))
    return {row.line: Change(row.quantity, row.reason, row.by, row.revision) for row in rows}


def _described(row: PlanRow) -> Plan:
    names = "id", "model", "version", "status", "made_by", "made_at", "approved_by", "approved_at"
    return Plan(
        **{name: getattr(row, name) for name in names}, **row.description, revision=row.edits
    )
