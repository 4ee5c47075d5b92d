"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Full fastmath would make isnan() lie, and NaN is how kernels report failure.
_SAFE_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, fast: bool = False, inline: bool = False, allocates: bool = True) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, fast: bool = False, inline: bool = False, allocates: bool = True) -> Any:
    """Compile a function with numba: cached on disk, free of the GIL, and dividing by zero without raising.

    Args:
        fast: Allow reordered arithmetic, so that loops vectorise. NaN keeps its meaning.
        inline: Have LLVM inline every call, which a vectorised loop needs of its helpers.
        allocates: False for a kernel that makes no arrays. It then counts no references to those that it is given,
            which can cost more than the arithmetic when tuples of arrays are passed around.
    """

    def compile_function(target: _Function) -> _Function:
        options = {"nogil": True, "error_model": "numpy", "fastmath": _SAFE_FASTMATH if fast else False}
        options["_nrt"] = allocates
        jit: Any = numba.njit
        try:
            return cast(_Function, jit(target, cache=True, forceinline=inline, **options))
        except RuntimeError:  # No folder is writable, so there is nowhere to cache.
            return cast(_Function, jit(target, forceinline=inline, **options))

    return compile_function if function is None else compile_function(function)
