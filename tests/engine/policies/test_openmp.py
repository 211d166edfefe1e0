"""LightGBM on a machine that lacks OpenMP's library."""

import sys

import pytest

from pts_engine import PrescribeError
from pts_engine.policies.series import boosting

ABSENT = OSError("libgomp.so.1: cannot open shared object file")


@pytest.mark.skipif(sys.platform != "linux", reason="Only torch's wheel for Linux has libgomp.")
def test_the_library_that_torch_brings_stands_in(monkeypatch):
    loaded = []

    def import_module(name):
        if not loaded:
            raise ABSENT
        return name

    monkeypatch.setattr(boosting.ctypes, "CDLL", loaded.append)
    monkeypatch.setattr(boosting, "import_module", import_module)
    assert boosting.import_lightgbm() == "lightgbm"
    assert "torch/lib/libgomp" in loaded[0]


def test_without_any_the_error_says_what_to_install(monkeypatch):
    def import_module(name):
        raise ABSENT

    monkeypatch.setattr(boosting, "find_spec", lambda name: None)
    monkeypatch.setattr(boosting, "import_module", import_module)
    with pytest.raises(PrescribeError, match=r"apt install libgomp1.*cannot open shared object"):
        boosting.import_lightgbm()
