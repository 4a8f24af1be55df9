"""One period's innovations at some nodes, given those at the others.

Split the correlation matrix R into the known nodes k and the free nodes f. For normal innovations z,

    E[z_f | z_k] = R_fk R_kk^-1 z_k,        Var[z_f | z_k] = R_ff - R_fk R_kk^-1 R_kf.

If the nodes share the random scale of a t distribution with nu degrees of freedom, the mean is the same.
The variance is then multiplied by (nu - 2 + d) / (nu - 2 + m), where d = z_k' R_kk^-1 z_k and m counts the
known nodes (Ding 2016). So large known shocks make the free ones more volatile.

The remainder z_f - E[z_f | z_k], divided by the root of that factor, is independent of z_k. So any joint
draw becomes a conditional one if its remainder is rescaled and added to the conditional mean.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from ndar_bayes.support.arrays import Array

# Added to the diagonal of R, which is singular if one series copies another.
RIDGE = 1e-8


class Conditional(ABC):
    """The free nodes' distribution. `nu` is infinite unless the nodes share a random scale."""

    nu: float

    @abstractmethod
    def whiten(self, known: Array) -> Array:
        """Multiply (known nodes, columns) by an inverse square root of R_kk."""

    @abstractmethod
    def mean(self, known: Array) -> Array:
        """Multiply (known nodes, columns) by R_fk R_kk^-1, which gives (free nodes, columns)."""

    @abstractmethod
    def correlate(self, noise: Array) -> Array:
        """Multiply (free nodes, columns) by a square root of the variance under normal innovations."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """The free nodes' variances under normal innovations. They broadcast to (free nodes, columns)."""

    def moved(self, free: Array, drawn: Array, known: Array) -> Array:
        """Turn the free nodes' part of joint draws into draws given `known` in place of `drawn`."""
        ratio = self.variance_factor(known) / self.variance_factor(drawn)
        return self.mean(known) + (free - self.mean(drawn)) * np.sqrt(ratio)

    def variance_factor(self, known: Array) -> Array:
        """Return the factor on that variance for (known nodes, columns) innovations, (columns,)."""
        # A t distribution has no variance at nu = 2, which the copula's estimate can reach.
        room = np.maximum(self.nu - 2.0, RIDGE)
        excess = np.sum(self.whiten(known) ** 2, axis=0) - len(known)
        return 1.0 + excess / (room + len(known))


class EquallyCorrelated(Conditional):
    """R has the correlation `rho` for every pair, so the time is linear in the nodes."""

    def __init__(self, rho: float, is_known: Array, nu: float) -> None:
        self.nu, self._rho = nu, rho
        # The eigenvalue of R_kk along the known nodes' average.
        self._along = 1.0 + (np.count_nonzero(is_known) - 1.0) * rho

    @property
    def variances(self) -> Array:
        return np.asarray((1.0 - self._rho) * (1.0 + self._rho / self._along))

    def whiten(self, known: Array) -> Array:
        average = known.sum(axis=0) / max(len(known), 1)
        return (known - average) / np.sqrt(1.0 - self._rho) + average / np.sqrt(self._along)

    def mean(self, known: Array) -> Array:
        return self._rho * known.sum(axis=0, keepdims=True) / self._along

    def correlate(self, noise: Array) -> Array:
        across = 1.0 - self._rho
        along = across * (1.0 + len(noise) * self._rho / self._along)
        average = noise.sum(axis=0) / max(len(noise), 1)
        return np.sqrt(across) * (noise - average) + np.sqrt(along) * average


class AnyCorrelation(Conditional):
    """R is any (nodes, nodes) matrix. Its Cholesky factor, with the known nodes first, gives all three."""

    def __init__(self, correlation: Array, is_known: Array, nu: float) -> None:
        self.nu = nu
        order, count = np.argsort(~is_known, kind="stable"), np.count_nonzero(is_known)
        root = np.linalg.cholesky(correlation[np.ix_(order, order)] + RIDGE * np.eye(len(order)))
        self._known, self._cross = root[:count, :count], root[count:, :count]
        self._free = root[count:, count:]

    @property
    def variances(self) -> Array:
        return np.sum(self._free**2, axis=1, keepdims=True)

    def whiten(self, known: Array) -> Array:
        return linalg.solve_triangular(self._known, known, lower=True) if known.size else known

    def mean(self, known: Array) -> Array:
        return self._cross @ self.whiten(known)

    def correlate(self, noise: Array) -> Array:
        return self._free @ noise
