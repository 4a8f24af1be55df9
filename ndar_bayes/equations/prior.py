"""A prior distribution as plain data, so that it can be printed, saved and written in TOML."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ndar_bayes.equations.families import FAMILIES
from ndar_bayes.errors import NDARError, listing, one_of
from ndar_bayes.support.arrays import Array


class Prior:
    """A prior distribution for one variable, in the data's units.

    Pass it to `NDAR` in `priors=`, under the variable's name. With limits, a family with the density f and
    the distribution function F is truncated::

        prior(x) = f(x) / (F(upper) - F(lower))    for lower <= x <= upper

    Parameters
    ----------
    distribution : str
        PyMC's name for a continuous family, such as "Normal", "HalfStudentT", "Gamma" or "Beta".
    lower, upper : float, optional
        The limits at which the distribution is truncated; by default there are none. Uniform and Triangular
        need both, as the ends of their range.
    **parameters : float or sequence of float
        The family's parameters, by PyMC's names. A sequence gives one value for each lag.

    Attributes
    ----------
    support : (float, float)
        The smallest and largest value that the prior allows.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> prior = ndar.Prior("Normal", mu=0.2, sigma=0.1, lower=0)
    >>> prior
    Normal(mu=0.2, sigma=0.1, lower=0)
    >>> prior.quantile(0.5).round(3).item()
    0.203

    Here the second lag of beta gets a tighter prior than the first.

    >>> priors = {"psi": prior, "beta": ndar.Prior("Normal", sigma=[0.5, 0.1])}
    >>> ecb = ndar.datasets.ecb()
    >>> model = ndar.NDAR(ecb.data, ecb.network, p=1, q=2, priors=priors)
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
        self._distribution: str = one_of(distribution, "A prior's distribution", FAMILIES)
        self._family = FAMILIES[distribution]
        expected, limits = self._family.parameters, {"lower": lower, "upper": upper}
        ends = {side: limits.pop(side) for side in ("lower", "upper") if side in expected}
        if None in ends.values():
            raise NDARError(f"A {distribution} prior needs a finite range. Give lower and upper.")
        given: dict[str, Any] = expected | parameters | ends
        if set(given) != set(expected) or any(value is None for value in given.values()):
            raise NDARError(
                f"A {distribution} prior takes {listing([*expected, *limits], 6)}; "
                f"it was given {listing(parameters) or 'no parameter'}."
            )
        try:
            self._parameters = {name: np.array(value, dtype=float) for name, value in given.items()}
            np.broadcast_shapes(*(value.shape for value in self._parameters.values()))
            self._limits = {
                name: float(limit)
                for name, limit in limits.items()
                if limit is not None and not math.isinf(limit)
            }
            own = self._family.support
            own = own(**self._parameters) if callable(own) else own
            self._ends = [float(np.unique(end).item()) for end in own]
        except (TypeError, ValueError, IndexError) as error:
            raise NDARError(
                f"A {distribution} prior needs numbers of matching length, and one range for all lags."
            ) from error
        self._check()

    def _check(self) -> None:
        for name, value in self._parameters.items():
            signed = name in self._family.signed
            if not np.isfinite(value).all() or not (signed or (value > 0).all()):
                raise NDARError(f"In {self}, {name} must be {'finite' if signed else 'positive'}.")
        lower, upper = self.support
        if not lower < upper:
            raise NDARError(f"{self} leaves no finite range of values. Check lower and upper.")
        if self._limits and self._family.twin is None:
            raise NDARError(f"{self} is flat, and cannot be cut off. Use Uniform.")

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and largest value that the prior allows."""
        lower = max(self._limits.get("lower", -math.inf), self._ends[0])
        upper = min(self._limits.get("upper", math.inf), self._ends[1])
        return lower, upper

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild this prior, as in `Prior(**prior.to_dict())`.

        Returns
        -------
        dict
            The family's name under "distribution", its parameters, and any limits.
        """
        values = {name: value.tolist() for name, value in self._parameters.items()}
        return {"distribution": self._distribution, **values, **self._limits}

    @cached_property
    def _law(self) -> tuple[Any, tuple[Any, ...], Array, Array]:
        """SciPy's family and arguments, and the probability below and within the limits."""
        from scipy import stats

        if self._family.twin is None:
            raise NDARError(f"The prior {self} is flat, so it has no draws. Choose a proper one.")
        try:
            family, *arguments = self._family.twin(**self._parameters)
        except ValueError as error:
            raise NDARError(
                f"{self} is not a valid distribution: {error}. Check its parameters."
            ) from error
        family = getattr(stats, family) if isinstance(family, str) else family
        lower, upper = self.support
        below = family.cdf(lower, *arguments)
        within = np.maximum(
            family.cdf(upper, *arguments) - below,
            family.sf(lower, *arguments) - family.sf(upper, *arguments),
        )
        if not (within > 1e-12).all():
            raise NDARError(
                f"{self} has almost no probability within its limits. Check them and its parameters."
            )
        return family, tuple(arguments), below, within

    def log_density(self, values: Array) -> Array:
        """Evaluate the logarithm of the prior's density, after any truncation.

        Parameters
        ----------
        values : array
            Values of the variable, in the data's units. If the prior differs by lag, the last axis is the
            lag.

        Returns
        -------
        array, in the shape of `values`
            It is minus infinity outside the support. A flat prior gives 0 inside it.
        """
        lower, upper = self.support
        inside = (values >= lower) & (values <= upper)
        if self._family.twin is None:
            return np.where(inside, 0.0, -np.inf)
        family, arguments, _, within = self._law
        with np.errstate(all="ignore"):
            return np.where(inside, family.logpdf(values, *arguments) - np.log(within), -np.inf)

    def quantile(self, probabilities: Array) -> Array:
        """Evaluate the prior's quantile function, after any truncation. A flat prior has none.

        Parameters
        ----------
        probabilities : array
            Numbers between 0 and 1. If the prior differs by lag, the last axis is the lag.

        Returns
        -------
        array, in the shape of `probabilities`
            The quantiles, in the data's units.
        """
        family, arguments, below, within = self._law
        return np.clip(family.ppf(below + within * probabilities, *arguments), *self.support)

    def __reduce__(self) -> tuple[Any, ...]:
        # A family holds functions, which cannot be pickled for a worker.
        return partial(Prior, **self.to_dict()), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if not isinstance(value, list):
                return f"{value:.4g}"
            return show(value[0]) if len(value) == 1 else f"[{listing(map(show, value), 12)}]"

        _, *settings = self.to_dict().items()
        return (
            f"{self._distribution}({', '.join(f'{key}={show(value)}' for key, value in settings)})"
        )


def is_flat(prior: Prior) -> bool:
    """Tell whether a prior is improper, and so has no quantiles and no draws."""
    return FAMILIES[prior.to_dict()["distribution"]].twin is None
