"""The order in which `select_model` tries its candidates.

1. The equations are selected by the robust BIC, as if the nodes were independent. A common shock at this
   stage would fit each node's variance to the others' residuals, which forecasts single nodes badly.
   Coefficients that vary by node are slower to fit, so they are tried once no other step helps. Those of
   the variance come last, and must also forecast held-out periods better.
2. The joint BIC selects among independence, the common shock, and the copula with and without the network.
3. Independence and the common shock are estimated in one step, by their full likelihood. If one of them is
   selected, the equations are searched again under it by the plain BIC, as no robust penalty is needed.
"""

from itertools import product
from typing import NamedTuple

from ndar_bayes.comparison.candidates import Candidates, Choice
from ndar_bayes.equations.specification import NO_NETWORK
from ndar_bayes.errors import NDARError

BIC, ROBUST_BIC = "bic", "robust_bic"
# The options that each step varies together. The error distribution comes first, because under a wrong
# one needless terms appear to improve the fit.
_STEPS = {
    "law": ("errors", "common_shock"),
    "intercept": ("intercept",),
    "levels": ("levels", "intercept"),
    "season": ("season",),
    "order": (),
    "cycle's lag": ("cycle_lag",),
    "memory": ("memory",),
    "leverage": ("leverage",),
    "market": ("market",),
    "market mean": ("market_mean",),
    "variance season": ("season_variance",),
    "omega": ("omega",),
}


class Move(NamedTuple):
    """A step on the path: what it changed, where it led, and the criterion that chose it."""

    step: str
    choice: Choice
    criterion: str


class Descent:
    """A search. After `run`, `criterion` is the one by which the equations were last selected."""

    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.space = candidates, candidates.space
        self.criterion = BIC if self.space.given["common_shock"] else ROBUST_BIC
        p, q = (min(most, 1) for most in self.space.order)
        fewest_market_lags = min(self.space.alternatives.get("market_mean", [0]))
        self._path = [Move("start", Choice(p, q, market_mean=fewest_market_lags), self.criterion)]

    @property
    def current(self) -> Choice:
        """The best candidate so far."""
        return self._path[-1].choice

    def run(self) -> list[Move]:
        """Return the moves to the selected model."""
        self._descend()
        if self.current not in self.candidates.outcomes:
            raise NDARError("No model could be estimated. Fit one with NDAR(...).fit() to see why.")
        self._vary_variance()
        if self.space.given["copula"]:
            self._add_copula()
        elif dependences := self._dependences():
            self._improves("dependence", dependences, BIC)
            if not self.current.copula:
                self._descend_by_bic()
        return [move for move in self._path if move.choice in self.candidates.outcomes]

    def _vary_variance(self) -> None:
        """Let the variance's coefficients vary by node, if that fits and also forecasts better."""
        if "varying" not in self.space.alternatives:
            return
        current = self.current
        # A pooled omega takes the place of a free one.
        choice = current.with_varying("variance", True).changed(omega="common")
        fits_better = self.candidates.best([current, choice], self.criterion) != current
        if fits_better and self.candidates.forecasts_better(choice, current):
            self._path.append(Move("varying variance", choice, self.criterion))
        else:
            # It must not return by a later step, which would skip the held-out periods.
            self.candidates.set_aside(choice)

    def _dependences(self) -> list[Choice]:
        """Return the current equations under each dependence that is to be tried."""
        alternatives = self.space.alternatives
        found: list[Choice] = []
        copula = self.space.given["copula"] or "copula" in alternatives
        if "common_shock" in alternatives:
            shock = self.current.changed(common_shock=True)
            # A common shock couples all nodes' own coefficients, so that fit can take minutes. The copula
            # also has a constant correlation, and keeps them apart.
            found += dict.fromkeys([shock.changed(varying=False), *([] if copula else [shock])])
        if copula:
            found.append(self.current.changed(copula=copula))
        if copula is True and self.space.largest.observations.linked_networks:
            found.append(self.current.changed(copula=NO_NETWORK))
        return found

    def _descend_by_bic(self) -> None:
        self.criterion = BIC
        self._descend()
        # A model that the robust BIC rejected may have the lowest BIC, yet be several changes away.
        while self._improves("earlier candidate", list(self.candidates.outcomes), BIC):
            self._descend()

    def _add_copula(self) -> None:
        choice = min(self._dependences(), key=self.candidates.bic)
        if choice not in self.candidates.outcomes:
            raise NDARError("The copula could not be estimated. Use <copula>.", copula=False)
        self._path.append(Move("dependence", choice, BIC))

    def grid(self, choice: Choice) -> list[Choice]:
        """Return a candidate at every order."""
        orders = product(*(range(most + 1) for most in self.space.order))
        return [choice.changed(p=p, q=q) for p, q in orders]

    def _descend(self) -> None:
        """Take the steps in turn, until neither they nor the whole grid of orders hold a better model."""
        while True:
            moves = [
                self._improves(step, self._neighbours(step), self.criterion) for step in _STEPS
            ]
            if any(moves) or self._improves("varying mean", self._other_mean(), self.criterion):
                continue
            if not self._improves("order", self.grid(self.current), self.criterion):
                return

    def _other_mean(self) -> list[Choice]:
        """Return the current model with its mean varying by node, or shared if it varies now."""
        if "varying" not in self.space.alternatives:
            return []
        return [self.current.with_varying("mean", self.current.varying not in ("mean", "all"))]

    def _improves(self, step: str, others: list[Choice], criterion: str) -> bool:
        self.candidates.current = current = self.current
        best = self.candidates.best([current, *others], criterion)
        if best != current:
            self._path.append(Move(step, best, criterion))
        return best != current

    def _neighbours(self, step: str) -> list[Choice]:
        if step == "order":
            return self._along_the_axes(self.current)
        values = self.space.alternatives
        if _STEPS[step][0] not in values and step != "law":
            return []
        if step == "levels" and self.current.varying:
            # Pooled intercepts count far less than the free ones of levels, which would decide this step.
            return []
        names = [name for name in _STEPS[step] if name in values]
        if self.criterion == ROBUST_BIC and "common_shock" in names:
            names.remove("common_shock")
        combinations = product(*(values[name] for name in names))
        changes = (dict(zip(names, each, strict=True)) for each in combinations)
        others = [
            other for each in changes if (other := self.current.changed(**each)) != self.current
        ]
        if step == "memory" and not self.current.memory:
            # Without memory, extra lags imitate it. So a model with memory is judged at its own best order.
            return [self._at_best_order(other) for other in others]
        if step == "market mean" and self.current.p > self.current.market_mean:
            # The network's lags may only be imitating the average of all other nodes, so try that instead.
            others.append(self.current.changed(p=0, market_mean=self.current.p))
        return others

    def _along_the_axes(self, choice: Choice) -> list[Choice]:
        return [other for other in self.grid(choice) if other.p == choice.p or other.q == choice.q]

    def _at_best_order(self, choice: Choice) -> Choice:
        best = self.candidates.best([choice, *self._along_the_axes(choice)], self.criterion)
        return choice if best == choice else self._at_best_order(best)
