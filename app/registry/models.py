"""Models, their versions and their aliases."""

from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.errors import NotFoundError
from app.names import CHAMPION, version_or_alias
from app.registry.database import Database
from app.registry.descriptions import Model, Version, VersionDescription
from app.registry.paging import Page
from app.registry.tables import AliasRow, ModelRow, VersionRow
from pts_engine.errors import suggestion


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
    ) -> int:
        """Add a version within the caller's transaction. Its file must be stored already."""
        # One statement creates or locks the model's row, so concurrent trainers take turns.
        insert = sqlite.insert if session.get_bind().dialect.name == "sqlite" else postgresql.insert
        number: int = session.execute(
            insert(ModelRow)
            .values(name=name, last_version=1)
            .on_conflict_do_update(
                index_elements=["name"], set_={"last_version": ModelRow.last_version + 1}
            )
            .returning(ModelRow.last_version)
        ).scalar_one()
        described = description.model_dump(mode="json")
        session.add(VersionRow(model=name, number=number, artifact=artifact, description=described))
        session.flush()
        if promote or number == 1:
            session.merge(AliasRow(model=name, name=CHAMPION, version=number))
        return number

    def set_alias(self, name: str, alias: str, version: int) -> Model:
        with self._database.write() as session:
            session.get(ModelRow, name, with_for_update=True)
            _find_version(session, name, version)
            session.merge(AliasRow(model=name, name=alias, version=version))
            return _models(session, [name])[0]

    def page(self, limit: int, offset: int) -> Page[Model]:
        with self._database.read() as session:
            names = session.scalars(
                select(ModelRow.name).order_by("name").limit(limit).offset(offset)
            )
            items = _models(session, names.all())
            total = session.scalar(select(func.count()).select_from(ModelRow)) or 0
        return Page(items=items, total=total, limit=limit, offset=offset)

    def model(self, name: str) -> Model:
        with self._database.read() as session:
            return _find_model(session, name)

    def version(self, name: str, reference: int | str) -> Version:
        with self._database.read() as session:
            row = _find_version(session, name, reference)
            aliases = (
                select(AliasRow.name).filter_by(model=name, version=row.number).order_by("name")
            )
            return Version(
                **row.description,
                name=name,
                version=row.number,
                aliases=list(session.scalars(aliases)),
                artifact=row.artifact,
                created_at=row.created_at,
            )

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
    if session.get(ModelRow, name) is None:
        known = session.scalars(select(ModelRow.name).order_by("name").limit(1000)).all()
        hint = suggestion(name, known) if known else "Train one first."
        raise NotFoundError(f"There is no model {name!r}. {hint}")
    return _models(session, [name])[0]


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
