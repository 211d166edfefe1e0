"""Models, their versions and their aliases."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import delete, select, tuple_
from sqlalchemy.orm import Session

from pts_engine.errors import listing, suggestion
from pts_service.errors import ConflictError, NotFoundError
from pts_service.keys import COMMAND_LINE
from pts_service.names import CHAMPION, version_or_alias
from pts_service.registry import aliases
from pts_service.registry.database import Database, upsert
from pts_service.registry.descriptions import AliasChange, Model, Version, VersionDescription
from pts_service.registry.paging import Page, count, page_of
from pts_service.registry.tables import (
    ActualRow,
    AliasChangeRow,
    AliasRow,
    BatchRow,
    DatasetRow,
    DecisionRow,
    ModelRow,
    PeriodRow,
    PlanRow,
    TermsRow,
    UploadRow,
    VersionRow,
)

# A model whose versions are all deleted keeps its row, so that their numbers are not used again.
_NAMES = select(VersionRow.model).distinct().order_by("model")


class Origin(NamedTuple):
    """Where a new version comes from."""

    dataset: str | None = None
    revision: int = 0
    beats: int | None = None
    """The champion that it was found better than. It takes the place of no other."""
    reason: str | None = None


class ModelRegistry:
    def __init__(self, database: Database) -> None:
        self._database = database

    def register(
        self,
        session: Session,
        name: str,
        artifact: str,
        description: VersionDescription,
        promote: bool,
        by: str = COMMAND_LINE,
        origin: Origin | None = None,
    ) -> int:
        """Add a version within the caller's transaction. Its file must be stored already."""
        # One statement creates or locks the model's row, so concurrent trainers take turns.
        number: int = session.execute(
            upsert(session, ModelRow)
            .values(name=name, last_version=1)
            .on_conflict_do_update(
                index_elements=["name"], set_={"last_version": ModelRow.last_version + 1}
            )
            .returning(ModelRow.last_version)
        ).scalar_one()
        origin, described = origin or Origin(), description.model_dump(mode="json")
        row = VersionRow(model=name, number=number, artifact=artifact, description=described)
        row.dataset, row.revision = origin.dataset, origin.revision
        session.add(row)
        session.flush()
        model = _find_model(session, name)
        unopposed = origin.beats in (None, model.aliases.get(CHAMPION))
        if (promote and unopposed) or model.versions == [number]:
            aliases.move(session, name, CHAMPION, number, "training", by, origin.reason)
        return number

    def delete_version(self, name: str, version: int) -> None:
        with self._database.write() as session:
            model = _lock_model(session, name)
            if holders := [alias for alias, held in model.aliases.items() if held == version]:
                raise ConflictError(
                    f"Version {version} of {name!r} is needed by the alias {listing(holders)}. "
                    "Move or delete the alias first."
                )
            session.delete(_find_version(session, name, version))
            if model.versions == [version]:  # A later model of this name starts afresh.
                for table in (
                    TermsRow,
                    BatchRow,
                    DecisionRow,
                    ActualRow,
                    PeriodRow,
                    UploadRow,
                    PlanRow,
                ):
                    session.execute(delete(table).filter_by(model=name))
                row = session.get_one(ModelRow, name)
                row.earliest_actual = row.latest_actual = row.actuals_came_at = row.forms = None

    def set_alias(self, name: str, alias: str, version: int, by: str) -> Model:
        with self._database.write() as session:
            _lock_model(session, name)
            _find_version(session, name, version)
            aliases.move(session, name, alias, version, "set", by)
            return _find_model(session, name)

    def delete_alias(self, name: str, alias: str, by: str) -> None:
        with self._database.write() as session:
            _lock_model(session, name)
            _find_version(session, name, alias)
            aliases.move(session, name, alias, None, "delete", by)

    def rollback_target(self, name: str, alias: str) -> int:
        with self._database.read() as session:
            return _rollback_target(session, name, alias)

    def roll_back(self, name: str, alias: str, target: int, by: str) -> Model:
        """Undo the alias's last move, provided that this still leads to `target`."""
        with self._database.write() as session:
            _lock_model(session, name)
            if _rollback_target(session, name, alias) != target:
                raise ConflictError(f"The alias {alias!r} has just moved. Look at its history.")
            aliases.move(session, name, alias, target, "rollback", by)
            return _find_model(session, name)

    def earlier_versions(self, name: str, alias: str) -> list[int]:
        """Where one rollback after another would take the alias. Some may have been deleted."""
        with self._database.read() as session:
            return aliases.earlier_versions(session, name, alias)

    def history(self, name: str, alias: str | None, limit: int, offset: int) -> Page[AliasChange]:
        """The moves of one alias, or of all, the newest first."""
        changes = select(AliasChangeRow).filter_by(model=name).order_by(AliasChangeRow.id.desc())
        with self._database.read() as session:
            _find_model(session, name)
            query = changes.filter_by(alias=alias) if alias else changes
            page = page_of(session, query, AliasChange.model_validate, limit, offset)
            if alias and not page.total:
                _find_version(session, name, alias)
            return page

    def page(self, limit: int, offset: int) -> Page[Model]:
        with self._database.read() as session:
            items = _models(session, session.scalars(_NAMES.limit(limit).offset(offset)).all())
            return Page(items=items, total=count(session, _NAMES), limit=limit, offset=offset)

    def model(self, name: str) -> Model:
        with self._database.read() as session:
            return _find_model(session, name)

    def version(self, name: str, reference: int | str) -> Version:
        with self._database.read() as session:
            row = _find_version(session, name, reference)
            names = select(AliasRow.name).filter_by(model=name, version=row.number).order_by("name")
            return Version(
                **row.description,
                name=name,
                version=row.number,
                aliases=list(session.scalars(names)),
                artifact=row.artifact,
                created_at=row.created_at,
                dataset=session.scalar(select(DatasetRow.id).filter_by(id=row.dataset)),
                revision=row.revision,
            )

    def locate(self, name: str, reference: int | str) -> tuple[int, str]:
        """A version's number and its artifact."""
        with self._database.read() as session:
            row = _find_version(session, name, reference)
            return row.number, row.artifact

    def deleted(self, versions: Sequence[tuple[str, int]]) -> set[tuple[str, int]]:
        """Those of the versions that exist no more."""
        key = VersionRow.model, VersionRow.number
        with self._database.read() as session:
            found = session.execute(select(*key).where(tuple_(*key).in_(versions)))
            return set(versions) - {(name, number) for name, number in found}

    def aliases(self) -> dict[tuple[str, str], int]:
        """Every (model, alias) with its version, the most recently trained first."""
        query = select(AliasRow).join(VersionRow).order_by(VersionRow.created_at.desc())
        with self._database.read() as session:
            return {(row.model, row.name): row.version for row in session.scalars(query)}


def _models(session: Session, names: Sequence[str]) -> list[Model]:
    models = {name: Model(name=name, versions=[], aliases={}) for name in names}
    versions = select(VersionRow.model, VersionRow.number).where(VersionRow.model.in_(names))
    for name, number in session.execute(versions.order_by("number")):
        models[name].versions.append(number)
    for row in session.scalars(select(AliasRow).where(AliasRow.model.in_(names)).order_by("name")):
        models[row.model].aliases[row.name] = row.version
    return list(models.values())


def _find_model(session: Session, name: str) -> Model:
    model = _models(session, [name])[0]
    if not model.versions:
        known = session.scalars(_NAMES.limit(1000)).all()
        hint = suggestion(name, known) if known else "Train one first."
        raise NotFoundError(f"There is no model {name!r}. {hint}")
    return model


def locked(session: Session, name: str) -> ModelRow:
    """All who change a model's decisions, actuals or scores take turns on its row."""
    _lock_model(session, name)
    return session.get_one(ModelRow, name)


def _lock_model(session: Session, name: str) -> Model:
    session.get(ModelRow, name, with_for_update=True)
    return _find_model(session, name)


def _rollback_target(session: Session, name: str, alias: str) -> int:
    model, earlier = _find_model(session, name), aliases.earlier_versions(session, name, alias)
    if not earlier:
        _find_version(session, name, alias)
        raise ConflictError(f"The alias {alias!r} has no earlier version to go back to.")
    if earlier[0] not in model.versions:
        raise ConflictError(
            f"The alias {alias!r} pointed at version {earlier[0]} before, which has been deleted. "
            "Point it at a version of your choice."
        )
    return earlier[0]


def _find_version(session: Session, name: str, reference: int | str) -> VersionRow:
    model, wanted = _find_model(session, name), version_or_alias(reference)
    if isinstance(wanted, str):
        if wanted not in model.aliases:
            raise NotFoundError(
                f"The model {name!r} has no alias {wanted!r}. {suggestion(wanted, model.aliases)}"
            )
        wanted = model.aliases[wanted]
    if wanted not in model.versions:
        latest = ", ".join(map(str, model.versions[-10:]))
        raise NotFoundError(
            f"The model {name!r} has no version {wanted}. Its latest are: {latest}."
        )
    return session.get_one(VersionRow, (name, wanted))
