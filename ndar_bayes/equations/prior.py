"""A prior distribution as plain data, so that it can be printed, saved and written in TOML."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing, one_of

# For each of PyMC's families: its parameters with any defaults, and the same law in SciPy.
_FAMILIES: dict[str, tuple[dict[str, float | None], Callable[..., tuple[Any, ...]]]] = {
    "Normal": ({"mu": 0.0, "sigma": 1.0}, lambda mu, sigma: ("norm", mu, sigma)),
    "StudentT": ({"nu": None, "mu": 0.0, "sigma": 1.0}, lambda nu, mu, sigma: ("t", nu, mu, sigma)),
    "Laplace": ({"mu": 0.0, "b": None}, lambda mu, b: ("laplace", mu, b)),
    "Cauchy": ({"alpha": 0.0, "beta": None}, lambda alpha, beta: ("cauchy", alpha, beta)),
    "HalfNormal": ({"sigma": 1.0}, lambda sigma: ("halfnorm", 0.0, sigma)),
    "HalfCauchy": ({"beta": None}, lambda beta: ("halfcauchy", 0.0, beta)),
    "Exponential": ({"lam": None}, lambda lam: ("expon", 0.0, 1.0 / lam)),
    "LogNormal": ({"mu": 0.0, "sigma": 1.0}, lambda mu, sigma: ("lognorm", sigma, 0.0, np.exp(mu))),
    "Gamma": ({"alpha": None, "beta": None}, lambda alpha, beta: ("gamma", alpha, 0.0, 1.0 / beta)),
    "InverseGamma": (
        {"alpha": None, "beta": None},
        lambda alpha, beta: ("invgamma", alpha, 0.0, beta),
    ),
    "Beta": ({"alpha": None, "beta": None}, lambda alpha, beta: ("beta", alpha, beta)),
    "Uniform": ({}, lambda lower, upper: ("uniform", lower, upper - lower)),
}
_REAL_LINE = ("Normal", "StudentT", "Laplace", "Cauchy", "Uniform")


class Prior:
    """A prior for one variable, in the data's units.

    Parameters
    ----------
    distribution : str
        PyMC's name: Normal, StudentT, Laplace, Cauchy, HalfNormal, HalfCauchy, Exponential,
        LogNormal, Gamma, InverseGamma, Beta or Uniform.
    lower, upper : float, optional
        Limits at which the distribution is cut off; for Uniform, its ends.
    **parameters : float or sequence of float
        By PyMC's names. A sequence gives one value for each lag.

    Examples
    --------
    >>> Prior("Normal", mu=0.2, sigma=0.1, lower=0)
    Normal(mu=0.2, sigma=0.1, lower=0)
    """

    def __init__(
        self,
        distribution: str,
        *,
        lower: float | None = None,
        upper: float | None = None,
        **parameters: Any,
    ) -> None:
        distribution = "Normal" if distribution == "TruncatedNormal" else distribution
        self._distribution: str = one_of(distribution, "A prior's distribution", _FAMILIES)
        expected = _FAMILIES[distribution][0]
        given = {**expected, **parameters}
        if set(given) != set(expected) or any(value is None for value in given.values()):
            raise NDARError(
                f"A {distribution} prior takes {listing([*expected, 'lower', 'upper'])}; "
                f"it was given {listing(parameters) or 'no parameter'}."
            )
        try:
            self._parameters = {name: np.array(value, dtype=float) for name, value in given.items()}
            np.broadcast_shapes(*(value.shape for value in self._parameters.values()))
            self._limits = {
                name: float(limit)
                for name, limit in (("lower", lower), ("upper", upper))
                if limit is not None and not math.isinf(limit)
            }
        except (TypeError, ValueError) as error:
            raise NDARError(f"A {distribution} prior needs numbers of matching length.") from error
        self._check()

    def _check(self) -> None:
        for name, value in self._parameters.items():
            location = name == "mu" or (name, self._distribution) == ("alpha", "Cauchy")
            if not np.isfinite(value).all() or not (location or (value > 0).all()):
                raise NDARError(
                    f"In {self}, {name} must be {'finite' if location else 'positive'}."
                )
        lower, upper = self.support
        if not lower < upper or (self._distribution == "Uniform" and len(self._limits) < 2):
            raise NDARError(f"{self} leaves no finite range of values. Check lower and upper.")

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and largest value that the prior allows."""
        lower = -math.inf if self._distribution in _REAL_LINE else 0.0
        upper = 1.0 if self._distribution == "Beta" else math.inf
        return max(self._limits.get("lower", lower), lower), min(
            self._limits.get("upper", upper), upper
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild this prior."""
        values = {name: value.tolist() for name, value in self._parameters.items()}
        return {"distribution": self._distribution, **values, **self._limits}

    @cached_property
    def _law(self) -> tuple[Any, tuple[Any, ...], Array, Array]:
        """SciPy's family and arguments, and the probability below and within the limits."""
        from scipy import stats

        given = self._limits if self._distribution == "Uniform" else self._parameters
        name, *arguments = _FAMILIES[self._distribution][1](**given)
        family, (lower, upper) = getattr(stats, name), self.support
        below = family.cdf(lower, *arguments)
        within = np.maximum(
            family.cdf(upper, *arguments) - below,
            family.sf(lower, *arguments) - family.sf(upper, *arguments),
        )
        if not (within > 1e-12).all():
            raise NDARError(f"{self} has almost no probability within its limits. Move them.")
        return family, tuple(arguments), below, within

    def log_density(self, values: Array) -> Array:
        """Return the log-density of each value, in the shape of `values`."""
        family, arguments, _, within = self._law
        lower, upper = self.support
        inside = (values >= lower) & (values <= upper)
        with np.errstate(all="ignore"):
            return np.where(inside, family.logpdf(values, *arguments) - np.log(within), -np.inf)

    def quantile(self, probabilities: Array) -> Array:
        """Return the quantiles, in the shape of `probabilities`."""
        family, arguments, below, within = self._law
        return np.clip(family.ppf(below + within * probabilities, *arguments), *self.support)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if not isinstance(value, list):
                return f"{value:.4g}"
            return show(value[0]) if len(value) == 1 else f"[{', '.join(map(show, value))}]"

        _, *settings = self.to_dict().items()
        return (
            f"{self._distribution}({', '.join(f'{key}={show(value)}' for key, value in settings)})"
        )


def read_priors(given: Any) -> dict[str, Prior]:
    """Turn a user's `priors=` into `Prior` objects."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise NDARError(
            "priors must map names to priors, as in {'alpha': Prior('Normal', sigma=1)}."
        )
    return {name: as_prior(prior, name) for name, prior in given.items()}


def as_prior(given: Any, name: str) -> Prior:
    """Accept a `Prior`, its dictionary, or one of PyMC's unnamed distributions."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Mapping) and "distribution" in given:
        return Prior(**given)
    if hasattr(given, "owner") and (prior := _from_pymc(given)):
        return prior
    raise NDARError(
        f"The prior for {name} is not understood. Write it as Prior('Normal', mu=0, sigma=1) or "
        f"pm.Normal.dist(0, 1), from these families: {', '.join(_FAMILIES)}. For any other, build "
        "a PyMC model around model.pymc_loglikelihood."
    )


def _from_pymc(variable: Any) -> Prior | None:
    """Read a distribution's family and constants, and keep the reading whose density agrees."""
    import pymc as pm
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.op import RandomVariable

    operator: Any = getattr(variable.owner, "op", None)
    families = {name.lower(): name for name in (*_FAMILIES, "TruncatedNormal")}
    families |= {"invgamma": "InverseGamma", "t": "StudentT"}
    label = str(getattr(operator, "name", "")).replace("_", "").lower()
    if label not in families:
        return None
    inputs = operator.dist_params(variable.owner)
    if any(isinstance(getattr(v.owner, "op", None), RandomVariable) for v in ancestors(inputs)):
        return None
    values = [np.squeeze(value.eval(mode="FAST_COMPILE")) for value in inputs]
    family = families[label]
    names = [*_FAMILIES[family.removeprefix("Truncated")][0]]
    names += ["lower", "upper"] if family in ("Uniform", "TruncatedNormal") else []
    values = values[-len(names) :]
    # PyMC keeps some families by their scale, where its own argument is the rate.
    if family in ("Gamma", "Exponential"):
        values[-1] = 1.0 / values[-1]
    prior = Prior(family, **dict(zip(names, values, strict=True)))
    points = prior.quantile(np.array([[0.2], [0.5], [0.9]]))
    theirs = pm.logp(variable, points).eval(mode="FAST_COMPILE")
    return prior if np.allclose(theirs, prior.log_density(points), atol=1e-5) else None
