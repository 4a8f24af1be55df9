"""Where each parameter sits in the vector, and which regressor it multiplies at each node."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood.specification import Specification

# The series that a term can read. Each is one nodes x periods array, but for the constant.
OWN, NETWORK, OWN_SQUARED, NETWORK_SQUARED, CONSTANT = range(5)
SOURCES = {"alpha": NETWORK, "beta": OWN, "phi": NETWORK_SQUARED, "psi": OWN_SQUARED}


@dataclass(frozen=True)
class Block:
    """One named variable of the model, such as `alpha`.

    `kind` is "mean", "variance" or "shape". A value in the user's units is the internal value
    times the data's scale to the `power`. `axes` maps dimension names to their labels.
    """

    name: str
    kind: str
    start: int
    axes: dict[str, tuple[Any, ...]]
    power: int = 0
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the variable."""
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def slots(self) -> slice:
        """Its stretch of the parameter vector."""
        return slice(self.start, self.start + math.prod(self.shape))

    @property
    def names(self) -> list[str]:
        """The names of its elements, such as 'alpha[1]'."""
        if not self.axes:
            return [self.name]
        return [f"{self.name}[{', '.join(map(str, at))}]" for at in product(*self.axes.values())]


@dataclass(frozen=True)
class Term:
    """One regressor of a node's equations."""

    block: str
    source: int
    lag: int


class Layout:
    """The parameters of a specification on a given number of nodes.

    Attributes
    ----------
    blocks : dict of Block
    terms : list of Term
        Mean terms first. The first variance term is omega's.
    slots : (nodes, terms) int array
        The parameter that multiplies each term at each node.
    names : list of str
    kinds, lower, upper, powers : (parameters,) arrays
        Those of each parameter's block.
    """

    def __init__(self, specification: Specification, nodes: int) -> None:
        self.specification = specification
        self.blocks: dict[str, Block] = {}
        self.terms: list[Term] = []
        self.size = 0
        self._columns: list[Array | int] = []
        self._add_lags("alpha", "mean")
        self._add_lags("beta", "mean")
        self.mean_terms = len(self.terms)
        self._add_term(Term("omega", CONSTANT, 0), self._add("omega", "variance", {}, power=2))
        self._add_lags("phi", "variance")
        self._add_lags("psi", "variance")
        if specification.errors == "t":
            self._add("nu", "shape", {}, lower=2.0)
        if specification.common_shock:
            self._add("rho", "shape", {}, lower=-1.0 / max(nodes - 1, 1), upper=1.0)
        self.slots = np.empty((nodes, len(self.terms)), np.int64)
        for term, column in enumerate(self._columns):
            self.slots[:, term] = column
        blocks = self.blocks.values()
        self.names = [name for block in blocks for name in block.names]
        sizes = [math.prod(block.shape) for block in blocks]
        self.kinds = np.repeat([block.kind for block in blocks], sizes)
        self.lower = np.repeat([block.lower for block in blocks], sizes)
        self.upper = np.repeat([block.upper for block in blocks], sizes)
        self.powers = np.repeat([block.power for block in blocks], sizes)

    def _add(self, name: str, kind: str, axes: dict[str, Any], **details: Any) -> int:
        if kind == "variance":
            details["lower"] = 0.0
        block = self.blocks[name] = Block(name, kind, self.size, axes, **details)
        self.size = block.slots.stop
        return block.start

    def _add_term(self, term: Term, slots: Array | int) -> None:
        self.terms.append(term)
        self._columns.append(slots)

    def _add_lags(self, name: str, kind: str) -> None:
        if lags := getattr(self.specification, name):
            start = self._add(name, kind, {f"{name}_lag": lags})
            for position, lag in enumerate(lags):
                self._add_term(Term(name, SOURCES[name], lag), start + position)

    def among(self, *names: str) -> Array:
        """Mark the parameters of the named blocks, (parameters,) bool."""
        marked = np.zeros(self.size, bool)
        for name in names:
            if name in self.blocks:
                marked[self.blocks[name].slots] = True
        return marked
