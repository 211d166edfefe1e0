"""Turns fitted state into JSON and plain arrays, and back, without running stored code."""

import dataclasses
import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from pts_engine.errors import ArtifactError, InputError

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


def storable(tag: str) -> Callable[[Class], Class]:
    """Let artifacts hold a dataclass of arrays, JSON values, tuples and other storable classes.

    The tag and the field names are the stored format: keep them, and give new fields a default.

    Args:
        tag: The class's name in artifacts, such as "mycompany.line".

    Returns:
        A class decorator, to be put above `@dataclass`.

    Raises:
        InputError: Another class holds the tag. Defining the same class again is allowed.
    """

    def register(cls: Class) -> Class:
        holder = _full_name(_CLASSES.get(tag, cls))
        if holder != _full_name(cls):
            raise InputError(
                f"The tag {tag!r} belongs to {holder}. Give {cls.__name__} a tag of its own, "
                f"such as 'mycompany.{cls.__name__.lower()}'."
            )
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def _full_name(cls: type) -> str:
    # A spawned process runs its parent's script again under another name.
    return f"{cls.__module__.replace('__mp_main__', '__main__')}.{cls.__qualname__}"


class Packer:
    """Flattens objects into `objects` and `arrays`. What is shared is stored once."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._references: dict[Hashable, dict[str, int]] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.pack(item) for item in value]
        if isinstance(value, Mapping):
            return {"mapping": {key: self.pack(item) for key, item in value.items()}}
        # Arrays go by content, so that the result is the same whether or not they were copied.
        key = _fingerprint(value) if isinstance(value, np.ndarray) else id(value)
        if key not in self._references:
            self._references[key] = self._add(value)
        return self._references[key]

    def _add(self, value: Any) -> dict[str, int]:
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if type(value) not in _TAGS:
            raise ArtifactError(
                f"{type(value).__name__} cannot be stored. Make it a dataclass of arrays and "
                "plain values, and mark it with @storable."
            )
        fields = {f.name: self.pack(getattr(value, f.name)) for f in dataclasses.fields(value)}
        self.objects.append({"tag": _TAGS[type(value)], "fields": fields})
        return {"object": len(self.objects) - 1}


def _fingerprint(array: np.ndarray) -> Hashable:
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()


def unpack(root: Any, objects: Iterable[Mapping[str, Any]], arrays: list[np.ndarray]) -> Any:
    """The inverse of `Packer.pack`. Objects come after all that they refer to."""
    built: list[Any] = []

    def resolve(value: Any) -> Any:
        match value:
            case list():
                return tuple(map(resolve, value))
            case {"mapping": mapping}:
                return {key: resolve(item) for key, item in mapping.items()}
            case {"array": index}:
                return arrays[index]
            case {"object": index}:
                return built[index]
            case {"tag": tag, "fields": fields}:
                if tag not in _CLASSES:
                    raise ArtifactError(
                        f"The model holds a part of the unknown kind {tag!r}. Import the module "
                        "that defines it, or upgrade."
                    )
                return _CLASSES[tag](**{name: resolve(item) for name, item in fields.items()})
        return value

    for entry in objects:
        built.append(resolve(entry))
    return resolve(root)
