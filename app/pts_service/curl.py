"""A request for a decision, as a line to paste into a shell."""

import json
import shlex
from typing import Any


def curl_line(url: str, body: dict[str, Any], needs_key: bool) -> str:
    """The key is left to the shell, since the line ends up in logs and on screens."""
    key = ' -H "Authorization: Bearer $PTS_KEY"' if needs_key else ""
    data = shlex.quote(json.dumps(body, ensure_ascii=False))
    return f"curl {shlex.quote(url)}{key} -H 'Content-Type: application/json' -d {data}"
