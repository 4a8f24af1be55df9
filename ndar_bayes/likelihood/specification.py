"""What a model contains, apart from any data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ndar_bayes.equations.laws import LAWS, Law, law_named
from ndar_bayes.errors import NDARError, one_of, whole_number
from ndar_bayes.estimation.prior import Prior, read_priors
from ndar_bayes.limits import within_limit

Lags = tuple[int, ...]
OPTIONS = (
    "p",
    "q",
    "mean_order",
    "errors",
    "common_shock",
    "intercept",
    "omega",
    "shrinkage",
    "priors",
)


@dataclass(frozen=True)
class Specification:
    """The lags of each kind of coefficient, and the law of the innovations."""

    alpha: Lags
    beta: Lags
    phi: Lags
    psi: Lags
    law: Law
    intercept: bool | str = False
    omega: str = "common"
    shrinkage: bool = False
    # Whether the user gave a mean order, which then stays when the order changes.
    mean_is_chosen: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Check those of a user's arguments that are `OPTIONS`, and turn orders into lags."""
        p, q, mean_order = options["p"], options["q"], options.get("mean_order")
        phi, psi = as_lags(p, "p"), as_lags(q, "q")
        alpha, beta = phi, psi
        if mean_order is not None:
            if not isinstance(mean_order, tuple | list) or len(mean_order) != 2:
                raise NDARError(f"mean_order must be a pair (p1, q1), not {mean_order!r}.")
            alpha, beta = (as_lags(order, "mean_order") for order in mean_order)
            if not (set(alpha) <= set(phi) and set(beta) <= set(psi)):
                raise NDARError(
                    f"mean_order={tuple(mean_order)} has lags that (p, q) = ({p}, {q}) lacks. The "
                    "theory needs every lag of the mean in the variance too: raise p or q."
                )
        errors = one_of(options.get("errors", "normal"), "errors", LAWS)
        common_shock = one_of(options.get("common_shock", False), "common_shock", (False, True))
        intercept = one_of(options.get("intercept", False), "intercept", (False, True, "node"))
        omega = one_of(options.get("omega", "common"), "omega", ("common", "node"))
        shrinkage = one_of(options.get("shrinkage", False), "shrinkage", (False, True))
        priors = read_priors(options.get("priors"))
        return cls(
            alpha,
            beta,
            phi,
            psi,
            law_named(errors, common_shock),
            intercept,
            omega,
            shrinkage,
            mean_order is not None,
            priors,
        )

    @property
    def options(self) -> dict[str, Any]:
        """The `OPTIONS` that give this specification."""
        return {
            "p": self.order[0],
            "q": self.order[1],
            "mean_order": self.mean_order if self.mean_is_chosen else None,
            "errors": self.law.name,
            "common_shock": not self.law.independent,
            "intercept": self.intercept,
            "omega": self.omega,
            "shrinkage": self.shrinkage,
            "priors": dict(self.priors),
        }

    def with_order(self, p: Any, q: Any) -> Self:
        """Return it at another order, with any chosen mean order as a cap."""
        options = self.options | {"p": p, "q": q}
        if self.mean_is_chosen:
            options["mean_order"] = [
                sorted(set(as_lags(order, "An order")) & set(as_lags(cap, "mean_order")))
                for order, cap in zip((p, q), self.mean_order, strict=True)
            ]
        return self.from_options(options)

    @property
    def longest_lag(self) -> int:
        """How many periods of the past a cell needs."""
        return max((0, *self.alpha, *self.beta, *self.phi, *self.psi))

    @property
    def order(self) -> tuple[Any, Any]:
        """(p, q)."""
        return _order(self.phi), _order(self.psi)

    @property
    def mean_order(self) -> tuple[Any, Any]:
        """(p1, q1)."""
        return _order(self.alpha), _order(self.beta)

    @property
    def name(self) -> str:
        """A short name, such as 'NDAR(1, 3) + t'."""
        extras = [
            (self.mean_order != self.order, f"mean order {self.mean_order}"),
            (self.intercept is True, "intercept"),
            (self.intercept == "node", "node intercepts"),
            (self.omega == "node", "node omega"),
            (self.shrinkage, "shrinkage"),
            (self.law.heavy_tails, self.law.name),
            (not self.law.independent, "common shock"),
        ]
        return " + ".join([f"NDAR{self.order}", *(text for present, text in extras if present)])


def as_lags(order: Any, name: str) -> Lags:
    """Turn an order, or a list of chosen lags, into sorted lags."""
    if isinstance(order, list | tuple | range | np.ndarray):
        lags = tuple(sorted(whole_number(lag, f"Each lag in {name}", 1) for lag in order))
        if len(set(lags)) < len(lags):
            raise NDARError(f"{name} lists a lag twice. Keep one.")
    else:
        within_limit("lag", whole_number(order, name), name)
        lags = tuple(range(1, order + 1))
    within_limit("lag", max(lags, default=0), name)
    return lags


def _order(lags: Lags) -> int | list[int]:
    return len(lags) if lags == tuple(range(1, len(lags) + 1)) else list(lags)
