"""Linear algebra on information matrices."""

from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from ndar_bayes.arrays import Array

Matrix: TypeAlias = Array


def solve(matrix: Matrix, vector: Array, free: Array) -> Array | None:
    """Solve for the `free` coordinates, leaving the others zero; None unless positive definite."""
    if not free.all():
        matrix, vector = np.where(free & free[:, None], matrix, np.eye(len(free))), vector * free
    _, solution, failed = lapack.dposv(matrix, vector)
    return None if failed or not np.isfinite(solution.sum()) else solution
