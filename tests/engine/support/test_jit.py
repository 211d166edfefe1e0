"""Compiled code is reused while it is current, and any fault of the cache costs only a compile."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numba import config

import pts_engine
from pts_engine.support import jit_cache

HEAD = "from typing import NamedTuple\nfrom pts_engine.support.jit import jit\n"
CALLEE = """
OFFSET = 1
class Pair(NamedTuple): first: int; second: int
@jit
def double(x): return 2 * x
@jit
def triple(x): return 3 * x
"""
CALLER = """
import callee
from callee import OFFSET, double
@jit
def total(pair): return double(pair.first) + callee.triple(pair.second) + OFFSET
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports both modules anew and calls `total`. Gives its result, and whether it compiled."""
    (tmp_path / "callee.py").write_text(HEAD + CALLEE)
    (tmp_path / "caller.py").write_text(HEAD + CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def anew():
        jit_cache._say_once.cache_clear()
        try:
            total = import_module("caller").total
            return total(sys.modules["callee"].Pair(10, 100)), bool(total.stats.cache_misses)
        finally:
            del sys.modules["caller"], sys.modules["callee"]

    return anew


def test_only_the_first_run_compiles_and_says_so(run, caplog):
    assert run() == (321, True)
    assert [message[:9] for message in caplog.messages] == ["Compiling"]
    caplog.clear()
    assert (run(), caplog.messages) == ((321, False), [])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("2 * x", "4 * x", (341, True)),
        ("3 * x", "3 + x", (124, True)),
        ("OFFSET = 1", "OFFSET = 7", (327, True)),
        ("first: int; second: int", "second: int; first: int", (231, True)),
        ("OFFSET = 1", "# A comment.\nOFFSET = 1", (321, False)),
    ],
    ids=["callee", "module's attribute", "constant", "fields", "comment"],
)
def test_a_change_in_another_file_is_noticed(run, tmp_path, old, new, expected):
    run()
    (tmp_path / "callee.py").write_text(HEAD + CALLEE.replace(old, new))
    assert run() == expected


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:900], lambda old: old[:900] + bytes(50) + old[950:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_file_costs_one_compile(run, tmp_path, damage):
    run()
    (file,) = tmp_path.glob("cache/*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(321, True), (321, False)]


def test_a_file_that_can_be_neither_read_nor_written_costs_a_compile(run, tmp_path, caplog):
    run()
    (file,) = tmp_path.glob("cache/*/*")
    file.unlink()
    file.mkdir()  # A folder in a file's place stops root too.
    assert run() == (321, True)
    assert "Set NUMBA_CACHE_DIR" in caplog.messages[-1]
    assert list(tmp_path.glob("cache/*/*")) == [file]


def test_a_change_to_an_intrinsic_is_noticed(run, tmp_path):
    intrinsic = (
        "from numba.extending import intrinsic\n@intrinsic\n"
        "def double(_, x): return x(x), lambda c, builder, s, a: builder.add(a[0], a[0])\n"
    )
    for operation, expected in [("add", 321), ("mul", 401)]:
        (tmp_path / "callee.py").write_text(HEAD + CALLEE + intrinsic.replace("add", operation))
        assert run() == (expected, True)


def test_the_cache_folder_may_be_deleted(run, tmp_path):
    run()
    shutil.rmtree(tmp_path / "cache")
    assert [run(), run()] == [(321, True), (321, False)]


def test_hot_loops_compile_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "loop.py").write_text(HEAD + CALLEE + "print(double(21), double.stats.cache_path)")
    (blocked := tmp_path / "__pycache__").touch()  # A file in a folder's place stops root too.
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    run = subprocess.run(
        [sys.executable, tmp_path / "loop.py"],
        env=os.environ | homes | {"PYTHONPATH": str(Path(pts_engine.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert run.stdout == "42 None\n", run.stderr
    assert run.stderr.startswith("Compiling")
    assert "NUMBA_CACHE_DIR" in run.stderr
