"""Moves aliases, and keeps their history. Callers hold the lock on the model's row."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from pts_service.registry.descriptions import Cause
from pts_service.registry.tables import AliasChangeRow, AliasRow


def move(
    session: Session,
    name: str,
    alias: str,
    version: int | None,
    cause: Cause,
    by: str,
    reason: str | None = None,
) -> None:
    """Point the alias at `version`, or remove it. A move that changes nothing leaves no record."""
    row = session.get(AliasRow, (name, alias))
    before = row.version if row else None
    if version == before:
        return
    if version is None:
        session.delete(row)
    else:
        session.merge(AliasRow(model=name, name=alias, version=version))
    session.add(
        AliasChangeRow(
            model=name,
            alias=alias,
            from_version=before,
            to_version=version,
            cause=cause,
            by=by,
            reason=reason,
        )
    )


def earlier_versions(session: Session, name: str, alias: str) -> list[int]:
    """Where one rollback after another would take the alias.

    A rollback undoes a move, so a second one goes further back and not to the version just left.
    """
    changes = select(AliasChangeRow).filter_by(model=name, alias=alias).order_by("id")
    earlier: list[int] = []
    for change in session.scalars(changes):
        if change.cause == "rollback":
            earlier.pop()
        elif change.from_version is not None:
            earlier.append(change.from_version)
    return earlier[::-1]
