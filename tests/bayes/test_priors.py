import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.equations.prior import as_prior

FAMILIES = {
    "Normal": {"mu": 0.3, "sigma": 2},
    "TruncatedNormal": {"mu": 0.3, "sigma": 2, "lower": 0},
    "StudentT": {"nu": 4, "mu": 1, "sigma": 2},
    "Laplace": {"mu": 1, "b": 3},
    "Cauchy": {"alpha": -1, "beta": 3},
    "HalfNormal": {"sigma": 3},
    "HalfCauchy": {"beta": 3},
    "Exponential": {"lam": 4},
    "LogNormal": {"mu": -1, "sigma": 2},
    "Gamma": {"alpha": 2, "beta": 4},
    "InverseGamma": {"alpha": 2, "beta": 4},
    "Beta": {"alpha": 2, "beta": 4},
    "Uniform": {"lower": -1, "upper": 3},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_prior_means_what_it_means_in_pymc(family):
    prior, theirs = (
        ndar.Prior(family, **FAMILIES[family]),
        getattr(pm, family).dist(**FAMILIES[family]),
    )
    points = prior.quantile(np.array([0.1, 0.6, 0.95]))
    assert_allclose(
        prior.log_density(points), pm.logp(theirs, points).eval(mode="FAST_COMPILE"), atol=1e-6
    )
    assert repr(as_prior(theirs, "alpha")) == repr(prior)
    assert ndar.Prior(**prior.to_dict()) == prior


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: {"psi": ndar.Prior("Normal")}, "lower=0"),
        (lambda: {"gamma": ndar.Prior("Normal")}, "lacks"),
        (lambda: {"alpha": ndar.Prior("Normal", sigma=[1, 2])}, "shape"),
        (lambda: {"alpha": ndar.Prior("Normal", sd=1)}, "takes mu, sigma"),
        (lambda: {"alpha": ndar.Prior("Normal", sigma=-1)}, "positive"),
        (lambda: {"alpha": ndar.Prior("Uniform", lower=0)}, "range"),
        (lambda: {"alpha": ndar.Prior("Normal", lower=50)}, "no probability"),
        (lambda: {"alpha": ndar.Prior("Wishart")}, "one of"),
        (lambda: {"alpha": 0.5}, "not understood"),
        (lambda: {"alpha": pm.Normal.dist(pm.Normal.dist())}, "not understood"),
        (lambda: {"omega": pm.Weibull.dist(1, 1)}, "not understood"),
    ],
)
def test_bad_priors(simulated, priors, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(*simulated, priors=priors())


def test_printing_shows_equations_and_priors(model):
    printed = str(model.replace(priors={"psi": pm.Beta.dist(2, 5)}))
    assert "y[t] = alpha[1] Wy[t-1] + beta[1] y[t-1] + sqrt(h[t]) eta[t]" in printed
    assert "h[t] = omega + phi[1] W(y^2)[t-1] + psi[1] y^2[t-1]" in printed
    assert "Beta(alpha=2, beta=5)" in printed
    assert "HalfNormal(sigma=0.4)" in printed
