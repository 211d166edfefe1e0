"""Files that pages refer to between two requests. No row does, so `pts clean` removes old ones."""

import re
from contextlib import suppress
from typing import Annotated

from fastapi import Path

from pts_engine.errors import ArtifactError
from pts_service.errors import NotFoundError
from pts_service.services import Services

DIGEST = r"^[0-9a-f]{64}$"
DraftInPath = Annotated[str, Path(pattern=DIGEST)]

_MARK = b"draft\n"


def keep(services: Services, content: bytes) -> str:
    return services.files.put(_MARK + content)


def fetch(services: Services, digest: str) -> bytes:
    content = b""
    if re.fullmatch(DIGEST, digest):
        with suppress(ArtifactError):
            content = services.files.get(digest)
    if not content.startswith(_MARK):
        raise NotFoundError("That file or plan is no longer kept. Start again.")
    return content[len(_MARK) :]
