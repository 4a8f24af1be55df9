"""Information matrices with the centres among their parameters.

Each pooled parameter is written as theta[i, k] = own[i, k] u[i, k] + common[i, k] c[k]. With T for that
linear map, the information on (u, c) is T' H T, and a covariance G of (u, c) gives T G T' for theta. The
centres come last. A spread of zero is own = 0, and so needs no division and no limit.
"""

import numpy as np

from ndar_bayes.equations.layout import Layout
from ndar_bayes.likelihood.matrices import Bordered, BorderedInverse, Matrix
from ndar_bayes.support.arrays import Array


def as_bordered(matrix: Matrix, layout: Layout) -> Bordered:
    """Return a bordered matrix. A common shock makes it dense, and then all nodes form one block."""
    if isinstance(matrix, Bordered):
        return matrix
    local = layout.local.ravel()
    shared = np.setdiff1d(np.arange(layout.size), local)
    rows = matrix[local]
    corner = matrix[np.ix_(shared, shared)]
    return Bordered(local[None], shared, rows[None, :, local], rows[None, :, shared], corner)


class WithCentres:
    """The map T, from factors that broadcast to (nodes, pooled)."""

    def __init__(self, layout: Layout, own: Array | float, common: Array | float) -> None:
        self._layout = layout
        count = layout.pooled.shape[1]
        self._scales = np.ones(layout.size)
        self._scales[layout.pooled] = own
        self._loadings = np.zeros((layout.size, count))
        self._loadings[layout.pooled, np.arange(count)] = common

    def information(self, matrix: Matrix) -> Bordered:
        """Return T' H T."""
        old = as_bordered(matrix, self._layout)
        scales, loadings = self._scales[old.local][:, :, None], self._loadings[old.local]
        border = np.concatenate([old.border, old.blocks @ loadings], axis=2)
        shared, count = len(old.shared), loadings.shape[2]
        of_centres = loadings.reshape(-1, count).T @ border.reshape(-1, shared + count)
        corner = np.empty((shared + count, shared + count))
        corner[:shared, :shared] = old.corner
        corner[shared:] = of_centres
        corner[:shared, shared:] = of_centres[:, :shared].T
        return Bordered(
            old.local,
            np.append(old.shared, old.size + np.arange(count)),
            old.blocks * scales * scales.swapaxes(1, 2),
            border * scales,
            corner,
        )

    def covariance(self, inverse: BorderedInverse) -> BorderedInverse:
        """Return T G T'."""
        size, scales = self._layout.size, self._scales[inverse.local][:, :, None]
        basis = self._scales[:, None] * inverse.basis[:size] + self._loadings @ inverse.basis[size:]
        blocks = inverse.blocks * scales * scales.swapaxes(1, 2)
        return BorderedInverse(inverse.local, blocks, basis, inverse.core)
