import os
import subprocess
import sys
from pathlib import Path

import pts_engine


def test_hot_loops_compile_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "loop.py").write_text(
        "from pts_engine.support.jit import jit\n@jit\ndef double(x): return 2 * x\n"
        "print(double(21), double.stats.cache_path)"
    )
    (blocked := tmp_path / "__pycache__").touch()  # A file in a folder's place stops root too.
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    run = subprocess.run(
        [sys.executable, tmp_path / "loop.py"],
        env=os.environ | homes | {"PYTHONPATH": str(Path(pts_engine.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert run.stdout == "42 None\n", run.stderr
