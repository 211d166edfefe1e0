import subprocess
import sys
from dataclasses import dataclass, make_dataclass

import pytest

from pts_engine import InputError, storable
from pts_engine.storage import artifact


def define_point():
    @storable("tests.point")
    @dataclass
    class Point:
        x: float

    return Point


def test_a_tag_that_another_class_holds_is_refused():
    point = define_point()
    with pytest.raises(InputError, match=r"'tests.point' belongs to .*Point. Give Other a tag"):
        storable("tests.point")(make_dataclass("Other", ["y"]))
    assert artifact.load(artifact.dump(point(1.5))) == point(1.5)


def test_a_class_may_be_defined_again_as_notebooks_do():
    old, new = define_point(), define_point()
    assert artifact.load(artifact.dump(old(1.5))) == new(1.5)


def test_a_built_in_tag_is_refused_before_any_model_is_loaded():
    script = "from pts_engine import storable\n@storable('vote')\nclass Vote: pass"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: The tag 'vote' belongs to pts_engine.selection.vote.Vote" in run.stderr
