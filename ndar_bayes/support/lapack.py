"""Cholesky factors and inverses, in place and without the interpreter lock.

SciPy's Python wrappers hold the lock, so that threads gain nothing, and NumPy has no inverse from a
Cholesky factor. These call the routines that SciPy exports for Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from ndar_bayes.support.arrays import Array


@cache
def _routine(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    signature = ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 4)
    return signature(get_cython_function_address("scipy.linalg.cython_lapack", name))


def _apply(name: str, matrices: Array) -> None:
    assert matrices.dtype == np.float64
    assert matrices.flags.c_contiguous
    count, rows, columns = matrices.shape
    assert rows == columns
    size, failed = ctypes.c_int(rows), ctypes.c_int(0)
    routine, first = _routine(name), matrices.ctypes.data
    for position in range(count):
        address = first + position * rows * columns * matrices.itemsize
        # LAPACK reads arrays by column, so its upper triangle is the lower one here.
        routine(b"U", ctypes.byref(size), address, ctypes.byref(size), ctypes.byref(failed))
        if failed.value:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")


def factorise(matrices: Array) -> None:
    """Overwrite the lower triangles of (count, size, size) matrices with their Cholesky factors."""
    _apply("dpotrf", matrices)


def invert_factorised(factors: Array) -> None:
    """Overwrite the factors of `factorise` with the lower triangles of the matrices' inverses."""
    _apply("dpotri", factors)
