"""The inverses of many small symmetric matrices, one for each node.

NumPy calls LAPACK once for each matrix, and at the usual sizes the call takes ten times as long as the
arithmetic. It also cannot say which of the matrices are not positive definite.
"""

import math

import numpy as np
from scipy.linalg import lapack

from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled_in_order

# From about this size on, LAPACK's blocked algorithm is the faster.
_LARGE = 64


def invert_blocks(blocks: Array) -> tuple[Array, Array]:
    """Return the inverses of (nodes, k, k) matrices, and their log-determinants, (nodes,).

    A log-determinant is not finite if its matrix is not positive definite.
    """
    inverses = np.array(blocks, order="C")
    if blocks.shape[1] < _LARGE:
        return inverses, _invert_in_place(inverses)
    log_determinants = np.full(len(blocks), np.nan)
    for node, block in enumerate(blocks):
        factor, failed = lapack.dpotrf(block)
        if not failed:
            log_determinants[node] = 2.0 * np.log(factor.diagonal()).sum()
            upper = lapack.dpotri(factor)[0]
            inverses[node] = upper + np.triu(upper, 1).T
    return inverses, log_determinants


@compiled_in_order
def _invert_in_place(blocks: Array) -> Array:
    """Apply Gauss-Jordan elimination. The pivots of a positive definite matrix are all positive."""
    size = blocks.shape[1]
    log_determinants = np.zeros(len(blocks))
    for node in range(len(blocks)):
        block = blocks[node]
        for step in range(size):
            pivot = block[step, step]
            if not pivot > 0.0:
                log_determinants[node] = np.nan
                break
            log_determinants[node] += math.log(pivot)
            block[step, step] = 1.0
            for column in range(size):
                block[step, column] /= pivot
            for row in range(size):
                if row != step:
                    factor = block[row, step]
                    block[row, step] = 0.0
                    for column in range(size):
                        block[row, column] -= factor * block[step, column]
    return log_determinants
