"""The built wheel, installed as a user would have it: beside an `app` of their own."""

import json
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.support.manual import ROOT
from tests.support.server import environment


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with only the wheel in it. The dependencies are this environment's."""
    built, site = tmp_path_factory.mktemp("dist"), tmp_path_factory.mktemp("site")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", built, cwd=ROOT)
    install = ("install", "--no-index", "--no-deps", "--no-compile", "--target", site)
    run(sys.executable, "-m", "pip", *install, *built.iterdir())
    return site


@pytest.fixture
def user(site, tmp_path):
    """Runs a command in the user's folder, which comes first on the import path."""
    settings = environment(tmp_path / ".pts") | {"PYTHONPATH": f".:{site}"}
    return lambda *command: run(*command, cwd=tmp_path, env=settings)


def test_every_installed_import_name_starts_with_pts(site):
    installed = {each.name for each in site.iterdir() if each.suffix != ".dist-info"}
    assert installed == {"bin", "pts_engine", "pts_service"}


def test_a_users_app_folder_needs_no_init_file(site, user, tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "main.py").write_text("import pts_service; print(pts_service.__file__)")
    assert user(sys.executable, "-m", "app.main").startswith(str(site))


def test_the_command_runs_beside_a_users_app_module(site, user, tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('The wrong app was imported.')")
    assert user(site / "bin" / "pts", "--version") == f"pts {version('prescribe-then-select')}\n"
    user(site / "bin" / "pts", "migrate")
    assert (tmp_path / ".pts" / "registry.db").exists()


@pytest.mark.slow
def test_the_wheel_trains_and_decides(site, user, tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('The wrong app was imported.')")
    problem = {"kind": "newsvendor", "items": [{"outcome": "loaves", "price": 4.5, "cost": 1.8}]}
    (tmp_path / "problem.json").write_text(json.dumps(problem))
    pts, table = site / "bin" / "pts", ROOT / "docs" / "bakery.csv"
    flags = ("--name", "shop", "--problem", "problem.json", "--covariates", "date,weather")
    assert "The model saves" in user(pts, "train", table, *flags)
    plan = user(pts, "prescribe", "shop", table)
    assert len(plan.splitlines()) == len(table.read_text().splitlines())
