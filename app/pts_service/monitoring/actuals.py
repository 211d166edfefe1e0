"""Takes in what came."""

from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from pts_engine import MetaPolicy
from pts_engine.errors import InputError
from pts_engine.hosting.forms import fold
from pts_engine.hosting.monitoring import (
    DECISION_ID,
    Actual,
    Decision,
    Reading,
    ScoringSpec,
    answered,
    read_actuals,
    stamp_of,
)
from pts_service.registry.actual_changes import SentActual
from pts_service.registry.actual_rows import StoredActual
from pts_service.registry.actuals import ActualStore, Delivery
from pts_service.registry.decisions import DecisionLog
from pts_service.registry.files import FileStore
from pts_service.registry.models import ModelRegistry
from pts_service.registry.tables import now
from pts_service.registry.uploads import Receipt
from pts_service.runtime.processes import ChildPool


class Receiver:
    def __init__(
        self,
        models: ModelRegistry,
        files: FileStore,
        log: DecisionLog,
        store: ActualStore,
        children: ChildPool,
    ) -> None:
        self._models, self._files, self._children = models, files, children
        self._log, self._store = log, store

    def receive(self, name: str, table: bytes, by: str, dry_run: bool) -> Receipt:
        """All rows or none. They are read as the champion reads, or else as the newest version."""
        model = self._models.model(name)
        version = self._models.version(name, model.serving)
        latest = [each[:2] for each in self._store.latest(name, with_outcomes=True)]
        reading = self._children.run(_read, self._files.get(version.artifact), table, latest)
        actuals, inputs = self._with_decisions(name, reading)
        others = [each for each, decided in zip(actuals, inputs, strict=True) if decided is None]
        matched = len(actuals) - len(others) + self._between_orders(name, others)
        warnings = reading.warnings
        if not matched and version.series is None:
            warnings.append(
                "No recorded decision is about these rows. They are kept for retraining."
            )
        starts, times = sorted({each.period for each in actuals}), _times(actuals, version.outcomes)
        while True:
            revision, stored = self._store.of_periods(name, starts)
            same = (each for each in stored if each.form in ("", reading.form))
            new, corrected, repeated = _compared(actuals, inputs, same)
            receipt = Receipt(
                rows=len(actuals), added=len(new), corrected=len(corrected), matched=matched,
                left_out=reading.left_out, unknown=[*reading.unknown],
                missing=[*reading.missing], warnings=warnings,
            )  # fmt: skip
            sent = Delivery(reading.form, new + corrected, repeated, times)
            if done := receipt if dry_run else self._store.add(name, revision, sent, receipt, by):
                return done

    def _between_orders(self, name: str, actuals: list[Actual]) -> int:
        """How many of these an earlier period's order answers for."""
        if not (starts := [each.period for each in actuals if each.series]):
            return 0
        terms, rows = self._log.reaching(name, min(starts), max(starts))
        specs = {version: ScoringSpec.model_validate_json(text) for version, text in terms.items()}
        decisions = (
            Decision(0, 0, r.version, r.series, r.period, None, r.content, None) for r in rows
        )
        return sum(answered(decisions, specs, (each[:3] for each in actuals)))

    def _with_decisions(
        self, name: str, reading: Reading
    ) -> tuple[list[Actual], list[dict[str, Any] | None]]:
        """The actuals, and the inputs of each one's decision, which fill in what it lacks."""
        actuals, contents = reading.actuals, list[str | None]()
        if actuals:
            found = self._log.of_periods(name, sorted({each.period for each in actuals}))
            found = {(fold(s), period, moment): each for (s, period, moment), each in found.items()}
            contents = [
                found.get((fold(a.series), a.period, "" if a.series else a.moment)) for a in actuals
            ]
        by_id = self._log.by_id(name, [id for _, id, _ in reading.by_id]) if reading.by_id else {}
        for number, id, cells in reading.by_id:
            if id not in by_id:
                raise InputError(
                    f"Row {number}, column {DECISION_ID!r} is {id}, but {name!r} has recorded no "
                    "such decision."
                )
            series, period, content = by_id[id]
            actuals.append(Actual(series, period, "" if series else f"#{id}", cells))
            contents.append(content)
        return actuals, [_inputs(each) if each else None for each in contents]


def _compared(
    actuals: Sequence[Actual],
    inputs: Sequence[dict[str, Any] | None],
    stored: Iterable[StoredActual],
) -> tuple[list[SentActual], list[SentActual], list[SentActual]]:
    """Those that are new, those that correct a stored one, and those that repeat one."""
    known = {(fold(each.series), each.period, each.moment): each.cells for each in stored}
    new, corrected, repeated = list[SentActual](), list[SentActual](), list[SentActual]()
    for place, (each, decided) in enumerate(zip(actuals, inputs, strict=True)):
        assumed = {name: cell for name, cell in (decided or {}).items() if name not in each.cells}
        kind = new
        if text := known.get((fold(each.series), each.period, each.moment)):
            earlier = orjson.loads(text)
            kind = repeated if assumed | earlier | each.cells == earlier else corrected
        cells, rest = (orjson.dumps(some).decode() for some in (each.cells, assumed))
        kind.append(SentActual(place, *each[:3], cells, rest if assumed else None))
    return new, corrected, repeated


def _inputs(content: str) -> dict[str, Any]:
    return {
        name: cell for name, cell in orjson.loads(content)["inputs"].items() if cell is not None
    }


def _times(actuals: list[Actual], outcomes: list[str]) -> list[int]:
    known = {
        (a.period, a.moment)
        for a in actuals
        if a.series and not a.cells.keys().isdisjoint(outcomes)
    }
    return [stamp_of(moment, "A time") if moment else period for period, moment in known]


def _read(artifact: bytes, table: bytes, latest: list[tuple[str, int]]) -> Reading:
    from pts_engine import Table

    return read_actuals(MetaPolicy.from_bytes(artifact), Table.from_parquet(table), now(), latest)
