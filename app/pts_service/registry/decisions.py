"""Recorded decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import orjson
from pydantic import BaseModel, ConfigDict
from sqlalchemy import Select, bindparam, delete, func, insert, select, update
from sqlalchemy.orm import Session

from pts_engine import Outlook
from pts_service.errors import ConflictError
from pts_service.registry import periods
from pts_service.registry.database import Database, upsert
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.models import locked
from pts_service.registry.paging import Page, count
from pts_service.registry.tables import BatchRow, DecisionRow, ModelRow, PeriodRow, TermsRow

Entry = tuple[str, int, int, str | None, str]
"""As `pts_engine.monitoring.entries` makes them."""
IDS_AT_ONCE = 10_000
"""Each is a parameter of the statement, and SQLite allows 32,766 of those by default."""


class RecordedDecision(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: int
    version: int
    recorded_at: datetime
    inputs: dict[str, Any]
    """The keys, the time, the covariates and the problem's numbers, as they were understood."""
    parameters: dict[str, float]
    policy: str
    ordering: str | None = None
    decision: dict[str, float]
    proposed: dict[str, float] | None = None
    """For a line of an approved plan: what the model proposed. `decision` is what was ordered."""
    expected_cost: float
    outcomes: dict[str, Outlook]
    warnings: list[str]
    superseded: bool
    """Whether a newer one for the same series and period counts in its place."""
    actual: dict[str, float] | None
    cost: float | None
    """What it really cost, once the actuals have come."""
    baseline_cost: float | None


class Filter(NamedTuple):
    version: int | None = None
    since: int | None = None
    until: int | None = None
    keys: Mapping[str, str] = {}


@dataclass(frozen=True)
class Batch:
    """What is kept of a request, beside its decisions."""

    model: str
    version: int
    revision: int
    parameters: dict[str, float]
    challenger: int | None = None
    history: bytes | None = None
    holdings: str | None = None
    first: int = 0


class Recorded(NamedTuple):
    version: int
    ids: range
    contents: list[str] | None
    """Only if an earlier request had recorded them."""


class DecisionLog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def earlier(self, name: str, idempotency: Idempotency) -> Recorded | None:
        with self._database.read() as session:
            return _earlier(session, name, idempotency)

    def has_key(self, name: str, key: str) -> bool:
        query = select(BatchRow.first).filter_by(model=name, idempotency_key=key)
        with self._database.read() as session:
            return session.scalar(query) is not None

    def record(
        self,
        batch: Batch,
        terms: str,
        entries: Sequence[Entry],
        carries: bool,
        by: str,
        idempotency: Idempotency | None,
    ) -> Recorded:
        """All of them or none. `carries` says that their stock is carried over."""
        with self._database.write() as session:
            model = locked(session, batch.model)
            if idempotency and (earlier := _earlier(session, batch.model, idempotency)):
                return earlier
            return record(session, model, batch, terms, entries, carries, by, idempotency)

    def page(self, name: str, wanted: Filter, limit: int, offset: int) -> Page[RecordedDecision]:
        """The newest first."""
        with self._database.read() as session:
            total = _total(session, name, wanted)
            query = _filtered(name, wanted).limit(limit).offset(offset)
            return Page(
                items=_described(session, name, query), total=total, limit=limit, offset=offset
            )

    def before(
        self, name: str, wanted: Filter, id: int | None, limit: int
    ) -> list[RecordedDecision]:
        """For going through all of them: the newest ones below an id."""
        query = _filtered(name, wanted).limit(limit)
        with self._database.read() as session:
            return _described(session, name, query.where(DecisionRow.id < id) if id else query)

    def by_id(self, name: str, ids: Sequence[int]) -> dict[int, tuple[str, int, str]]:
        """The series, period and content of those that exist."""
        row, ids = DecisionRow, [id for id in ids if 0 < id < 2**63]
        query = select(row.id, row.series, row.period, row.content).filter_by(model=name)
        parts = (ids[at : at + IDS_AT_ONCE] for at in range(0, len(ids), IDS_AT_ONCE))
        with self._database.read() as session:
            found = (session.execute(query.where(row.id.in_(some_ids))) for some_ids in parts)
            return {
                each.id: (each.series, each.period, each.content) for part in found for each in part
            }

    def of_periods(self, name: str, starts: Sequence[int]) -> dict[tuple[str, int, str], str]:
        """The content of the newest decision for each series, period and moment."""
        row = DecisionRow
        query = select(row.id, row.series, row.period, row.moment, row.content).filter_by(
            model=name
        )
        with self._database.read() as session:
            rows = [each for at in starts for each in session.execute(query.filter_by(period=at))]
        rows.sort(key=lambda each: each.id)
        return {(each.series, each.period, each.moment or ""): each.content for each in rows}

    def reaching(self, name: str, first: int, last: int) -> tuple[dict[int, str], list[Any]]:
        """The terms by version; and the version, series, period and content of the decisions
        that may answer for stock in these periods, in the order of their periods and ids."""
        row, period = DecisionRow, PeriodRow
        starts = select(period.start).filter_by(model=name, carries=True)
        starts = starts.where(period.start <= last, period.reach > first)
        query = select(row.version, row.series, row.period, row.content).filter_by(model=name)
        with self._database.read() as session:
            if (start := session.scalar(starts.order_by(period.start).limit(1))) is None:
                return {}, []
            query = query.where(row.period.between(start, last)).order_by(row.period, row.id)
            return periods.terms_of(session, name), list(session.execute(query))

    def newest(self, name: str) -> int:
        with self._database.read() as session:
            return session.get_one(ModelRow, name).last_decision

    def terms(self, name: str) -> list[str]:
        with self._database.read() as session:
            return list(periods.terms_of(session, name).values())

    def unchallenged(
        self, name: str | None, newest: int | None = None
    ) -> tuple[Batch, dict[int, str]] | None:
        """The oldest batch that waits for its challenger, and its decisions' contents by id."""
        waiting = select(BatchRow).where(BatchRow.challenger.is_not(None))
        waiting = waiting.filter_by(model=name) if name else waiting
        waiting = waiting.where(*periods.within(BatchRow.first, None, newest))
        with self._database.read() as session:
            if not (row := session.scalar(waiting.order_by(BatchRow.recorded_at).limit(1))):
                return None
            batch = Batch(**{field: getattr(row, field) for field in Batch.__dataclass_fields__})
            return batch, _contents(session, row)

    def challenge(self, batch: Batch, shadows: Mapping[int, str], fault: str | None) -> None:
        of_model = {"model": batch.model}
        with self._database.write() as session:
            locked(session, batch.model)
            done = {"challenger": None, "history": None, "holdings": None, "fault": fault}
            session.execute(update(BatchRow).filter_by(**of_model, first=batch.first).values(done))
            if shadows:
                session.connection().execute(
                    update(DecisionRow).filter_by(**of_model, id=bindparam("decision_id")),
                    [{"decision_id": id, "shadow": shadow} for id, shadow in shadows.items()],
                )
                ids = DecisionRow.id.between(min(shadows), max(shadows))
                starts = select(DecisionRow.period).filter_by(**of_model).where(ids)
                periods.mark(session, batch.model, PeriodRow.start.in_(starts))

    def challenge_fault(self, name: str) -> str | None:
        """Why the challenger could not decide the latest batch."""
        latest = select(BatchRow.fault).filter_by(model=name).order_by(BatchRow.first.desc())
        with self._database.read() as session:
            return session.scalar(latest.limit(1))

    def delete(self, name: str, before: int) -> int:
        of_model, row = {"model": name}, DecisionRow
        with self._database.write() as session:
            locked(session, name)
            run = session.connection().execute
            deleted = run(delete(row).filter_by(**of_model).where(row.period < before)).rowcount
            run(delete(PeriodRow).filter_by(**of_model).where(PeriodRow.start < before))
            ids = row.id.between(BatchRow.first, BatchRow.first + BatchRow.count - 1)
            kept = select(row.id).filter_by(**of_model).where(ids).exists()
            run(delete(BatchRow).filter_by(**of_model).where(~kept))
            return deleted


def record(
    session: Session,
    model: ModelRow,
    batch: Batch,
    terms: str,
    entries: Sequence[Entry],
    carries: bool,
    by: str,
    idempotency: Idempotency | None = None,
) -> Recorded:
    """The model's row must be locked."""
    common: dict[str, Any] = {"model": batch.model, "version": batch.version}
    sizes: dict[int, tuple[int, int]] = {}
    for _, period, reach, _, _ in entries:
        size, furthest = sizes.get(period, (0, reach))
        sizes[period] = size + 1, max(furthest, reach)
    ids = range(model.last_decision + 1, model.last_decision + 1 + len(entries))
    model.last_decision = ids[-1]
    row = BatchRow(**vars(batch) | {"first": ids[0]}, count=len(ids), recorded_by=by)
    if idempotency:
        row.idempotency_key, row.request_hash = idempotency.key, idempotency.request_hash
    session.add(row)
    session.execute(
        upsert(session, TermsRow).values(**common, content=terms).on_conflict_do_nothing()
    )
    common["batch"] = ids[0]
    session.connection().execute(
        insert(DecisionRow),
        [
            common
            | {"id": id, "series": series, "period": period, "moment": moment, "content": text}
            for id, (series, period, _, moment, text) in zip(ids, entries, strict=True)
        ],
    )
    periods.add(session, batch.model, sizes, carries)
    return Recorded(batch.version, ids, None)


def _earlier(session: Session, name: str, idempotency: Idempotency) -> Recorded | None:
    row = session.scalar(select(BatchRow).filter_by(model=name, idempotency_key=idempotency.key))
    if row is None:
        return None
    idempotency.require_same(row.request_hash, f"decision {row.first}")
    if len(contents := _contents(session, row)) < row.count:
        raise ConflictError("Some of this request's decisions have been deleted. Use a new key.")
    return Recorded(row.version, range(row.first, row.first + row.count), list(contents.values()))


def _contents(session: Session, batch: BatchRow) -> dict[int, str]:
    query = select(DecisionRow.id, DecisionRow.content).filter_by(model=batch.model)
    query = query.where(DecisionRow.id.between(batch.first, batch.first + batch.count - 1))
    return {row.id: row.content for row in session.execute(query.order_by("id"))}


def _filtered(name: str, wanted: Filter) -> Select[Any]:
    row = DecisionRow
    query = select(row).filter_by(model=name).order_by(row.id.desc())
    for key, label in wanted.keys.items():
        pair = orjson.dumps({key: label}).decode()[1:-1]
        query = query.where(func.replace(row.series, pair, "") != row.series)
    query = query.where(*periods.within(row.period, wanted.since, wanted.until))
    return query if wanted.version is None else query.filter_by(version=wanted.version)


def _total(session: Session, name: str, wanted: Filter) -> int:
    if wanted.keys or wanted.version is not None:
        return count(session, _filtered(name, wanted))
    sizes = select(func.sum(PeriodRow.size)).filter_by(model=name)
    bounds = periods.within(PeriodRow.start, wanted.since, wanted.until)
    return int(session.scalar(sizes.where(*bounds)) or 0)


def _described(session: Session, name: str, query: Select[Any]) -> list[RecordedDecision]:
    rows = session.scalars(query).all()
    batches = select(BatchRow.first, BatchRow.recorded_at).filter_by(model=name)
    batches = batches.where(BatchRow.first.in_({row.batch for row in rows}))
    times = {row.first: row.recorded_at for row in session.execute(batches)}
    items = []
    for row in rows:
        content, score = orjson.loads(row.content), orjson.loads(row.score or "{}")
        items.append(
            RecordedDecision(
                **content["answer"],
                id=row.id,
                version=row.version,
                recorded_at=times[row.batch],
                inputs=content["inputs"],
                proposed=content.get("proposed"),
                parameters=content["parameters"],
                superseded=row.superseded,
                actual=score.get("actual"),
                cost=score.get("cost"),
                baseline_cost=score.get("baseline"),
            )
        )
    return items
