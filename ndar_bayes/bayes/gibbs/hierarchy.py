"""A pooled model in the arrays that the Gibbs sampler's kernels read.

A state has two parts, both scaled:

    top      (shared + 2 pooled,)       the shared parameters, then the centres, then the spreads;
    values   (columns + pooled, nodes)  each node's coefficients and any nu, then the centres.

The columns are the layout's terms and then nu. Shared parameters, centres and the values of groups are
repeated in `values` for every node, so that all nodes are treated alike. There the centre of omega is a
logarithm, the scale on which the prior is normal.
"""

from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.support.arrays import Array

# The prior of a pooled coefficient is normal, normal and truncated at zero, or normal in the logarithm.
REAL, TRUNCATED, LOGGED = range(3)


class Hierarchy(NamedTuple):
    """Which columns are shared, and how the others are pooled.

    Attributes
    ----------
    shared : (shared,) int array
        The columns that all nodes share.
    pooled : (pooled,) int array
        The other columns: first those of groups, then those of nodes, and in each the variance's first.
    spaces : (pooled,) int array
        REAL, TRUNCATED or LOGGED.
    shares : (pooled, nodes) array
        One over the number of nodes that repeat a value, so that its prior is counted once.
    members : (pooled,) array
        The number of nodes or groups.
    regressor_means : (pooled, nodes) array
        Those of `Priors`, and zero for a column that has none.
    centred : int
        The position in `pooled` of the intercept whose prior they shift, or -1.
    """

    shared: Array
    pooled: Array
    spaces: Array
    shares: Array
    members: Array
    regressor_means: Array
    centred: int


class Level(NamedTuple):
    """The pooled columns `first` to `last` - 1, whose `size` members own the nodes as `owners` says."""

    first: int
    last: int
    owners: Array
    size: int


class TopPrior(NamedTuple):
    """The prior of an entry of `top`, which is an `element` of its variable and has this `unit`."""

    prior: Prior
    element: int
    unit: float


class Arrangement:
    """The correspondence between the sampler's states and a model's parameters.

    `strengths` says, for each column, how many times as much a member's data tell of it as its prior does.
    The weakest are placed first, so that the others follow when their spreads change.

    Attributes
    ----------
    hierarchy : Hierarchy
    levels : list of Level
        That of the groups and that of the nodes, as far as the model has them.
    slots : (columns, nodes) int array
        The parameter behind each coefficient.
    top_priors : list of TopPrior
    shared, centres, spreads : slice
        The three parts of `top`.
    """

    def __init__(self, priors: Priors, strengths: Array | None = None) -> None:
        self.priors = priors
        layout = priors.layout
        nodes = len(layout.slots)
        of_errors = np.flatnonzero(layout.kinds == "shape")
        # Numba would compile the kernels again for another order in memory.
        self.slots = np.vstack([layout.slots.T, np.tile(of_errors[:, None], nodes)]).copy()
        names = [term.name for term in layout.terms] + [layout.names[slot] for slot in of_errors]
        self._blocks = [layout.blocks[name] for name in names]
        self._elements = [names[:column].count(name) for column, name in enumerate(names)]

        def rank(column: int) -> tuple[bool, bool, float]:
            # An intercept comes after the slopes that may shift its prior.
            strength = 0.0 if strengths is None else strengths[column]
            return column < layout.mean_terms, names[column] == INTERCEPT.name, strength

        shared = [column for column, block in enumerate(self._blocks) if not block.varies_by]
        pooled: list[int] = []
        self.levels = []
        for axis in ("group", "node"):
            columns = [at for at, block in enumerate(self._blocks) if block.varies_by == axis]
            if columns:
                members, owners = np.unique(self.slots[columns[0]], return_inverse=True)
                first = len(pooled)
                pooled += sorted(columns, key=rank)
                self.levels.append(Level(first, len(pooled), owners.astype(np.int64), len(members)))
        self.hierarchy = self._hierarchy(shared, pooled)

        self.shared = slice(0, len(shared))
        self.centres = slice(len(shared), len(shared) + len(pooled))
        self.spreads = slice(self.centres.stop, self.centres.stop + len(pooled))
        self.top_priors = [self._top_prior(column, "") for column in shared + pooled]
        self.top_priors += [self._top_prior(column, "_spread") for column in pooled]
        self._hyper_slots = [
            priors.hyper[self._blocks[column].name + role].start + self._elements[column]
            for role in ("_centre", "_spread")
            for column in pooled
        ]

    def _hierarchy(self, shared: list[int], pooled: list[int]) -> Hierarchy:
        layout = self.priors.layout
        slots = self.slots[pooled]
        is_logged = layout.logged[slots[:, 0]]
        is_variance = layout.kinds[slots[:, 0]] == "variance"
        spaces = np.select([is_logged, is_variance], [LOGGED, TRUNCATED], REAL)
        shares = 1.0 / np.bincount(slots.ravel())[slots]
        names = [self._blocks[column].name for column in pooled]
        means = np.zeros(slots.shape)
        for row, (column, name) in enumerate(zip(pooled, names, strict=True)):
            if name in self.priors.regressor_means:
                means[row] = self.priors.regressor_means[name][:, self._elements[column]]
        return Hierarchy(
            np.array(shared, np.int64),
            np.array(pooled, np.int64),
            spaces.astype(np.int64),
            shares,
            np.rint(shares.sum(axis=1)),
            means,
            names.index(INTERCEPT.name) if self.priors.regressor_means else -1,
        )

    def _top_prior(self, column: int, role: str) -> TopPrior:
        block = self._blocks[column]
        # The spread of a logarithm has no units.
        unit = 1.0 if role and block.range.logged else self.priors.units[self.slots[column, 0]]
        return TopPrior(self.priors.by_name[block.name + role], self._elements[column], float(unit))

    @property
    def limits(self) -> Array:
        """The lowest and the highest values that the priors allow, (2, top)."""
        supports = [np.divide(each.prior.support, each.unit) for each in self.top_priors]
        return np.transpose(supports).copy()

    def hyper(self, tops: Array) -> Array:
        """Return the (..., hyperparameters) of `Priors`, in the user's units, from (..., top)."""
        units = np.array([each.unit for each in self.top_priors])
        found = np.empty((*tops.shape[:-1], len(self._hyper_slots)))
        found[..., self._hyper_slots] = (tops * units)[..., self.centres.start :]
        return found
