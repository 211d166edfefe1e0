"""The one way in which hot loops are compiled.

Write them as plain loops. Each NumPy function, array expression or slice assignment in compiled
code is itself compiled on first use, which can take seconds.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, types
from numba.core.registry import CPUDispatcher

from pts_engine.support.jit_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    if config.DISABLE_JIT:
        return function
    compiled = _CalledFromPython(function, targetoptions=_OPTIONS)
    compiled.callee = _CalledFromCompiledCode(
        function, targetoptions=_OPTIONS | {"no_cpython_wrapper": True}
    )
    compiled._cache = cache_for(function, _OPTIONS)
    return cast(Function, compiled)


class _CalledFromCompiledCode(CPUDispatcher):  # type: ignore[misc]
    """Needs no wrapper for Python's objects, and no cache: its code is part of its caller's."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile the function anew for each constant that it is passed.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _CalledFromPython(CPUDispatcher):  # type: ignore[misc]
    callee: _CalledFromCompiledCode

    @property
    def _numba_type_(self) -> Any:
        """What other compiled functions see under this one's name."""
        return self.callee._numba_type_
