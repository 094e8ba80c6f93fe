"""Compiling with numba, behind a disk cache that never serves stale code.

numba checks only the file that holds a cached function, so it would miss an edit to a helper or a constant elsewhere,
and test yesterday's controller. Here the cache's key covers everything that the function refers to.
"""

import hashlib
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_LIBRARIES = ("builtins", "math", "numba", "numpy")


def jit(function: F) -> F:
    """Let compiled code call `function`. Called from Python, it stays plain Python."""
    register_jitable(error_model="numpy", forceinline=True)(function)
    return function


def compile_cached(function: Any, signature: Any, **options: Any) -> Any:
    """Return a numba dispatcher of `function` for this one signature."""
    function = getattr(function, "py_func", function)
    keyed = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    digest = hashlib.sha256("\n".join([function.__module__ or "", *_describe(function, (), set())]).encode())
    keyed.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    try:
        return numba.njit(signature, cache=True, **options)(keyed)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # No source file, no writable folder or a damaged cache: none of them is a reason to stop.
        return numba.njit(signature, **options)(keyed)


def _describe(value: Any, names: tuple[str, ...], visited: set[Any]) -> Iterator[str]:
    """Yield text that changes whenever the code compiled from `value` could. `names` are the attributes in use."""
    value = getattr(value, "py_func", value)
    if isinstance(value, types.FunctionType):
        if value in visited or (value.__module__ or "").partition(".")[0] in _LIBRARIES:
            return
        visited.add(value)
        codes = list(_nested(value.__code__))
        names = tuple(name for code in codes for name in code.co_names)
        for code in codes:
            constants = [item for item in code.co_consts if not isinstance(item, types.CodeType)]
            yield repr((code.co_code, code.co_names, constants))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        for used in (*(value.__globals__.get(name) for name in names), *cells, value.__defaults__):
            yield from _describe(used, names, visited)
    elif isinstance(value, types.ModuleType | type):
        if (value, names) not in visited and value.__name__.partition(".")[0] not in _LIBRARIES:
            visited.add((value, names))
            yield repr(getattr(value, "_fields", None))
            for name in names:
                yield from _describe(vars(value).get(name), names, visited)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _describe(item, names, visited)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield repr(value)
    elif hasattr(value, "value"):  # A member of an enumeration.
        yield from _describe(value.value, names, visited)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)
