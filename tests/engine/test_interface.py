"""The library's public names: they can be found, and they explain themselves."""

import ast
import inspect
import re
from importlib.metadata import version
from pathlib import Path

import pytest

import pts_engine

PUBLIC = {name: getattr(pts_engine, name) for name in pts_engine.__all__}
SOURCES = Path(pts_engine.__file__).parent.rglob("*.py")
CLASSES = {name for file in SOURCES for name in re.findall(r"^class (\w+)", file.read_text(), re.M)}


def public_functions():
    """The exported functions, and `MetaPolicy`'s methods."""
    methods = {
        f"MetaPolicy.{name}": each for name, each in inspect.getmembers(PUBLIC["MetaPolicy"])
    }
    for name, each in (PUBLIC | methods).items():
        if (inspect.isfunction(each) or inspect.ismethod(each)) and "._" not in name:
            yield pytest.param(each, id=name)


FUNCTIONS = list(public_functions())


def test_dir_lists_the_public_names_and_no_others():
    listed = {name for name in dir(pts_engine) if not name.startswith("_")}
    assert listed == PUBLIC.keys() - {"__version__"}
    assert pts_engine.__version__ == version("prescribe-then-select")


def test_type_checkers_see_the_same_names():
    tree = ast.parse(inspect.getsource(pts_engine))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    imported = {node.name for node in ast.walk(block) if isinstance(node, ast.alias)}
    assert imported == PUBLIC.keys() - {"__version__"}


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "library.md").read_text()
    assert [name for name in PUBLIC if not re.search(rf"`{name}\b", page)] == []


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_types_in_a_signature_are_exported(function):
    (definition,) = ast.parse(inspect.cleandoc("\n" + inspect.getsource(function))).body
    signature = ast.unparse(definition.args) + " " + ast.unparse(definition.returns)
    assert set(re.findall(r"\w+", signature)) & CLASSES <= PUBLIC.keys()
