"""What may name a model, an alias or a version."""

from typing import Annotated

from pydantic import Field

CHAMPION = "champion"
MODEL_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
ALIAS_PATTERN = r"^[A-Za-z][A-Za-z0-9_-]{0,63}$"

ModelName = Annotated[str, Field(pattern=MODEL_PATTERN)]
AliasName = Annotated[str, Field(pattern=ALIAS_PATTERN)]
VersionNumber = Annotated[int, Field(strict=True, ge=1, le=2**31 - 1)]
VersionText = Annotated[str, Field(pattern=rf"^[0-9]{{1,9}}$|{ALIAS_PATTERN}")]


def version_or_alias(reference: int | str) -> int | str:
    """A number written as text, as in a path, is a version. An alias starts with a letter."""
    return int(reference) if isinstance(reference, str) and reference.isdecimal() else reference
