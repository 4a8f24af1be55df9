"""Information matrices: dense, or bordered block-diagonal when each node has its own parameters.

A node's own parameters interact only with each other and with the shared ones. So the matrix has a
block-diagonal part D, a narrow border B, and a corner C for the shared parameters. Block elimination
(Boyd and Vandenberghe 2004, appendix C.4) gives its inverse in time linear in the nodes:

    inverse [D  B]  =  [inverse(D)  0]  +  V inverse(S) V',    V = [-inverse(D) B],
            [B' C]     [0           0]                             [ I           ]

where S = C - B' inverse(D) B is the Schur complement. V is called the basis, and inverse(S) the core.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ndar_bayes.likelihood.blocks import invert_blocks
from ndar_bayes.likelihood.products import assemble
from ndar_bayes.support.arrays import Array


def _stacked(border: Array) -> Array:
    """Turn (nodes, own, columns) into (nodes * own, columns)."""
    nodes, own, columns = border.shape
    return border.reshape(nodes * own, columns)


def _times_blocks(blocks: Array, local: Array, other: Array) -> Array:
    """Multiply a vector or a matrix by the block-diagonal matrix that has `blocks` at the `local` slots."""
    out = np.zeros(other.shape)
    rows = other[local]
    out[local] = blocks @ rows if other.ndim > 1 else np.einsum("nij,nj->ni", blocks, rows)
    return out


@dataclass(frozen=True)
class Bordered:
    """A symmetric matrix of diagonal blocks, a border and a corner.

    Attributes
    ----------
    local : (nodes, own) int array
    shared : (shared,) int array
        The rising slots that are not in `local`.
    blocks : (nodes, own, own) array
    border : (nodes, own, shared) array
    corner : (shared, shared) array
    """

    local: Array
    shared: Array
    blocks: Array
    border: Array
    corner: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array, local: Array) -> "Bordered":
        """Return a diagonal matrix, with blocks at the `local` slots."""
        shared = _other_slots(local, len(diagonal))
        blocks = diagonal[local][:, :, None] * np.eye(local.shape[1])
        border = np.zeros((*local.shape, len(shared)))
        return cls(local, shared, blocks, border, np.diag(diagonal[shared]))

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.local.size + self.shared.size)

    def __matmul__(self, other: Array) -> Array:
        slots, border = self.local.ravel(), _stacked(self.border)
        out = _times_blocks(self.blocks, self.local, other)
        out[slots] += border @ other[self.shared]
        out[self.shared] = border.T @ other[slots] + self.corner @ other[self.shared]
        return out

    def __add__(self, other: Any) -> "Bordered":
        parts = self.blocks + other.blocks, self.border + other.border, self.corner + other.corner
        return Bordered(self.local, self.shared, *parts)

    def __rmul__(self, factor: float) -> "Bordered":
        parts = factor * self.blocks, factor * self.border, factor * self.corner
        return Bordered(self.local, self.shared, *parts)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        out = np.empty(self.size)
        out[self.local] = self.blocks.diagonal(axis1=1, axis2=2)
        out[self.shared] = self.corner.diagonal()
        return out


@dataclass(frozen=True)
class BorderedInverse:
    """The inverse of a bordered matrix: `blocks` at the `local` slots, plus basis @ core @ basis.T."""

    local: Array
    blocks: Array
    basis: Array
    core: Array

    def __matmul__(self, other: Array) -> Array:
        out = _times_blocks(self.blocks, self.local, other)
        out += self.basis @ (self.core @ (self.basis.T @ other))
        return out

    def __add__(self, other: "BorderedInverse") -> "BorderedInverse":
        return BorderedInverse(
            self.local,
            self.blocks + other.blocks,
            np.hstack([self.basis, other.basis]),
            linalg.block_diag(self.core, other.core),
        )

    def __sub__(self, other: "BorderedInverse") -> "BorderedInverse":
        return self + replace(other, blocks=-other.blocks, core=-other.core)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        out = np.sum(self.basis @ self.core * self.basis, axis=1)
        out[self.local] += self.blocks.diagonal(axis1=1, axis2=2)
        return out

    def sum_of_squares(self, vectors: Array) -> float:
        """Return the sum of v' inverse v over the rows v of (count, parameters) vectors."""
        reduced = vectors @ self.basis
        # Where spreads are zero, most rows of the blocks are too.
        used = self.blocks.any(axis=(0, 2))
        own = vectors.T[self.local[:, used]]
        of_blocks = np.vdot(self.blocks[:, used][:, :, used], own @ own.swapaxes(1, 2))
        return float(np.vdot(self.core, reduced.T @ reduced) + of_blocks)

    def around(self, meat: Bordered) -> Array:
        """Return the diagonal of inverse @ meat @ inverse."""
        basis_core = self.basis @ self.core
        meat_basis = meat @ self.basis
        # The inverse is a sum of two terms, so the product has four, of which two are transposes.
        cross = 2.0 * _times_blocks(self.blocks, self.local, meat_basis)
        low_rank = basis_core @ (self.basis.T @ meat_basis)
        out = np.sum((cross + low_rank) * basis_core, axis=1)
        out[self.local] += np.sum(self.blocks @ meat.blocks * self.blocks, axis=2)
        return out


Matrix: TypeAlias = Array | Bordered
Inverse: TypeAlias = Array | BorderedInverse


def _other_slots(local: Array, size: int) -> Array:
    is_other = np.ones(size, bool)
    is_other[local] = False
    return np.flatnonzero(is_other)


def from_blocks(blocks: Array, slots: Array, is_local: Array, size: int) -> Bordered:
    """Add up (nodes, terms, terms) blocks at each node's slots. `is_local` marks its own terms."""
    own, common = np.flatnonzero(is_local), np.flatnonzero(~is_local)
    shared = _other_slots(slots[:, own], size)
    # With groups, the nodes differ in which of the shared parameters they use.
    places = np.searchsorted(shared, slots[:, common])
    border = np.zeros((len(blocks), len(own), len(shared)))
    np.put_along_axis(border, places[:, None, :], blocks[:, own[:, None], common], axis=2)
    of_common = np.ascontiguousarray(blocks[:, common[:, None], common])
    corner = assemble(of_common, np.ascontiguousarray(places), len(shared))
    of_own = np.ascontiguousarray(blocks[:, own[:, None], own])
    return Bordered(slots[:, own], shared, of_own, border, corner)


def as_dense(matrix: Matrix) -> Array:
    """Return a (parameters, parameters) array."""
    return matrix @ np.eye(matrix.size) if isinstance(matrix, Bordered) else matrix


def selection_matrix(marked: Array) -> Array:
    """Return the (parameters, marked) columns of the identity."""
    return (np.arange(len(marked))[:, None] == np.flatnonzero(marked)).astype(float)


def reweighted(matrix: Matrix, weight: Any) -> Matrix:
    """Multiply each entry by `weight(row, column)`, a function of arrays of positions."""
    if not isinstance(matrix, Bordered):
        positions = np.arange(len(matrix))
        return matrix * weight(positions[:, None], positions)
    local, shared = matrix.local, matrix.shared
    return Bordered(
        local,
        shared,
        matrix.blocks * weight(local[:, :, None], local[:, None, :]),
        matrix.border * weight(local[:, :, None], shared),
        matrix.corner * weight(shared[:, None], shared),
    )


def plus_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """Add to the diagonal."""
    if not isinstance(matrix, Bordered):
        return matrix + np.diag(values)
    blocks, own = matrix.blocks.copy(), np.arange(matrix.local.shape[1])
    blocks[:, own, own] += values[matrix.local]
    return replace(matrix, blocks=blocks, corner=matrix.corner + np.diag(values[matrix.shared]))


def decoupled(matrix: Matrix, marked: Array, diagonal: Array | float) -> Matrix:
    """Clear the rows and columns of the marked parameters, and give them this diagonal."""
    others = reweighted(matrix, lambda row, column: ~marked[row] & ~marked[column])
    return plus_diagonal(others, diagonal * marked)


def with_row(matrix: Matrix, slot: int, row: Array) -> Matrix:
    """Fill the row and column of a shared parameter, in place."""
    if not isinstance(matrix, Bordered):
        matrix[slot] = matrix[:, slot] = row
        return matrix
    place = np.searchsorted(matrix.shared, slot)
    matrix.border[:, :, place] = row[matrix.local]
    matrix.corner[place] = matrix.corner[:, place] = row[matrix.shared]
    return matrix


def eliminate(matrix: Bordered, blocks_inverse: Array) -> tuple[Array, Array]:
    """Return the basis and the Schur complement, given the inverses of the blocks."""
    solved_border = blocks_inverse @ matrix.border
    basis = np.zeros((matrix.size, len(matrix.shared)))
    basis[matrix.shared] = np.eye(len(matrix.shared))
    basis[matrix.local] = -solved_border
    return basis, matrix.corner - _stacked(matrix.border).T @ _stacked(solved_border)


def solve(matrix: Matrix, vector: Array, free: Array) -> Array | None:
    """Solve for the `free` coordinates, leaving the others zero; None unless positive definite."""
    # A parameter that no observation informs, such as the omega of a node without data, stays where it is.
    free = free & ((matrix.diagonal() != 0) | (vector != 0))
    if not free.all():
        matrix = decoupled(matrix, ~free, 1.0)
        vector = vector * free
    if not isinstance(matrix, Bordered):
        _, solution, failed = lapack.dposv(matrix, vector)
        return None if failed or not np.isfinite(solution.sum()) else solution
    inverses, log_determinants = invert_blocks(matrix.blocks)
    if not np.isfinite(log_determinants.sum()):
        return None
    basis, complement = eliminate(matrix, inverses)
    of_shared: Array | None = np.zeros(0)
    if len(complement):
        of_shared = solve(complement, basis.T @ vector, np.ones(len(complement), bool))
    if of_shared is None:
        return None
    return _times_blocks(inverses, matrix.local, vector) + basis @ of_shared
