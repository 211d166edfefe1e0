"""Each test that takes `services`, `replica` or `database_url` runs on both kinds of database."""

import os
import time
from contextlib import closing, suppress
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from pts_engine import InputError, PrescribeError
from pts_service.errors import ConflictError, NotFoundError, UnavailableError
from pts_service.keys import ANONYMOUS, Caller
from pts_service.registry.migrate import migrate
from pts_service.registry.orphans import remove_orphans
from pts_service.registry.tables import ModelRow, Row, now
from tests.support.registry import at_once, enqueue, register, table, trained, wire
from tests.support.server import run_pts


def champion(services):
    return services.models.model("kitchen").aliases.get("champion")


def test_the_migrations_make_the_schema_that_the_code_describes(services):
    with services.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Row.metadata) == []


def test_processes_that_start_together_on_an_empty_database_all_come_up(tmp_path, database_url):
    runs = at_once(lambda _: run_pts(tmp_path, "migrate", database_url=database_url), range(4))
    assert [(run.returncode, run.stderr) for run in runs] == [(0, "")] * 4


def test_a_schema_from_a_newer_release_is_refused(services):
    with services.database.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(PrescribeError, match="schema that this release does not know"):
        migrate(services.database)


def test_concurrent_registrations_of_a_new_name_get_a_number_each(replica):
    trained()
    assert sorted(at_once(register, [replica() for _ in range(8)])) == list(range(1, 9))
    history = replica().models.history("kitchen", "champion", 100, 0).items
    assert [change.to_version for change in history] == list(range(8, 0, -1))


def test_each_rollback_goes_one_move_further_back(services):
    for _ in range(3):
        register(services)
    assert services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS).aliases == {"champion": 2}
    register(services)
    assert services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS).aliases == {"champion": 2}
    assert services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS).aliases == {"champion": 1}
    with pytest.raises(ConflictError, match="no earlier version"):
        services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS)
    with pytest.raises(NotFoundError, match="Did you mean 'champion'"):
        services.lifecycle.roll_back("kitchen", "champoin", ANONYMOUS)


def test_the_history_says_who_when_from_and_to(services):
    register(services), register(services, promote=False)
    before = now()
    for _ in range(2):  # The second changes nothing.
        services.lifecycle.promote("kitchen", "champion", 2, Caller("admin", "0badcafe"))
    moved, first = services.models.history("kitchen", "champion", 100, 0).items
    assert (moved.by, moved.from_version, moved.to_version) == ("admin:0badcafe", 1, 2)
    assert first.at <= before <= moved.at <= now()


def test_a_rollback_restores_a_deleted_alias_but_not_a_deleted_version(services):
    register(services), register(services)
    services.models.delete_alias("kitchen", "champion", "a test")
    assert champion(services) is None
    services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS)
    services.models.delete_version("kitchen", 1)
    with pytest.raises(ConflictError, match="version 1 before, which has been deleted"):
        services.lifecycle.roll_back("kitchen", "champion", ANONYMOUS)
    assert champion(services) == 2


def test_a_version_is_kept_while_an_alias_needs_it_and_its_number_for_ever(services):
    register(services)
    with pytest.raises(ConflictError, match="alias 'champion'"):
        services.models.delete_version("kitchen", 1)
    services.models.delete_alias("kitchen", "champion", "a test")
    services.models.delete_version("kitchen", 1)
    assert services.models.page(10, 0).total == 0
    assert register(services, promote=False) == champion(services) == 2


def test_a_promotion_and_a_deletion_of_one_version_never_both_succeed(services):
    register(services)
    for _ in range(10):
        version = register(services, promote=False)

        def race(promotes, version=version):
            with suppress(ConflictError, NotFoundError):
                if promotes:
                    services.models.set_alias("kitchen", "champion", version, "a test")
                else:
                    services.models.delete_version("kitchen", version)
                return True
            return False

        assert sum(at_once(race, [True, False])) == 1


def test_a_dataset_is_kept_while_a_job_needs_it(services):
    job = enqueue(services)
    dataset = services.jobs.get(job).dataset
    for advance in (services.leases.claim, lambda: services.jobs.cancel(job)):
        with pytest.raises(ConflictError, match=job):
            services.datasets.delete(dataset)
        advance()
    services.datasets.delete(dataset)
    assert (services.datasets.page(10, 0).total, services.jobs.get(job).dataset) == (0, None)


def test_only_old_files_of_our_own_that_nothing_needs_are_removed(services, tmp_path):
    register(services)
    deleted, twin = services.datasets.add(table()), services.datasets.add(table())
    services.datasets.delete(deleted.id)
    folder, partial = tmp_path / "files", ".partial-" + "0" * 32
    orphan = services.files.put(b"orphan")
    services.files.put(b"stored again")
    (folder / partial).touch(), (folder / "notes.txt").touch()
    for path in folder.iterdir():
        os.utime(path, (time.time() - 7200,) * 2)
    services.files.put(b"stored again")
    before = {path.name for path in folder.iterdir()}

    for dry_run, left in [(True, before), (False, before - {orphan, partial})]:
        found = remove_orphans(services.database, services.files, timedelta(hours=1), dry_run)
        assert {file.name for file in found} == {orphan, partial}
        assert {path.name for path in folder.iterdir()} == left
    assert services.datasets.content(twin.id) == table().content


@pytest.mark.parametrize(
    "url",
    [
        "hunter2",
        "mysql://pts:hunter2@127.0.0.1/pts",
        "postgresql://pts:my@hunter2@127.0.0.1/pts",
        "postgresql://127.0.0.1:hunter2/pts",
        "sqlite://",
    ],
)
def test_a_malformed_database_url_is_refused_without_being_quoted(tmp_path, url):
    with pytest.raises(InputError, match="PTS_DATABASE_URL must be") as raised:
        wire(tmp_path, database_url=url)
    assert "hunter2" not in str(raised.value)


def test_sqlite_gives_up_its_reserve_when_it_finds_no_room(tmp_path):
    with closing(wire(tmp_path)) as services:
        assert (reserve := tmp_path / "registry.db-reserve").exists()

        def overfill():
            with services.database.write() as session:
                session.execute(text("PRAGMA max_page_count = 1"))
                session.add(ModelRow(name="x" * 100_000, last_version=1))

        with pytest.raises(UnavailableError, match="disk is full"):
            overfill()
        assert not reserve.exists()


def test_cleaning_with_the_wrong_database_removes_nothing(services, tmp_path):
    register(services)
    with closing(wire(tmp_path, database_url=f"sqlite:///{tmp_path}/new.db")) as astray:
        with pytest.raises(ConflictError, match="PTS_DATABASE_URL"):
            list(remove_orphans(astray.database, astray.files, timedelta(0)))
        assert services.cache.get("kitchen", 1)

    services.models.delete_alias("kitchen", "champion", "a test")
    services.models.delete_version("kitchen", 1)
    assert len(list(remove_orphans(services.database, services.files, timedelta(0)))) == 1
