"""schemathesis against a live service, seeded and short."""

import subprocess
import sys
from pathlib import Path

import pytest

from pts_service.api import examples
from tests.support.registry import QUICK
from tests.support.server import serve

KEY = "admin-2d90be61"
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
# Most requests name things that exist, or else they would all end at a 404.
CONFIG = """
[dictionaries]
models = {{ values = ["kitchen"] }}
versions = {{ values = ["1", "2", "champion"] }}
aliases = {{ values = ["champion", "staging"] }}
jobs = {{ values = ["{id}"] }}
datasets = {{ values = ["{dataset}"] }}

[parameters]
"path.name" = {{ dictionary = "models", probability = 0.8 }}
"path.version" = {{ dictionary = "versions", probability = 0.8 }}
"path.alias" = {{ dictionary = "aliases", probability = 0.8 }}
"path.id" = {{ dictionary = "jobs", probability = 0.8 }}
"path.dataset_id" = {{ dictionary = "datasets", probability = 0.8 }}
"body.model" = {{ dictionary = "models", probability = 0.8 }}
"""


@pytest.mark.slow
def test_no_request_gets_a_5xx_or_an_answer_outside_the_contract(tmp_path, database_url):
    settings = {"api_keys": f"admin:{KEY}", "database_url": database_url, "log_level": "warning"}
    with serve(tmp_path, **settings) as service:
        service.headers["Authorization"] = f"Bearer {KEY}"
        service.train(QUICK)
        (tmp_path / "schemathesis.toml").write_text(CONFIG.format(**service.train(examples.TRAIN)))
        for which in ("--exclude-method=DELETE", "--include-method=DELETE"):
            run = subprocess.run(
                [
                    Path(sys.executable).with_name("schemathesis"),
                    "run",
                    str(service.base_url.join("/openapi.json")),
                    f"--header=Authorization: Bearer {KEY}",
                    f"--checks={','.join(CHECKS)}",
                    "--phases=examples,coverage,fuzzing",
                    "--seed=1",
                    "--max-examples=25",
                    "--generation-database=none",
                    "--suppress-health-check=all",
                    "--request-timeout=120",
                    which,
                ],
                cwd=tmp_path,
            )
            assert run.returncode == 0
