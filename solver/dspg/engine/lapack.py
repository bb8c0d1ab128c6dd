"""SciPy's LAPACK, called in place and without the GIL, which `scipy.linalg.lapack` would hold throughout.

Matrices are C-ordered, and only their upper triangle is used: to LAPACK that is the lower one.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray


def cholesky(matrix: NDArray[Any]) -> bool:
    """Overwrite the matrix with its factor. False if it is not positive definite."""
    return _call("potrf", matrix, b"L", len(matrix), matrix, len(matrix)) == 0


def invert_from_factor(factor: NDArray[Any]) -> None:
    _call("potri", factor, b"L", len(factor), factor, len(factor))


def whiten(matrix: NDArray[Any], factor: NDArray[Any]) -> None:
    """Overwrite the matrix M with L⁻¹ M L⁻ᵀ."""
    _call("sygst", matrix, 1, b"L", len(matrix), matrix, len(matrix), factor, len(matrix))


def solve_from_factor(factor: NDArray[Any], vector: NDArray[Any]) -> None:
    _call("potrs", factor, b"L", len(factor), 1, factor, len(factor), vector, len(factor))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _call(name: str, like: NDArray[Any], *arguments: bytes | int | NDArray[Any]) -> int:
    info = ctypes.c_int()
    pointers = [
        ctypes.byref(ctypes.c_int(each)) if isinstance(each, int) else each if isinstance(each, bytes) else each.ctypes
        for each in arguments
    ]
    _routine(("s" if like.dtype == np.float32 else "d") + name, len(pointers) + 1)(*pointers, ctypes.byref(info))
    return info.value
