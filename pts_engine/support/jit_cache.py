"""Keeps compiled functions on disk, where numba would keep them.

numba's own cache goes stale when a callee or a constant in another file changes, and it raises
when one of its files is damaged or cannot be written. Here any such fault costs only a compile.
"""

import hashlib
import inspect
import logging
import pickle
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_COMPILING = "Compiling numerical code for this machine, which can take half a minute. "


def cache_for(function: Any, options: Mapping[str, Any]) -> NullCache:
    try:
        return _DiskCache(function, options)
    except RuntimeError:  # numba found no folder that it may write to.
        return _NoCache()


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _say_once(_COMPILING + "To keep the result, set NUMBA_CACHE_DIR to a writable folder.")


class _DiskCache(NullCache):  # type: ignore[misc]
    """A file per function and signature: a checksum, and then the pickled machine code.

    The checksum also covers all that the code was compiled from, so a stale file fails it too.
    """

    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        self._function, self._options = function, options
        self._numba = CompileResultCacheImpl(function)

    @property
    def cache_path(self) -> str:
        return str(self._numba.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        # Unpickling can raise anything, if a class that the code names has changed.
        with suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(signature, code):
                return self._numba.rebuild(context, pickle.loads(code))
        _say_once(_COMPILING + "Later runs reuse the result.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._numba.check_cachable(compiled):
            return
        code, path = dumps(self._numba.reduce(compiled)), self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._checksum(signature, code) + code)
            draft.replace(path)
        except OSError as error:
            _say_once(
                f"Compiled code cannot be kept in {path.parent} ({error.strerror}), so the next "
                "run will compile it again. Set NUMBA_CACHE_DIR to a writable folder."
            )
            with suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.implementation.cache_tag, numba.__version__
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple(), versions)).encode())
        name = f"{self._function.__module__}.{self._function.__name__}"
        return Path(self.cache_path, f"{name}-{variant.hexdigest()[:16]}.nbc")

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        inputs = self._options, _field_names(signature), list(_sources(self._function, set()))
        return hashlib.sha256(repr(inputs).encode() + code).digest()


def _sources(function: Any, seen: set[Any]) -> Iterator[Any]:
    """The function's bytecode, the constants that it names, and the same for all that it calls."""
    if function in seen:
        return
    seen.add(function)
    yield function.__module__, function.__qualname__, function.__defaults__
    for code in _nested(function.__code__):
        yield code.co_code, code.co_names, [c for c in code.co_consts if type(c) is not CodeType]
        for value in _named_values(code.co_names, function.__globals__):
            if isinstance(value, Dispatcher):
                yield from _sources(value.py_func, seen)
            elif isinstance(value, _Intrinsic):
                # Plain Python generates its code, with the help of anything in its file.
                yield Path(inspect.getfile(inspect.unwrap(value))).read_bytes()
            elif isinstance(value, int | float | str | tuple):
                yield value
            elif isinstance(value, type):
                yield getattr(value, "_fields", None)


def _nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _named_values(names: tuple[str, ...], scope: Mapping[str, Any]) -> Iterator[Any]:
    """What the names may stand for: globals, and attributes of modules among those."""
    for value in (scope[name] for name in names if name in scope):
        if isinstance(value, ModuleType):
            yield from (vars(value)[name] for name in names if name in vars(value))
        else:
            yield value


def _field_names(argument_types: Any) -> list[Any]:
    """Compiled code finds a named tuple's fields by position, which its type's name leaves out."""
    named = (each for each in argument_types if isinstance(each, numba.types.BaseNamedTuple))
    return [(each.fields, _field_names(each.types)) for each in named]


@cache
def _say_once(message: str) -> None:
    # A warning, since Python shows those even where logging was never set up.
    logging.getLogger("pts_engine").warning(message)
