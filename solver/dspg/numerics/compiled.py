"""The numba settings that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums vectorise. The flags that assume there is no NaN or infinity are left out, since checks rely on both.
_OPTIONS: dict[str, Any] = {
    "nogil": True,  # a worker's heartbeat thread must run while a kernel does
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "cache": True,
}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile into the kernels that call it, so that their loops vectorise."""
    return cast(_Function, numba.njit(**_OPTIONS, forceinline=True)(function))


@inlined
def span(start: Any, stop: Any) -> range:
    """`range` over unsigned integers, which spares each array access its check for a negative index."""
    return range(numba.uint64(start), numba.uint64(stop))
