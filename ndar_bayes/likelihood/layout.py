"""Where each parameter sits in the vector, and which regressor it multiplies at each node."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.ranges import Range
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.network.attributes import ARGUMENTS, Covariate, Groups

# The series that a term can read. Covariates follow the constant, in their own order.
OWN, NETWORK, OWN_SQUARED, NETWORK_SQUARED, CONSTANT = range(5)
SOURCES = {"alpha": NETWORK, "beta": OWN, "phi": NETWORK_SQUARED, "psi": OWN_SQUARED}
# A variable in the user's units is the internal one times the data's scale to this power.
_POWERS = {"intercept": 1, "gamma": 1, "omega": 2, "delta": 2}


@dataclass(frozen=True)
class Block:
    """One named variable of the model, such as `alpha`.

    `kind` is "mean", "variance" or "shape". `axes` maps dimension names to their labels; "node" or
    "group" comes first.
    """

    name: str
    kind: str
    start: int
    axes: dict[str, tuple[Any, ...]]
    range: Range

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

    @property
    def varies_by(self) -> str | None:
        """The axis on which nodes differ: "node", "group" or None."""
        return next((axis for axis in self.axes if axis in ("node", "group")), None)


@dataclass(frozen=True)
class Term:
    """One regressor of a node's equations. `label` is its lag or its covariate's name, if any."""

    block: str
    source: int
    lag: int = 0
    label: Any = None


class Layout:
    """The parameters of a specification on given nodes.

    Attributes
    ----------
    blocks : dict of Block
    terms : list of Term
        Mean terms first. The first variance term is omega's.
    slots : (nodes, terms) int array
        The parameter that multiplies each term at each node.
    local : (nodes, own parameters) int array
        The slots that belong to one node alone.
    names : list of str
    kinds, lower, upper : (parameters,) arrays
        Those of each parameter's block.
    """

    def __init__(
        self,
        specification: Specification,
        nodes: Sequence[Any],
        groups: Groups | None = None,
        covariates: Sequence[Covariate] = (),
    ) -> None:
        self.specification, self.groups, self._nodes, self._covariates = (
            specification,
            groups,
            nodes,
            covariates,
        )
        self.blocks: dict[str, Block] = {}
        self.terms: list[Term] = []
        self.size = 0
        self._columns: list[Array | int] = []
        if specification.intercept:
            self._add("mean", [Term("intercept", CONSTANT)], specification.intercept == "node")
        for name in ("alpha", "beta", "gamma"):
            self._add("mean", self._terms_of(name))
        self.mean_terms = len(self.terms)
        self._add("variance", [Term("omega", CONSTANT)], specification.omega == "node")
        for name in ("phi", "psi", "delta"):
            self._add("variance", self._terms_of(name))
        self.law = specification.law
        for parameter in self.law.parameters(len(nodes)):
            self._append(Block(parameter.name, "shape", self.size, {}, parameter.range))
        self.slots = np.empty((len(nodes), len(self.terms)), np.int64)
        for term, column in enumerate(self._columns):
            self.slots[:, term] = column
        self.local = self.slots[
            :, [self.blocks[term.block].varies_by == "node" for term in self.terms]
        ]
        blocks = self.blocks.values()
        self.names = [name for block in blocks for name in block.names]
        sizes = [math.prod(block.shape) for block in blocks]
        self.kinds = np.repeat([block.kind for block in blocks], sizes)
        ranges = [block.range for block in blocks]
        self.logged = np.repeat([each.logged for each in ranges], sizes)
        limits = [(each.lower, each.upper) for each in ranges]
        self.lower, self.upper = np.repeat(limits, sizes, axis=0).T.copy()
        searched = [each.search or (each.lower, each.upper) for each in ranges]
        self.lowest, self.highest = np.repeat(searched, sizes, axis=0).T.copy()
        self.tails = self.logged & (self.kinds == "shape")
        self._refuse_absorbed_covariates()

    def _terms_of(self, name: str) -> list[Term]:
        if name in SOURCES:
            return [
                Term(name, SOURCES[name], lag, lag) for lag in getattr(self.specification, name)
            ]
        found = enumerate(self._covariates, CONSTANT + 1)
        return [Term(name, source, 0, each.name) for source, each in found if each.block == name]

    def _append(self, block: Block) -> None:
        self.blocks[block.name], self.size = block, block.slots.stop

    def _add(self, kind: str, terms: list[Term], by_node: bool = False) -> None:
        if not terms:
            return
        name, start = terms[0].block, self.size
        axes: dict[str, tuple[Any, ...]] = {}
        owner: Array | int = 0
        if by_node:
            axes["node"], owner = tuple(self._nodes), np.arange(len(self._nodes))
        elif self.groups is not None:
            axes["group"], owner = self.groups.labels, self.groups.codes
        if terms[0].label is not None:
            axes[f"{name}_lag" if name in SOURCES else ARGUMENTS[name]] = tuple(
                term.label for term in terms
            )
        limits = Range(0.0) if kind == "variance" else Range()
        limits = Range(0.0, search=(1e-10, math.inf), logged=True) if name == "omega" else limits
        self._append(Block(name, kind, start, axes, limits))
        self.terms += terms
        self._columns += [start + owner * len(terms) + position for position in range(len(terms))]

    def _refuse_absorbed_covariates(self) -> None:
        for each in self._covariates:
            constant = self.blocks.get("intercept" if each.block == "gamma" else "omega")
            what = f"{ARGUMENTS[each.block]} {each.name!r}"
            if constant and not each.timed and constant.varies_by == "node":
                raise NDARError(
                    f'{what} varies only by node, so {constant.name}="node" already absorbs it. '
                    "Leave one out."
                )

    def refuse_idle_options(self) -> None:
        """Refuse options that a user gave to no effect. On an order grid some orders need them idle."""
        if self.groups is not None and not any(
            block.varies_by == "group" for block in self.blocks.values()
        ):
            raise NDARError(
                "groups has no coefficient to act on in this model. Leave it out, or add lags."
            )
        if self.specification.shrinkage and not self.specification.longest_lag:
            raise NDARError("shrinkage has no lag to act on. Leave it out, or raise p or q.")

    @property
    def name(self) -> str:
        """A short name, such as 'NDAR(1, 3) + t'."""
        extras = ["groups"] * (self.groups is not None) + ["covariates"] * bool(self._covariates)
        return " + ".join([self.specification.name, *extras])

    @property
    def shared(self) -> Array:
        """Which parameters are not one node's own, (parameters,) bool; all if none is shared."""
        marked = np.ones(self.size, bool)
        marked[self.local] = self.local.size == self.size
        return marked

    def units(self, scale: float) -> Array:
        """Return the factors from the internal parameters to the user's, (parameters,)."""
        units = np.ones(self.size)
        for column, term in enumerate(self.terms):
            if term.block in _POWERS:
                divisor = (
                    self._covariates[term.source - CONSTANT - 1].scale
                    if term.source > CONSTANT
                    else 1.0
                )
                units[self.slots[:, column]] = scale ** _POWERS[term.block] / divisor
        return units

    def law_at(self, thetas: Array) -> Law:
        """Return the law with its values from (..., parameters), each of shape (...)."""
        values = {name: thetas[..., self.blocks[name].start] for name in self.law.values}
        return replace(self.law, **values)

    def among(self, *names: str) -> Array:
        """Mark the parameters of the named blocks, (parameters,) bool."""
        marked = np.zeros(self.size, bool)
        for name in names:
            if name in self.blocks:
                marked[self.blocks[name].slots] = True
        return marked
