"""Where each parameter sits in the vector, and which regressor it multiplies at each node."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product
from typing import Any

import numpy as np

from ndar_bayes.data.attributes import ARGUMENTS, Covariate, Groups
from ndar_bayes.equations import varying
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.ranges import Range
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import (
    COVARIATES,
    OMEGA,
    OWN_SQUARES,
    OWN_VALUES,
    Source,
    Term,
)
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit


@dataclass(frozen=True)
class Block:
    """One named variable of the model, such as `alpha`.

    `kind` is "mean", "variance" or "shape". `axes` maps dimension names to their labels; "node" or
    "group" comes first. `term` is its first term, unless it belongs to the error distribution or to a
    prior.
    """

    name: str
    kind: str
    start: int
    axes: dict[str, tuple[Any, ...]]
    range: Range
    term: Term | None = None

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

    @property
    def common_axes(self) -> dict[str, tuple[Any, ...]]:
        """The axes of one node's or one group's values."""
        return {axis: labels for axis, labels in self.axes.items() if axis != self.varies_by}

    def in_role(self, role: str = "") -> "Block":
        """Return the block of one node's or one group's values, named for a role such as "centre"."""
        return replace(
            self, name=f"{self.name}_{role}" if role else self.name, axes=self.common_axes
        )


class Layout:
    """The parameters of a specification on given nodes.

    Attributes
    ----------
    blocks : dict of Block
    terms : list of Term
        Mean terms first, `mean_terms` of them. The first variance term is the `baseline`'s, omega.
    sources : list of Source
        The node's own values and squares, and every other series that a term reads.
    rows : list of int
        What each term reads: its position among the sources, then the constant, then the covariates.
    slots : (nodes, terms) int array
        The parameter that multiplies each term at each node.
    local : (nodes, own parameters) int array
        The slots that belong to one node alone. Those of varying terms are also in `pooled`, and the
        others in `free`.
    names, kinds, lower, upper, logged : (parameters,)
        Those of each parameter's block. `lowest` and `highest` bound the search for estimates, and
        `tails` marks degrees of freedom.
    """

    def __init__(
        self,
        specification: Specification,
        nodes: Sequence[Any],
        groups: Groups | None = None,
        covariates: Sequence[Covariate] = (),
    ) -> None:
        self.specification = specification
        self.law = specification.law
        self.groups = groups
        self._nodes = nodes
        self._covariates = {(each.block, each.name): each for each in covariates}
        outside = [replace(COVARIATES[each.block], covariate=each.name) for each in covariates]
        self.terms = [
            varying.with_pooling(term, specification.varying)
            for term in sorted([*specification.terms, *outside], key=lambda term: term.rank)
        ]
        within_limit("terms", len(self.terms), "The model")
        self.mean_terms = sum(term.equation == "mean" for term in self.terms)
        lagged = (term.source for term in self.terms if term.source)
        self.sources = list(dict.fromkeys([OWN_VALUES, OWN_SQUARES, *lagged]))
        rows = [*self.sources, None, *self._covariates]
        self.rows = [
            rows.index(term.source if term.covariate is None else (term.name, term.covariate))
            for term in self.terms
        ]
        self.blocks: dict[str, Block] = {}
        self.size = 0
        variables = groupby(self.terms, key=lambda term: term.name)
        self.slots = np.hstack([self._add(list(terms), nodes) for _, terms in variables])
        self.local = self.slots[:, [term.is_local for term in self.terms]]
        self.pooled = self.slots[:, [term.pooled for term in self.terms]]
        self.free = self.slots[:, [term.by_node for term in self.terms]]
        self.baseline = self.blocks[OMEGA.name]
        for parameter in self.law.parameters(len(nodes)):
            self._append(Block(parameter.name, "shape", self.size, {}, parameter.range))
        self._describe_parameters()
        self._refuse_absorbed_covariates()

    def _append(self, block: Block) -> None:
        self.blocks[block.name] = block
        self.size = block.slots.stop

    def _add(self, terms: list[Term], nodes: Sequence[Any]) -> Array:
        """Add the block of one variable's terms, and return their (nodes, terms) slots."""
        term, start = terms[0], self.size
        axes: dict[str, tuple[Any, ...]] = {}
        owners = np.zeros(len(nodes), np.int64)
        if term.is_local:
            axes["node"], owners = tuple(nodes), np.arange(len(nodes), dtype=np.int64)
        elif self.groups is not None:
            axes["group"], owners = self.groups.labels, self.groups.codes.astype(np.int64)
        if term.label is not None:
            labels = tuple(each.label for each in terms)
            if not term.lag:
                axes[ARGUMENTS.get(term.name, f"{term.name}_name")] = labels
            elif any(isinstance(label, str) for label in labels):
                # Lags differ in their stages, so networks, lags and stages share one axis.
                axes[f"{term.name}_term"] = tuple(map(str, labels))
            else:
                axes[f"{term.name}_{'half_life' if term.half_life else 'lag'}"] = labels
        self._append(Block(term.name, term.equation, start, axes, term.range, term))
        return start + owners[:, None] * len(terms) + np.arange(len(terms))

    def _describe_parameters(self) -> None:
        blocks = self.blocks.values()
        sizes = [math.prod(block.shape) for block in blocks]
        ranges = [block.range for block in blocks]
        self.names = [name for block in blocks for name in block.names]
        self.kinds = np.repeat([block.kind for block in blocks], sizes)
        self.logged = np.repeat([each.logged for each in ranges], sizes)
        self.tails = self.logged & (self.kinds == "shape")
        limits = [(each.lower, each.upper) for each in ranges]
        self.lower, self.upper = np.repeat(limits, sizes, axis=0).T.copy()
        searched = [each.search or (each.lower, each.upper) for each in ranges]
        self.lowest, self.highest = np.repeat(searched, sizes, axis=0).T.copy()

    def _refuse_absorbed_covariates(self) -> None:
        by_node = {term.equation: term.name for term in self.terms if term.by_node}
        for each in self._covariates.values():
            if not each.timed and (constant := by_node.get(COVARIATES[each.block].equation)):
                raise NDARError(
                    f'{ARGUMENTS[each.block]} {each.name!r} varies only by node, so {constant}="node" '
                    "already absorbs it. Leave one out."
                )

    def refuse_absent_varying(self) -> None:
        """Refuse a name in `varying` that the model lacks. One that is inherited may go unused."""
        coefficients = [name for name, block in self.blocks.items() if block.term]
        for name in varying.names_in(self.specification.varying):
            if name not in (*varying.SHORTHANDS, *coefficients):
                raise NDARError(
                    f"varying names {name!r}, which this model lacks. Its coefficients are "
                    f"{listing(coefficients, 20)}."
                )

    def refuse_idle_options(self, including_varying: bool = True) -> None:
        """Refuse options that act on nothing.

        Only a user's own model is checked: the lowest orders of a grid have no lags to act on.
        """
        if self.groups is not None and all(term.is_local for term in self.terms):
            raise NDARError(
                "groups has no coefficient to act on in this model. Leave it out, or add lags."
            )
        if including_varying and self.specification.varying and not self.pooled.size:
            raise NDARError(
                "varying has no coefficient to act on in this model. Leave it out, or add lags."
            )
        if self.specification.shrinkage and not self.specification.longest_lag:
            raise NDARError("shrinkage has no lag to act on. Leave it out, or raise p or q.")
        if self.specification.leverage and not self.among("leverage", "leverage_memory").any():
            raise NDARError("leverage has no lag to act on. Raise q, or use <memory>.", memory=True)

    def linear_terms(self, equation: str, purpose: str) -> list[tuple[Array, Term, Source]]:
        """Return an equation's lagged terms, each between its (nodes,) slots and its source.

        Recursions need the mean to be linear in a few past values and the variance in past squares.
        """
        found = []
        for slots, term in zip(self.slots.T, self.terms, strict=True):
            if source := term.source if term.equation == equation else None:
                beyond_a_mean = source.series.losses_only or source.half_life
                if term.power or (equation == "mean" and beyond_a_mean):
                    raise NDARError(f"{purpose} cannot be computed with {term.printed(None)}.")
                found.append((slots, term, source))
        return found

    def persistence(self, theta: Array) -> Array:
        """Return each node's summed weight on past squares, (nodes,). Losses count half."""
        lagged = [
            term.source.series.share if term.source and term.equation == "variance" else 0.0
            for term in self.terms
        ]
        return theta[self.slots] @ np.array(lagged)

    def lag_weights(
        self, equation: str, theta: Array, lags: int, purpose: str
    ) -> dict[Source, Array]:
        """Return each source's coefficients on lags 1 to `lags`, (lags, nodes), with memory spelt out."""
        found: dict[Source, Array] = {}
        for slots, term, source in self.linear_terms(equation, purpose):
            weights = np.outer(term.lag_weights(lags), theta[slots])
            found[source.instant] = found.get(source.instant, 0.0) + weights
        return found

    @property
    def name(self) -> str:
        """A short name, such as 'NDAR(1, 3) + t'."""
        has_covariates = any(block in ARGUMENTS for block, _ in self._covariates)
        extras = ["groups"] * (self.groups is not None) + ["covariates"] * has_covariates
        extras += [varying.label(self.specification.varying)] * bool(self.pooled.size)
        return " + ".join([self.specification.name, *extras])

    @property
    def shared(self) -> Array:
        """Which parameters are not one node's own, (parameters,) bool; all if all are free."""
        marked = np.ones(self.size, bool)
        marked[self.local] = self.free.size == self.size
        return marked

    @property
    def coefficient_names(self) -> list[str]:
        """The names of one node's coefficients, such as 'beta[1]', one for each term."""
        blocks = (block for block in self.blocks.values() if block.term)
        return [name for block in blocks for name in block.in_role().names]

    def names_in_role(self, role: str) -> list[str]:
        """Name the pooled coefficients' centres or spreads, such as 'beta_centre[1]'."""
        pooled = (block for block in self.blocks.values() if block.term and block.term.pooled)
        return [name for block in pooled for name in block.in_role(role).names]

    @property
    def common_names(self) -> list[str]:
        """The names of what all nodes inform: the shared parameters, and then the centres."""
        shared = [self.names[slot] for slot in np.flatnonzero(self.shared)]
        return shared + self.names_in_role("centre")

    def common_of(self, values: Array) -> Array:
        """Turn (parameters, ...) values into those of the `common_names`, by averaging over the nodes."""
        return np.concatenate([values[self.shared], values[self.pooled].mean(axis=0)])

    def in_order(self, names: Iterable[str]) -> list[str]:
        """Sort parameters, centres and spreads by their variable, with each spread after its centre."""
        places: dict[str, tuple[int, int, int]] = {}
        for rank, block in enumerate(self.blocks.values()):
            places |= {name: (rank, 0, at) for at, name in enumerate(block.names)}
            for role in ("centre", "spread", "scale"):
                places |= {name: (rank, 1, at) for at, name in enumerate(block.in_role(role).names)}
        return sorted(names, key=places.__getitem__)

    @cached_property
    def without_varying(self) -> "Layout":
        """The layout of the same terms, with the pooled ones as they are without `varying`."""
        specification = replace(self.specification, varying=False)
        return Layout(specification, self._nodes, self.groups, list(self._covariates.values()))

    @property
    def estimated(self) -> int:
        """How many parameters BIC counts: a centre and a spread stand for a pooled coefficient's values."""
        return self.size - self.pooled.size + 2 * self.pooled.shape[1]

    def units(self, scale: float) -> Array:
        """Return the factors from the internal parameters to the user's, (parameters,)."""
        units = np.ones(self.size)
        for column, term in enumerate(self.terms):
            covariate = self._covariates.get((term.name, term.covariate or ""))
            divisor = covariate.scale if covariate else 1.0
            units[self.slots[:, column]] = scale**term.power / divisor
        return units

    def law_at(self, thetas: Array) -> Law:
        """Return the distribution with its values from (..., parameters), each of shape (...)."""
        values = {name: thetas[..., self.blocks[name].start] for name in self.law.values}
        return self.law.at(values)

    def where(self, condition: Callable[[Term], object]) -> Array:
        """Mark the parameters of the terms that meet a condition, (parameters,) bool."""
        marked = np.zeros(self.size, bool)
        marked[self.slots[:, [bool(condition(term)) for term in self.terms]]] = True
        return marked

    def among(self, *names: str) -> Array:
        """Mark the parameters of the named blocks, (parameters,) bool."""
        marked = np.zeros(self.size, bool)
        for name in names:
            if name in self.blocks:
                marked[self.blocks[name].slots] = True
        return marked
