"""Information matrices: dense, or bordered block-diagonal when each node has its own parameters.

A node's own parameters interact only with each other and with the shared ones. So the matrix has a
block-diagonal part D, a narrow border B, and a corner C for the shared parameters. Block elimination
(Boyd and Vandenberghe 2004, appendix C.4) gives its inverse in time linear in the nodes:

    inverse [D  B]  =  [inverse(D)  0]  +  V inverse(S) V',    V = [-inverse(D) B],
            [B' C]     [0           0]                             [ I           ]

where S = C - B' inverse(D) B is the Schur complement. V is called the basis, and inverse(S) the core.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ndar_bayes.support.arrays import Array


@dataclass(frozen=True)
class Bordered:
    """A symmetric sparse matrix, and the (nodes, own parameters) slots of its diagonal blocks."""

    entries: sparse.csr_array
    local: Array

    def __matmul__(self, other: Array) -> Array:
        return self.entries @ other

    def __add__(self, other: Any) -> "Bordered":
        return Bordered(self.entries + other.entries, self.local)

    def __rmul__(self, factor: float) -> "Bordered":
        return Bordered(factor * self.entries, self.local)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self.entries.diagonal()

    def parts(self) -> tuple[Array, Array, Array, Array]:
        """Return the shared slots, the (nodes, own, own) blocks, the border and the corner."""
        shared = np.setdiff1d(np.arange(self.entries.shape[0]), self.local)
        rows, columns = np.broadcast_arrays(self.local[:, :, None], self.local[:, None, :])
        blocks = self.entries[rows.ravel(), columns.ravel()].reshape(rows.shape)
        side = self.entries[shared].toarray().T
        return shared, blocks, side[self.local], side[shared]


@dataclass(frozen=True)
class BorderedInverse:
    """The inverse of a bordered matrix: blocks + basis @ core @ basis.T."""

    blocks: sparse.csr_array
    basis: Array
    core: Array

    def __matmul__(self, other: Array) -> Array:
        return self.blocks @ other + self.basis @ (self.core @ (self.basis.T @ other))

    def __add__(self, other: "BorderedInverse") -> "BorderedInverse":
        return BorderedInverse(
            self.blocks + other.blocks,
            np.hstack([self.basis, other.basis]),
            linalg.block_diag(self.core, other.core),
        )

    def __sub__(self, other: "BorderedInverse") -> "BorderedInverse":
        return self + BorderedInverse(-other.blocks, other.basis, -other.core)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self.blocks.diagonal() + np.sum(self.basis @ self.core * self.basis, axis=1)

    def around(self, meat: Bordered) -> Array:
        """Return the diagonal of inverse @ meat @ inverse."""
        basis_core = self.basis @ self.core
        meat_basis = meat @ self.basis
        # The inverse is a sum of two terms, so the product has four, of which two are transposes.
        of_blocks = (self.blocks @ meat.entries @ self.blocks).diagonal()
        cross = 2.0 * (self.blocks @ meat_basis)
        low_rank = basis_core @ (self.basis.T @ meat_basis)
        return of_blocks + np.sum((cross + low_rank) * basis_core, axis=1)


Matrix: TypeAlias = Array | Bordered
Inverse: TypeAlias = Array | BorderedInverse


def from_blocks(blocks: Array, slots: Array, size: int) -> sparse.csr_array:
    """Add (nodes, terms, terms) blocks into a sparse matrix at each node's (terms,) slots."""
    rows, columns = np.broadcast_arrays(slots[:, :, None], slots[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))


def as_dense(matrix: Matrix) -> Array:
    """Return a (parameters, parameters) array."""
    return matrix.entries.toarray() if isinstance(matrix, Bordered) else matrix


def selection_matrix(marked: Array) -> Array:
    """Return the (parameters, marked) columns of the identity."""
    return (np.arange(len(marked))[:, None] == np.flatnonzero(marked)).astype(float)


def reweighted(matrix: Matrix, weight: Any) -> Matrix:
    """Multiply each entry by `weight(row, column)`, a function of arrays of positions."""
    if not isinstance(matrix, Bordered):
        positions = np.arange(len(matrix))
        return matrix * weight(positions[:, None], positions)
    entries = matrix.entries.copy()
    rows = np.repeat(np.arange(entries.shape[0]), np.diff(entries.indptr))
    entries.data *= weight(rows, entries.indices)
    return Bordered(entries, matrix.local)


def plus_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """Add to the diagonal."""
    if isinstance(matrix, Bordered):
        return Bordered(sparse.csr_array(matrix.entries + sparse.diags_array(values)), matrix.local)
    return matrix + np.diag(values)


def decoupled(matrix: Matrix, marked: Array, diagonal: Array | float) -> Matrix:
    """Clear the rows and columns of the marked parameters, and give them this diagonal."""
    others = reweighted(matrix, lambda row, column: ~marked[row] & ~marked[column])
    return plus_diagonal(others, diagonal * marked)


def with_row(matrix: Matrix, slot: int, row: Array) -> Matrix:
    """Fill the row and column of a shared parameter, which in a bordered matrix must be empty."""
    if not isinstance(matrix, Bordered):
        matrix[slot] = matrix[:, slot] = row
        return matrix
    columns = np.arange(len(row))
    # The row is added with its transpose, which would count the diagonal entry twice.
    values = np.where(columns == slot, 0.5 * row, row)
    half = sparse.csr_array((values, (np.full_like(columns, slot), columns)), matrix.entries.shape)
    return Bordered(sparse.csr_array(matrix.entries + half + half.T), matrix.local)


def eliminate(
    matrix: Bordered, blocks_inverse: Array, parts: tuple[Array, ...]
) -> tuple[sparse.csr_array, Array, Array]:
    """Return the inverse blocks as a sparse matrix, the basis, and the Schur complement."""
    shared, _, border, corner = parts
    size = matrix.entries.shape[0]
    solved_border = blocks_inverse @ border
    basis = np.zeros((size, len(shared)))
    basis[shared] = np.eye(len(shared))
    basis[matrix.local] = -solved_border
    flat = (matrix.local.size, len(shared))
    complement = corner - border.reshape(flat).T @ solved_border.reshape(flat)
    return from_blocks(blocks_inverse, matrix.local, size), basis, complement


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
    parts = matrix.parts()
    blocks = parts[1]
    if not np.isfinite(blocks).all() or not (np.linalg.eigvalsh(blocks) > 0).all():
        return None
    inverse_blocks, basis, complement = eliminate(matrix, np.linalg.inv(blocks), parts)
    of_shared: Array | None = np.zeros(0)
    if len(complement):
        of_shared = solve(complement, basis.T @ vector, np.ones(len(complement), bool))
    return None if of_shared is None else inverse_blocks @ vector + basis @ of_shared
