"""The periods that have decisions. A change marks them, and whoever needs figures settles them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, bindparam, case, func, or_, select, update
from sqlalchemy.orm import Session

from pts_service.registry.actual_rows import StoredActual, actuals_in, among
from pts_service.registry.database import Database, upsert
from pts_service.registry.models import locked
from pts_service.registry.tables import DecisionRow, ModelRow, PeriodRow, TermsRow, now

DECISIONS_AT_ONCE, PERIODS_AT_ONCE = 30_000, 500
"""A backlog is settled in steps, to bound the memory and the time for which the model is locked."""
MOST_LABELS = 200_000
"""Figures by key come from as many of the latest periods as have this many labels together."""

FEW_SERIES = 50
"""A change to more of them has their periods scored whole."""
SECONDS_IN_A_DAY = 86_400

_UNSETTLED = PeriodRow.settled != PeriodRow.changes


@dataclass(frozen=True)
class Backlog:
    """The earliest periods that are not settled, and all that it takes to settle them."""

    changes: dict[int, tuple[int, int]]
    """By period: how many of its changes are settled, and how many will be."""
    terms: dict[int, str]
    decisions: list[tuple[Any, ...]]
    actuals: list[StoredActual]
    ends: tuple[int, int]
    earlier: list[tuple[str, int, int, str, str]]
    """Decisions that hand stock on to these: their series, period, version, content and score."""
    following: list[tuple[str, int]]
    """The series and period of later decisions that lie within the reach of these."""
    tallies: dict[int, tuple[str, str]] | None = None
    """If all this is about a few series alone: each period's `tally` and `keys`, to be amended."""


class Settled(NamedTuple):
    scores: list[tuple[int, bool, str | None]]
    """For each decision that has changed: its id, whether it is superseded, and its score."""
    tallies: dict[int, tuple[str, int, str]]
    """By period: its `tally`, `labels` and `keys`."""


class Latest(NamedTuple):
    tallies: list[str]
    terms: str | None
    waiting_since: datetime | None
    """When the first period was decided that came after the last actuals."""


def mark(
    session: Session, name: str, *conditions: ColumnElement[bool], only: Collection[str] = ()
) -> None:
    """Those that meet any condition need settling, and so do all later ones that carry stock.
    The change may be about `only` some series."""
    # Databases agree on the case of ASCII letters alone.
    few = 0 < len(only) <= FEW_SERIES and all(each and each.isascii() for each in only)
    lines = "".join(f"{each}\n" for each in only) if few else ""
    series = case((_UNSETTLED, PeriodRow.only + lines), else_=lines) if few else None
    marked = (PeriodRow.model == name) & or_(*conditions)
    first = session.scalar(select(func.min(PeriodRow.start)).where(marked))
    if first is not None:
        later = (PeriodRow.model == name) & PeriodRow.carries & (PeriodRow.start > first)
        changes = (
            update(PeriodRow)
            .where(marked | later)
            .values({PeriodRow.changes: PeriodRow.changes + 1, PeriodRow.only: series})
        )
        session.execute(changes.execution_options(synchronize_session=False))


def overhang(model: ModelRow) -> int:
    """The days of a week are stored under its start, where a version of days would not look."""
    return 6 * SECONDS_IN_A_DAY if len(model.forms or ()) > 1 else 0


def add(session: Session, name: str, sizes: Mapping[int, tuple[int, int]], carries: bool) -> None:
    """`sizes` has each period's number of new decisions, and their furthest reach."""
    insert = upsert(session, PeriodRow)
    further = insert.excluded.reach > PeriodRow.reach
    session.connection().execute(
        insert.on_conflict_do_update(
            index_elements=["model", "start"],
            set_={
                "size": PeriodRow.size + insert.excluded.size,
                "reach": case((further, insert.excluded.reach), else_=PeriodRow.reach),
                "changes": PeriodRow.changes + 1,
                "carries": insert.excluded.carries,
                "changed_series": None,
            },
        ),
        [
            {"model": name, "start": start, "size": size, "reach": reach, "carries": carries}
            | {"changes": 1, "recorded_at": now()}
            for start, (size, reach) in sizes.items()
        ],
    )
    if carries:
        # A new order ends what an earlier one of its series answers for.
        mark(session, name, (PeriodRow.start <= max(sizes)) & (PeriodRow.reach > min(sizes)))


class Periods:
    def __init__(self, database: Database) -> None:
        self._database = database

    def models(self, unsettled: bool = False) -> list[str]:
        """Those that have decisions, or decisions to settle."""
        names = select(PeriodRow.model).distinct()
        with self._database.read() as session:
            return list(session.scalars(names.where(_UNSETTLED) if unsettled else names))

    def unsettled(self, name: str) -> dict[int, int]:
        """How many changes each of these periods has had."""
        query = select(PeriodRow.start, PeriodRow.changes).filter_by(model=name).where(_UNSETTLED)
        with self._database.read() as session:
            return {each.start: each.changes for each in session.execute(query)}

    def backlog(self, name: str, due: Mapping[int, int], whole: bool) -> Backlog | None:
        """Of the periods that are not settled as far as `unsettled` once gave them. Later changes
        stay marked, so that those who go on recording keep nobody waiting. Unless `whole`, it has
        only the series that have changed, if those are few."""
        row, decision = PeriodRow, DecisionRow
        waiting = select(
            row.start, row.reach, row.changes, row.settled, row.size, row.carries, row.only
        )
        waiting = waiting.filter_by(model=name).where(_UNSETTLED).order_by(row.start)
        with self._database.read() as session:
            behind = [p for p in session.execute(waiting) if p.settled < due.get(p.start, 0)]
            periods, only = _step(behind, whole)
            if not periods:
                return None
            starts, model = [each.start for each in periods], session.get_one(ModelRow, name)
            tallies = select(row.start, row.tally, row.keys).filter_by(model=name)
            found = session.execute(tallies.where(row.start.in_(starts))) if only else ()
            amended = {start: (tally or "", keys or "{}") for start, tally, keys in found}
            columns = ("id", "batch", "version", "series", "period", "moment", "content", "shadow")
            decisions = (
                select(*(getattr(decision, n) for n in (*columns, "superseded", "score")))
                .where(decision.model == name, decision.period.in_(starts))
                .where(*among(decision.series, only))
                .order_by(decision.period, decision.id)
            )
            early = overhang(model)
            spans = _merged([(each.start - early, each.reach) for each in periods])
            following = select(decision.series, decision.period).filter_by(model=name)
            following = following.where(decision.period.between(starts[-1] + 1, spans[-1][1] - 1))
            following = following.where(*among(decision.series, only))
            return Backlog(
                {p.start: (p.settled, min(p.changes, due[p.start])) for p in periods},
                terms_of(session, name),
                list(map(tuple, session.execute(decisions))),
                actuals_in(session, name, spans, assumed=False, only=only)
                if model.revision
                else [],
                (model.earliest_actual or 0, model.latest_actual or 0),
                _handing_on(session, name, starts[0], only)
                if any(p.carries for p in periods)
                else [],
                [(each.series, each.period) for each in session.execute(following)],
                amended or None,
            )

    def settle(self, name: str, backlog: Backlog, settled: Settled) -> None:
        """Does nothing if any of the periods has been settled or deleted meanwhile."""
        query = select(PeriodRow).filter_by(model=name).where(PeriodRow.start.in_(backlog.changes))
        with self._database.write() as session:
            locked(session, name)
            rows = session.scalars(query).all()
            if len(rows) < len(backlog.changes) or any(
                row.settled != backlog.changes[row.start][0]
                or row.changes < backlog.changes[row.start][1]
                for row in rows
            ):
                return
            for row in rows:
                row.tally, row.labels, row.keys = settled.tallies[row.start]
                row.settled = backlog.changes[row.start][1]
            if settled.scores:
                session.connection().execute(
                    update(DecisionRow).filter_by(model=name, id=bindparam("decision_id")),
                    [
                        {"decision_id": n, "superseded": old, "score": score}
                        for n, old, score in settled.scores
                    ],
                )

    def tallies(
        self, name: str, since: int | None, until: int | None
    ) -> tuple[list[str], list[str]]:
        """Those of the periods, and those by key of the latest ones."""
        conditions = [PeriodRow.model == name, PeriodRow.tally.is_not(None)]
        conditions += within(PeriodRow.start, since, until)
        with self._database.read() as session:
            rows = select(PeriodRow.start, PeriodRow.tally, PeriodRow.labels).where(*conditions)
            periods, first, labels = session.execute(rows.order_by("start")).all(), 0, 0
            for each in reversed(periods):
                if labels < MOST_LABELS:
                    first, labels = each.start, labels + each.labels
            keys = select(PeriodRow.keys).where(
                *conditions, PeriodRow.start >= first, PeriodRow.labels > 0
            )
            return [each.tally for each in periods], list(session.scalars(keys.order_by("start")))

    def latest(self, name: str, count: int) -> Latest:
        tallied = select(PeriodRow.tally).filter_by(model=name).where(PeriodRow.tally.is_not(None))
        with self._database.read() as session:
            came, terms = session.get_one(ModelRow, name).actuals_came_at, terms_of(session, name)
            first = select(func.min(PeriodRow.recorded_at)).filter_by(model=name)
            tallies = session.scalars(tallied.order_by(PeriodRow.start.desc()).limit(count))
            return Latest(
                list(filter(None, tallies))[::-1],
                terms[max(terms)] if terms else None,
                session.scalar(first.where(PeriodRow.recorded_at > came) if came else first),
            )


def within(column: Any, since: int | None, until: int | None) -> list[Any]:
    bounds = [] if since is None else [column >= since]
    return bounds if until is None else [*bounds, column <= until]


def terms_of(session: Session, name: str) -> dict[int, str]:
    rows = session.execute(select(TermsRow.version, TermsRow.content).filter_by(model=name))
    return {row.version: row.content for row in rows}


def _step(waiting: Sequence[Any], whole: bool) -> tuple[list[Any], list[str]]:
    """The first of these periods; and the series that have changed in them, if those are few.
    Without stock a change reaches one period, which is quick to score whole."""
    periods, only, labels = list[Any](), set[str](), 0
    for each in () if whole else waiting[:PERIODS_AT_ONCE]:
        more = only | {*(each.only or "").split("\n")[:-1]}
        if not (each.only and each.carries) or len(more) > FEW_SERIES or labels >= MOST_LABELS:
            break
        periods, only, labels = [*periods, each], more, labels + each.size
    if periods:
        return periods, sorted(only)
    size = 0
    for each in waiting[:PERIODS_AT_ONCE]:
        if size < DECISIONS_AT_ONCE:
            periods, size = [*periods, each], size + each.size
    return periods, []


def _merged(spans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    merged = [spans[0]]
    for start, stop in spans[1:]:
        if start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        else:
            merged.append((start, stop))
    return merged


def _handing_on(session: Session, name: str, start: int, only: Sequence[str]) -> list[Any]:
    row = DecisionRow
    periods = select(PeriodRow.start).filter_by(model=name)
    periods = periods.where(PeriodRow.start < start, PeriodRow.reach >= start)
    scored = select(row.series, row.period, row.version, row.content, row.score).where(
        row.model == name, row.period.in_(session.scalars(periods).all()), row.score.is_not(None)
    )
    return list(map(tuple, session.execute(scored.where(*among(row.series, only)))))
