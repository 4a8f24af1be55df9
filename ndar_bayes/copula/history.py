"""The past normal scores as they were known in each period, with their gaps filled.

Zeros in the gaps would shrink a node's correlations towards 0, and correlations taken pair by pair need not
form a correlation matrix. So gaps are filled, from earlier periods and the same period alone:

- A gap after a node's first value is drawn from its normal distribution given the period's observed nodes.
  For the precision matrix P of the scores so far, the missing part m has the mean -P[m, m]^-1 P[m, o] n[o]
  and the covariance P[m, m]^-1.
- The periods before a node's first value are filled by regression on the older nodes (Stambaugh 1997), and
  filled anew as its own values grow in number.

Each draw is seeded by its period, so later data never changes an earlier matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from ndar_bayes.data.imputation import impute
from ndar_bayes.support.arrays import Array, one_blas_thread, spans

# The precision matrix costs nodes^3, so it is renewed only after this many periods.
_RENEWAL = 10
# A late node's first regression needs this many values, enough for one other node and the nodes' average.
FIRST_REGRESSION = 10
# It is repeated when they have grown by this factor, which lowers its error by a tenth.
_GROWTH = 1.25


class Revision(NamedTuple):
    """New (nodes, periods) values for the first periods of some nodes, known after `age` periods."""

    age: int
    nodes: Array
    values: Array


@dataclass(frozen=True, eq=False)
class History:
    """Normal scores on the periods that have an observation.

    Attributes
    ----------
    scores : (nodes, T) array
        With the gaps after each node's first value filled, and zeros before it.
    observed : (nodes, T) bool array
    revisions : tuple of Revision
        In the order of time.
    """

    scores: Array
    observed: Array
    revisions: tuple[Revision, ...]

    @classmethod
    @one_blas_thread()
    def of(cls, scores: Array, observed: Array) -> Self:
        """Fill the gaps of (nodes, T) scores."""
        filled = np.where(observed, scores, 0.0)
        if observed.all():
            return cls(filled, observed, ())
        starts = _first_values(observed)
        counts = observed.cumsum(axis=1)
        due = np.where(starts > 0, FIRST_REGRESSION, np.inf)
        revised, revisions = filled.copy(), []
        products = np.zeros((len(filled),) * 2)
        for block in spans(observed.shape[1], _RENEWAL):
            _draw_gaps(filled, observed, starts, products, block)
            revised[:, block] = filled[:, block]
            products += revised[:, block] @ revised[:, block].T
            age, seen = block.stop, counts[:, block.stop - 1]
            if age % _RENEWAL or not (late := seen >= due).any():
                continue
            revision = _before_the_start(revised[:, :age], starts, late, due > FIRST_REGRESSION)
            revised[late, : revision.values.shape[1]] = revision.values
            products[late] = revised[late, :age] @ revised[:, :age].T
            products[:, late] = products[late].T
            due[late] = _GROWTH * seen[late]
            revisions.append(revision)
        return cls(filled, observed, tuple(revisions))

    @property
    def revised(self) -> Array:
        """The scores as they are known after the last period, (nodes, T)."""
        scores = self.scores.copy()
        for _, nodes, values in self.revisions:
            scores[nodes, : values.shape[1]] = values
        return scores

    @property
    def known_from(self) -> Array:
        """The age from which each node has a past as long as the others', (nodes,); infinite if never."""
        ages = np.where(self.observed[:, 0], 0.0, np.inf)
        for revision in reversed(self.revisions):
            ages[revision.nodes] = revision.age
        return ages


def _first_values(observed: Array) -> Array:
    return np.where(observed.any(axis=1), observed.argmax(axis=1), observed.shape[1])


def _draw_gaps(
    filled: Array, observed: Array, starts: Array, products: Array, block: slice
) -> None:
    """Fill a block of periods in place, given the sum of n n' over the periods before it."""
    started = starts[:, None] <= np.arange(block.start, block.stop)
    gaps = started & ~observed[:, block]
    if not gaps.any():
        return
    nodes, age = len(filled), block.start
    # The identity counts as `nodes` periods, and fades once the periods outnumber the nodes.
    prior = nodes**2 / (nodes + age)
    covariance = (products + prior * np.eye(nodes)) / (age + prior)
    # A node that has only just started would otherwise seem to have no variance.
    fresh = np.flatnonzero(starts > age - 2 * _RENEWAL)
    covariance[fresh, fresh] = np.maximum(covariance[fresh, fresh], 1.0)
    # Only the rows of P that belong to a gap are needed, which costs far less than the whole inverse.
    has_gap = gaps.any(axis=1)
    precision_rows = linalg.cho_solve(linalg.cho_factor(covariance), np.eye(nodes)[:, has_gap]).T
    for column in np.flatnonzero(gaps.any(axis=0)):
        period, missing = age + column, gaps[:, column]
        rows = precision_rows[missing[has_gap]]
        root = linalg.cholesky(rows[:, missing])
        mean = -linalg.cho_solve((root, False), rows @ filled[:, period])
        noise = np.random.default_rng((0, period)).standard_normal(len(mean))
        filled[missing, period] = mean + linalg.solve_triangular(root, noise)


def _before_the_start(revised: Array, starts: Array, late: Array, is_whole: Array) -> Revision:
    """Regress the `late` nodes on those whose past `is_whole`, and on each other."""
    age, used = revised.shape[1], late | is_whole
    known = ~late[:, None] | (starts[:, None] <= np.arange(age))
    generator = np.random.default_rng((1, age))
    values = impute(np.where(known, revised, 0.0)[used], known[used], generator)
    return Revision(age, np.flatnonzero(late), values[late[used], : starts[late].max()].copy())
