"""Runs the commands on a page of the manual, as a reader would type them.

The `sh` and `python` blocks run in order, in one shell that stops at the first failure; an HTTP
error counts as one. A block is left out if the line before it is `<!-- not run: REASON -->`.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.server import PTS, environment

ROOT = Path(__file__).parents[2]

_BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_SERVICE = re.compile(r"(localhost|127\.0\.0\.1):8000\b")
_BETWEEN = "--- the next block ---"
_PRELUDE = f"""
set -eo pipefail
trap 'echo "This failed: $BASH_COMMAND" >&2' ERR
pts() {{ {shlex.join(PTS)} "$@"; }}
python() {{ {shlex.quote(sys.executable)} "$@"; }}
curl() {{ command curl --noproxy '*' --silent --show-error --fail-with-body "$@"; }}
"""


def commands_of(markdown):
    return [
        code if language == "sh" else f"python - <<'PYTHON'\n{code}PYTHON\n"
        for left_out, language, code in _BLOCK.findall(markdown)
        if language in ("sh", "python") and not left_out
    ]


def follow(page, service, folder):
    """What each block prints. `folder` stands in for the clone, and `service` for port 8000."""
    blocks = commands_of((ROOT / page).read_text())
    assert blocks, f"{page} has nothing to run"
    for name in ("docs", "examples"):
        if (ROOT / name).exists():
            shutil.copytree(ROOT / name, folder / name, dirs_exist_ok=True)
    script = f"echo '{_BETWEEN}'\n".join(blocks)
    script = _SERVICE.sub(f"127.0.0.1:{service.base_url.port}", script)
    ran = subprocess.run(
        ["bash", "-c", _PRELUDE + script],
        cwd=folder,
        env=environment(service.home) | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert ran.returncode == 0, f"{ran.stdout[-2000:]}\n{ran.stderr[-2000:]}"
    return ran.stdout.split(f"{_BETWEEN}\n")
