import json
import pickle

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import ndar_bayes as ndar
from ndar_bayes.equations.prior_reading import as_prior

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
    "Logistic": {"mu": -1, "s": 2},
    "Gumbel": {"mu": -1, "beta": 2},
    "Moyal": {"mu": -1, "sigma": 2},
    "SkewNormal": {"mu": 1, "sigma": 2, "alpha": -3},
    "SkewStudentT": {"a": 3, "b": 5, "mu": 1, "sigma": 2},
    "ExGaussian": {"mu": 1, "sigma": 2, "nu": 3},
    "AsymmetricLaplace": {"b": 3, "kappa": 2, "mu": 1},
    "HalfStudentT": {"nu": 4, "sigma": 2},
    "Weibull": {"alpha": 2, "beta": 3},
    "Rice": {"b": 3, "sigma": 2},
    "Wald": {"mu": 2, "lam": 3, "alpha": 0.5},
    "Pareto": {"alpha": 2, "m": 0.1},
    "Kumaraswamy": {"a": 2, "b": 3},
    "LogitNormal": {"mu": -1, "sigma": 2},
    "Triangular": {"lower": -1, "c": 0.5, "upper": 3},
    "VonMises": {"mu": 2, "kappa": 3},
    "Interpolated": {"x_points": np.array([0, 0.25, 1]), "pdf_points": np.array([0, 2.0, 0])},
}
NEWER = not pm.__version__.startswith("5.")


class ExtrasPrior:
    """What the package reads of pymc-extras' Prior, whose releases pin PyMC."""

    def __init__(self, distribution, transform=None, **parameters):
        self.distribution, self.transform, self.parameters = distribution, transform, parameters

    def create_variable(self, name):
        raise AssertionError("Reading a prior must not touch an open model.")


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
    assert ndar.Prior(**json.loads(json.dumps(prior.to_dict()))) == prior
    assert pickle.loads(pickle.dumps(prior)) == prior
    mass = integrate.quad(lambda x: np.exp(prior.log_density(np.array(x))), points[0], points[2])[0]
    assert mass == pytest.approx(0.85, abs=1e-5)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("family", ["Weibull", "StudentT", "HalfStudentT", "SkewNormal", "Uniform"])
def test_a_truncated_family_is_the_same_in_the_pymc_model(model, family):
    whole = getattr(pm, family).dist(**FAMILIES[family])
    chosen = model.replace(priors={"psi": pm.Truncated.dist(whole, lower=0.1, upper=0.9)})
    graph, points = chosen.pymc_model(), np.linspace(0.1, 0.9, 401)[:, None]
    expected = np.exp(pm.logp(whole, points[:, 0]).eval())
    expected = np.log(expected / integrate.simpson(expected, x=points[:, 0]))
    assert_allclose(chosen.priors["psi"].log_density(points)[:, 0], expected, atol=1e-6)
    assert_allclose(pm.logp(graph["psi"], points[200]).eval(), expected[200], atol=1e-6)
    draws = pm.draw(graph["psi"], 20, random_seed=0)
    assert ((draws >= 0.1) & (draws <= 0.9)).all()
    assert np.isfinite(graph.compile_logp()(graph.initial_point()))


def test_pymc_extras_priors_are_read():
    given = ExtrasPrior("Gamma", mu=0.2, sigma=0.1)
    assert repr(as_prior(given, "psi")) == "Gamma(alpha=4, beta=20)"


if NEWER:

    def test_preliz_distributions_are_read():
        import preliz

        for given, expected in [
            (preliz.Normal(1, tau=4), "Normal(mu=1, sigma=0.5)"),
            (preliz.Beta(mu=0.25, nu=8), "Beta(alpha=2, beta=6)"),
            (preliz.HalfStudentT(3, [1, 2]), "HalfStudentT(nu=3, sigma=[1, 2])"),
            (preliz.AsymmetricLaplace(2, 0, 4), "AsymmetricLaplace(b=0.25, kappa=2, mu=0)"),
            (preliz.Truncated(preliz.Gamma(2, 3), 2), "Gamma(alpha=2, beta=3, lower=2)"),
        ]:
            with pm.Model():
                assert repr(as_prior(given, "psi")) == expected
        for given in (preliz.Normal(), preliz.Poisson(3), preliz.Censored(preliz.Normal(0, 1), 0)):
            with pytest.raises(ndar.NDARError, match="not understood"):
                as_prior(given, "psi")


def test_any_family_is_sampled_and_saved(model, tmp_path):
    priors = {
        "alpha": pm.Flat.dist(),
        "beta": pm.Triangular.dist(-0.5, 0.2, -0.1),
        "omega": pm.Weibull.dist(3, 0.4),
        "phi": pm.HalfFlat.dist(),
        "psi": pm.Kumaraswamy.dist(3, 200),
    }
    chosen = model.replace(priors=priors)
    posterior = chosen.sample(random_seed=0, progressbar=False)
    # The reference: draws under wide priors, weighted by the ratio of PyMC's own densities.
    wide = model.sample(5000, random_seed=1, progressbar=False)
    log_weights = sum(
        pm.logp(priors[name], values.to_numpy()).eval(mode="FAST_COMPILE")
        - model.priors[name].log_density(values.to_numpy())
        for name, (_, values) in zip(priors, wide.draws.items(), strict=True)
    )
    weights = special.softmax(log_weights)
    error = posterior.std_err * np.sqrt(3 * np.sum(weights**2) + 1 / 1000)
    assert (np.abs(weights @ wide.draws - posterior.params) < 4 * error).all()
    assert (np.abs(wide.params - posterior.params) > 4 * error).any()
    posterior.save(tmp_path / "posterior.nc")
    assert ndar.load(tmp_path / "posterior.nc").model.priors == chosen.priors
    with pytest.raises(ndar.NDARError, match="no draws"):
        chosen.prior_predictive()
    with pytest.warns(ndar.NDARWarning, match="no prior group"):
        posterior.to_arviz(predictive=False)
    with pytest.raises(ndar.NDARError, match="improper"):
        model.replace(omega="node", priors={"omega_spread": priors["phi"]})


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
        (lambda: {"omega": pm.Poisson.dist(1)}, "not understood"),
        (lambda: {"omega": pm.math.exp(pm.Normal.dist())}, "not understood"),
        (lambda: {"omega": ExtrasPrior("Normal", transform="exp")}, "not understood"),
        (lambda: {"alpha": ExtrasPrior("Normal", mu=ExtrasPrior("Normal"))}, "not understood"),
        (lambda: {"alpha": ndar.Prior("Flat", lower=0)}, "Use Uniform"),
        (lambda: {"alpha": ndar.Prior("Triangular", lower=0, c=2, upper=1)}, "its parameters"),
        (lambda: {"psi": ndar.Prior("Pareto", alpha=1, m=[1, 2])}, "one range"),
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
