"""Recorded decisions as CSV."""

from collections.abc import Iterable, Iterator
from typing import Any

from pts_engine.errors import InputError, suggestion
from pts_engine.hosting.monitoring import ScoringSpec, stamp_of
from pts_engine.hosting.sheets import as_csv
from pts_service.registry.decisions import DecisionLog, Filter, RecordedDecision
from pts_service.registry.models import ModelRegistry

ROWS_AT_ONCE = 2000
"""Few enough that a long export holds little in memory, and enough that it needs few queries."""


def filter_of(
    version: int | None, since: str | None, until: str | None, keys: Iterable[str]
) -> Filter:
    """From what a user typed. Each of `keys` is NAME=LABEL."""
    pairs = [each.partition("=") for each in keys]
    if not all(name and sign for name, sign, _ in pairs):
        raise InputError("key must be NAME=LABEL, such as store=north.")
    first = None if since is None else stamp_of(since, "since")
    last = None if until is None else stamp_of(until, "until")
    if until and last is not None and len(until) == len("2026-03-31") and "-" in until[1:]:
        last += 86_399  # A date means all of that day.
    return Filter(version, first, last, {name: label for name, _, label in pairs})


def require_keys(wanted: Filter, name: str, models: ModelRegistry, log: DecisionLog) -> None:
    """A mistyped key would look like a series with no decisions."""
    if not wanted.keys:
        return
    # Decisions outlive their version, so its keys still count.
    keys = {k for each in log.terms(name) for k in ScoringSpec.model_validate_json(each).keys or ()}
    for number in () if keys >= {*wanted.keys} else models.model(name).versions:
        keys |= {c.name for c in models.version(name, number).covariates if c.role == "key"}
    for key in sorted({*wanted.keys} - keys):
        hint = suggestion(key, sorted(keys)) if keys else "It has none."
        raise InputError(f"The model {name!r} has no key {key!r}. {hint}")


def all_decisions(log: DecisionLog, name: str, wanted: Filter) -> Iterator[list[RecordedDecision]]:
    last = None
    while some := log.before(name, wanted, last, ROWS_AT_ONCE):
        yield some
        last = some[-1].id


def csv_of(pages: Iterable[list[RecordedDecision]]) -> Iterator[str]:
    """The columns are those of the first page. `decision_id` makes it a start for actuals."""
    header: list[str] = []
    for page in pages:
        rows = list(map(_cells, page))
        if not header:
            header = list({name: None for row in rows for name in row}) or ["decision_id"]
            yield as_csv([header])
        yield as_csv([row.get(name) for name in header] for row in rows)
    if not header:
        yield as_csv([["decision_id"]])


def _cells(each: RecordedDecision) -> dict[str, Any]:
    cells = {"decision_id": each.id} | each.inputs
    cells |= {f"{name}_decided": amount for name, amount in each.decision.items()}
    cells |= {f"{name}_proposed": amount for name, amount in (each.proposed or {}).items()}
    for name, outlook in each.outcomes.items():
        cells |= {f"{name}_{figure}": value for figure, value in vars(outlook).items()}
        cells[f"{name}_actual"] = (each.actual or {}).get(name)
    figures = {
        "expected_cost": each.expected_cost,
        "realised_cost": each.cost,
        "baseline_cost": each.baseline_cost,
        "superseded": each.superseded,
        "model_version": each.version,
        "policy": each.policy,
        **({"ordering": each.ordering} if each.ordering else {}),
        "recorded_at": each.recorded_at.isoformat(timespec="seconds"),
        "warnings": " ".join(each.warnings),
    }
    return cells | {f"decision_{n}" if n in cells else n: cell for n, cell in figures.items()}
