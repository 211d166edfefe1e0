"""What may name a model, an alias, a version or a request."""

from typing import Annotated

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

CHAMPION, CHALLENGER = "champion", "challenger"
MODEL_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
ALIAS_PATTERN = r"^[A-Za-z][A-Za-z0-9_-]{0,63}$"
VERSION_PATTERN = rf"^[0-9]{{1,9}}$|{ALIAS_PATTERN}"
ID_PATTERN = r"^[\w.-]{1,100}$"
KEY_PATTERN = r"^[ -~]{1,255}$"


def _worded(rule: str) -> WrapValidator:
    """The contract keeps the pattern, and an error says it in words."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(rule) from None

    return WrapValidator(validate)


ModelName = Annotated[
    str,
    Field(pattern=MODEL_PATTERN),
    _worded("use up to 100 of a-z, A-Z, 0-9, '_', '.' and '-', starting with a letter or a digit"),
]
AliasName = Annotated[
    str,
    Field(pattern=ALIAS_PATTERN),
    _worded("use up to 64 of a-z, A-Z, 0-9, '_' and '-', starting with a letter"),
]
VersionNumber = Annotated[int, Field(strict=True, ge=1, le=2**31 - 1)]
_VersionText = Annotated[str, Field(pattern=VERSION_PATTERN)]
_VERSION_RULE = _worded("give a version's number, or an alias such as 'champion'")
VersionText = Annotated[_VersionText, _VERSION_RULE]
VersionReference = Annotated[VersionNumber | _VersionText, _VERSION_RULE]
Id = Annotated[str, Field(pattern=ID_PATTERN), _worded("give an id as the service returned it")]
IdempotencyKey = Annotated[
    str, Field(pattern=KEY_PATTERN), _worded("use 1 to 255 printable ASCII characters")
]


def version_or_alias(reference: int | str) -> int | str:
    """A number written as text, as in a path, is a version. An alias starts with a letter."""
    return int(reference) if isinstance(reference, str) and reference.isdecimal() else reference
