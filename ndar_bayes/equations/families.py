"""PyMC's continuous families, each with a SciPy equivalent, so that priors need no PyMC."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ndar_bayes.support.arrays import Array

REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


class Family(NamedTuple):
    """One family, under PyMC's names.

    Attributes
    ----------
    parameters : dict
        With any defaults, in the order of the inputs of PyMC's operator. `lower` and `upper` are here
        if they are the family's own ends.
    twin : function
        From the parameters to the name of SciPy's family, or an object like one, and its arguments.
        None for a flat prior.
    support : (float, float), or a function of the parameters
    signed : tuple of str
        The parameters that need not be positive.
    """

    parameters: dict[str, float | None]
    twin: Callable[..., tuple[Any, ...]] | None
    support: tuple[float, float] | Callable[..., tuple[Any, Any]] = REAL
    signed: tuple[str, ...] = ()


class _Tabulated:
    """A density on an interval, whose distribution function is summed on a fine grid."""

    def __init__(self, density: Callable[[Array], Array], points: Array) -> None:
        self._density = density
        self._grid = np.union1d(points, np.linspace(points[0], points[-1], 4001))
        heights = density(self._grid)
        masses = np.append(0.0, np.cumsum(np.diff(self._grid) * (heights[1:] + heights[:-1]) / 2.0))
        self._total, self._below = masses[-1], masses / masses[-1]

    def logpdf(self, x: Array) -> Array:
        return np.log(self._density(x) / self._total)

    def cdf(self, x: Array) -> Array:
        return np.interp(x, self._grid, self._below)

    def sf(self, x: Array) -> Array:
        return 1.0 - self.cdf(x)

    def ppf(self, probability: Array) -> Array:
        return np.interp(probability, self._below, self._grid)


class _Kumaraswamy:
    def logpdf(self, x: Array, a: Array, b: Array) -> Array:
        return np.log(a * b) + special.xlogy(a - 1.0, x) + special.xlog1py(b - 1.0, -(x**a))

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return 1.0 - self.sf(x, a, b)

    def sf(self, x: Array, a: Array, b: Array) -> Array:
        return (1.0 - x**a) ** b

    def ppf(self, probability: Array, a: Array, b: Array) -> Array:
        return (1.0 - (1.0 - probability) ** (1.0 / b)) ** (1.0 / a)


def _interpolated(x_points: Array, pdf_points: Array) -> tuple[Any]:
    if not (np.diff(x_points) > 0).all() or (pdf_points < 0).any():
        raise ValueError("x_points must rise, and pdf_points must not be negative")
    return (_Tabulated(lambda x: np.interp(x, x_points, pdf_points), x_points),)


def _von_mises(mu: Array, kappa: Array) -> tuple[Any]:
    centre, concentration = mu.item(), kappa.item()
    ends = np.array([-math.pi, math.pi])
    return (_Tabulated(lambda x: np.exp(concentration * (np.cos(x - centre) - 1.0)), ends),)


def _required(*names: str) -> dict[str, float | None]:
    return dict.fromkeys(names)


_STANDARD: dict[str, float | None] = {"mu": 0.0, "sigma": 1.0}
_SHAPES = _required("alpha", "beta")
_MU, _ENDS = ("mu",), ("lower", "c", "upper")

FAMILIES = {
    "Normal": Family(_STANDARD, lambda mu, sigma: ("norm", mu, sigma), REAL, _MU),
    "StudentT": Family(
        {"nu": None, **_STANDARD}, lambda nu, mu, sigma: ("t", nu, mu, sigma), REAL, _MU
    ),
    "Laplace": Family({"mu": 0.0, "b": None}, lambda mu, b: ("laplace", mu, b), REAL, _MU),
    "Cauchy": Family(
        {"alpha": 0.0, "beta": None}, lambda alpha, beta: ("cauchy", alpha, beta), REAL, ("alpha",)
    ),
    "Logistic": Family({"mu": 0.0, "s": 1.0}, lambda mu, s: ("logistic", mu, s), REAL, _MU),
    "Gumbel": Family(_required("mu", "beta"), lambda mu, beta: ("gumbel_r", mu, beta), REAL, _MU),
    "Moyal": Family(_STANDARD, lambda mu, sigma: ("moyal", mu, sigma), REAL, _MU),
    "SkewNormal": Family(
        {**_STANDARD, "alpha": 1.0},
        lambda mu, sigma, alpha: ("skewnorm", alpha, mu, sigma),
        REAL,
        ("mu", "alpha"),
    ),
    "SkewStudentT": Family(
        {**_required("a", "b"), **_STANDARD},
        lambda a, b, mu, sigma: ("jf_skew_t", a, b, mu, sigma),
        REAL,
        _MU,
    ),
    "ExGaussian": Family(
        {**_STANDARD, "nu": None},
        lambda mu, sigma, nu: ("exponnorm", nu / sigma, mu, sigma),
        REAL,
        _MU,
    ),
    "AsymmetricLaplace": Family(
        _required("b", "kappa", "mu"),
        lambda b, kappa, mu: ("laplace_asymmetric", kappa, mu, 1.0 / b),
        REAL,
        _MU,
    ),
    "HalfNormal": Family({"sigma": 1.0}, lambda sigma: ("halfnorm", 0.0, sigma), POSITIVE),
    "HalfCauchy": Family({"beta": None}, lambda beta: ("halfcauchy", 0.0, beta), POSITIVE),
    "HalfStudentT": Family(
        {"nu": None, "sigma": 1.0}, lambda nu, sigma: ("t", nu, 0.0, sigma), POSITIVE
    ),
    "Exponential": Family({"lam": None}, lambda lam: ("expon", 0.0, 1.0 / lam), POSITIVE),
    "LogNormal": Family(
        _STANDARD, lambda mu, sigma: ("lognorm", sigma, 0.0, np.exp(mu)), POSITIVE, _MU
    ),
    "Gamma": Family(_SHAPES, lambda alpha, beta: ("gamma", alpha, 0.0, 1.0 / beta), POSITIVE),
    "InverseGamma": Family(_SHAPES, lambda alpha, beta: ("invgamma", alpha, 0.0, beta), POSITIVE),
    "ChiSquared": Family({"nu": None}, lambda nu: ("chi2", nu), POSITIVE),
    "Weibull": Family(_SHAPES, lambda alpha, beta: ("weibull_min", alpha, 0.0, beta), POSITIVE),
    "Rice": Family(
        {"b": None, "sigma": 1.0}, lambda b, sigma: ("rice", b, 0.0, sigma), POSITIVE, ("b",)
    ),
    "Wald": Family(
        {"mu": None, "lam": 1.0, "alpha": 0.0},
        lambda mu, lam, alpha: ("invgauss", mu / lam, alpha, lam),
        lambda mu, lam, alpha: (alpha, math.inf),
        ("alpha",),
    ),
    "Pareto": Family(
        _required("alpha", "m"),
        lambda alpha, m: ("pareto", alpha, 0.0, m),
        lambda alpha, m: (m, math.inf),
    ),
    "Beta": Family(_SHAPES, lambda alpha, beta: ("beta", alpha, beta), UNIT),
    "Kumaraswamy": Family(_required("a", "b"), lambda a, b: (_Kumaraswamy(), a, b), UNIT),
    "LogitNormal": Family(
        _STANDARD, lambda mu, sigma: ("johnsonsb", -mu / sigma, 1.0 / sigma), UNIT, _MU
    ),
    "Uniform": Family(
        _required("lower", "upper"),
        lambda lower, upper: ("uniform", lower, upper - lower),
        lambda lower, upper: (lower, upper),
        _ENDS,
    ),
    "Triangular": Family(
        _required(*_ENDS),
        lambda lower, c, upper: ("triang", (c - lower) / (upper - lower), lower, upper - lower),
        lambda lower, c, upper: (lower, upper),
        _ENDS,
    ),
    "VonMises": Family({"mu": 0.0, "kappa": 1.0}, _von_mises, (-math.pi, math.pi), _MU),
    "Interpolated": Family(
        _required("x_points", "pdf_points"),
        _interpolated,
        lambda x_points, pdf_points: (x_points[0], x_points[-1]),
        ("x_points", "pdf_points"),
    ),
    "Flat": Family({}, None),
    "HalfFlat": Family({}, None, POSITIVE),
}
