from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import ndar_bayes as ndar
from ndar_bayes.bayes import sampling
from ndar_bayes.bayes.gibbs import prior_tables, sampler, start, warm_up
from ndar_bayes.support.compatibility import as_datatree
from tests.agreement import assert_same_posterior, largest_gap
from tests.calibration import p_values, ranks
from tests.plain_hierarchy import in_order, plain_model

# The panels are small, and fits of them warn.
pytestmark = pytest.mark.usefixtures("quiet")

NODES = 6
NETWORK = ndar.Network.random(NODES, 0)
FIXED_OMEGA = {"omega": ndar.Prior("Uniform", lower=0.99999, upper=1.00001)}
# For each variable: a model in which it alone is unknown, its centre's prior and its spread's.
ALONE = {
    "beta": (
        {"q": 0, "mean_order": (0, 1), "varying": ["beta"]},
        ndar.Prior("StudentT", nu=3, sigma=0.2, lower=-1, upper=1),
        ndar.Prior("HalfCauchy", beta=0.1, upper=1),
    ),
    "psi": (
        {"q": 1, "mean_order": (0, 0), "varying": ["psi"]},
        ndar.Prior("Exponential", lam=5, upper=1),
        ndar.Prior("HalfNormal", sigma=0.2, upper=1),
    ),
    "omega": (
        {"q": 0, "omega": "node"},
        ndar.Prior("Gamma", alpha=3, beta=3, upper=3),
        ndar.Prior("LogNormal", mu=-1, sigma=0.7, upper=2),
    ),
}


def panel(periods, seed=0, beta=0.2, omega=1.0, psi=0.15):
    """Simulate nodes with coefficients of their own, which are linked through alpha = 0.1 alone."""
    y = np.random.default_rng(seed).normal(size=(periods, NODES))
    for t in range(1, periods):
        mean = 0.1 * NETWORK.weights @ y[t - 1] + beta * y[t - 1]
        y[t] = mean + np.sqrt(omega + psi * y[t - 1] ** 2) * y[t]
    return y


def exact_moments(name, y, centre_prior, spread_prior):
    """Return the posterior's first two moments of the first node's value, the centre and the spread."""
    # The midpoint rule over the quantiles of each prior, so that no spread is too small for the grid.
    levels = [(np.arange(count) + 0.5) / count for count in (200, 100, 200)]
    centre = centre_prior.quantile(levels[0])[:, None, None]
    spread = spread_prior.quantile(levels[1])[:, None]
    kept = special.ndtr(centre / spread) if name == "psi" else 1.0
    deviation = -spread * special.ndtri(kept * levels[2])
    value = centre * np.exp(deviation) if name == "omega" else centre + deviation

    grid = np.unique(np.quantile(value, np.linspace(0, 1, 2000)))[:, None, None]
    if name == "omega":
        densities = stats.norm.logpdf(y, 0, np.sqrt(grid))
    elif name == "psi":
        densities = stats.norm.logpdf(y[1:], 0, np.sqrt(1 + grid * y[:-1] ** 2))
    else:
        densities = stats.norm.logpdf(y[1:], grid * y[:-1], 1)
    likelihoods = special.softmax(densities.sum(axis=1), axis=0).T
    weights = np.interp(value, grid.ravel(), likelihoods[0])
    for other in likelihoods[1:]:
        weights *= np.interp(value, grid.ravel(), other).mean(axis=2, keepdims=True)
    weights /= weights.sum()
    return [[np.sum(weights * each**power) for each in (value, centre, spread)] for power in (1, 2)]


@pytest.mark.parametrize("force", ["surrogate", "exact"])
@pytest.mark.parametrize("name", ALONE)
def test_the_posterior_is_that_of_quadrature(name, force, monkeypatch):
    monkeypatch.setattr(warm_up, "_MOST_REJECTED", {"surrogate": 1.0, "exact": -1.0}[force])
    # So few periods leave the likelihood far from its surrogate.
    options, centre, spread = ALONE[name]
    y = panel(25, omega=np.geomspace(0.5, 2, NODES) if name == "omega" else 1.0)
    priors = FIXED_OMEGA | {name: centre, f"{name}_spread": spread}
    posterior = ndar.NDAR(y, None, 0, priors=priors, **options).sample(5000, random_seed=0)
    assert posterior.sampler == "gibbs"
    chains, priors = posterior.estimate.chains, posterior.estimate.priors
    first = priors.blocks[name].start
    draws = np.array([chains.thetas[..., first] * priors.units[first], *chains.values[-2:]])
    for power, expected in enumerate(exact_moments(name, y, centre, spread), 1):
        errors = array_stats.mcse(draws**power, method="mean")
        assert np.abs((np.mean(draws**power, axis=(1, 2)) - expected) / errors).max() < 4.5


@pytest.fixture(scope="module")
def varying():
    y = panel(300, beta=np.linspace(-0.1, 0.5, NODES), psi=np.linspace(0.0, 0.3, NODES))
    y[np.random.default_rng(1).random(y.shape) < 0.02] = np.nan
    return ndar.NDAR(y, NETWORK, varying="all", errors="t")


@pytest.fixture(scope="module")
def levels():
    y = panel(300, beta=np.linspace(0.4, 0.8, NODES), psi=0.0) + np.linspace(20, 80, NODES)
    return ndar.NDAR(y, None, 0, 1, levels=True, varying="mean")


def test_the_seed_fixes_the_draws_and_cores_do_not_matter(varying):
    first, again, other = (
        varying.sample(101, cores=cores, random_seed=seed)
        for cores, seed in ((1, 0), (2, 0), (1, 1))
    )
    assert first.draws.shape == (404, len(varying.param_names))
    assert_array_equal(first.draws, again.draws)
    assert not np.isin(first.draws, other.draws).any()


def test_the_units_of_the_data_change_only_those_of_the_draws(levels):
    first = levels.sample(random_seed=0).estimate
    scaled = ndar.NDAR(100 * levels.data, None, 0, 1, levels=True, varying="mean")
    second = scaled.sample(random_seed=1).estimate.chains
    units = [100.0 if "intercept" in name else 1.0 for name in first.priors.hyper_names]
    assert_same_posterior(first.chains.values, replace(second, hyper=second.hyper / units).values)


def test_the_nodes_levels_do_not_move_their_slopes(levels):
    centred = ndar.NDAR(levels.data - levels.data.mean(), None, 0, 1, levels=True, varying="mean")
    # A prior this wide leaves the intercepts free, wherever the levels are.
    wide = {"intercept_spread": ndar.Prior("Uniform", lower=99, upper=101)}
    far, near = (
        each.sample(random_seed=0).idata["posterior"]
        for each in (levels, centred.replace(priors=wide))
    )
    names = "beta", "beta_centre", "beta_spread"
    slopes = [
        np.dstack([each[name].to_numpy().reshape(4, 1000, -1) for name in names])
        for each in (far, near)
    ]
    assert_same_posterior(*(np.moveaxis(each, 2, 0) for each in slopes))


def test_prior_draws_centre_the_intercepts(levels):
    priors = levels._priors
    thetas, hyper = priors.draw_jointly(2000, np.random.default_rng(0))
    intercepts, slopes = np.split((thetas * priors.units)[:, : 2 * NODES], 2, axis=1)
    centred = intercepts + slopes * levels.data.iloc[1:-1].mean().to_numpy()
    standardised = (centred - hyper[:, :1]) / hyper[:, 1:2]
    assert stats.kstest(standardised.ravel(), stats.norm.cdf).pvalue > 1e-3


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("case", ["varying", "levels"])
def test_the_log_density_is_that_of_the_pymc_model(case, request):
    from ndar_bayes.bayes.backend.pymc_model import log_prior

    model = request.getfixturevalue(case)
    chains = model.sample(10, chains=1, random_seed=0).estimate.chains
    prior, _ = log_prior(model.problem, model._priors, chains.thetas[0], chains.hyper[0])
    assert_allclose(chains.statistics["lp"][0], chains.by_period[0].sum(axis=1) + prior)
    assert not chains.statistics["diverging"].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    [
        {"beta": ndar.Prior("Normal", mu=-0.5, sigma=0.001)},
        {"psi_spread": ndar.Prior("Uniform", lower=0.599, upper=0.601)},
        {"beta_spread": ndar.Prior("HalfNormal", sigma=1e-6)},
        {
            "phi": ndar.Prior("Gamma", alpha=0.3, beta=3),
            "nu": ndar.Prior("Uniform", lower=3, upper=5),
        },
    ],
    ids=str,
)
def test_priors_that_are_narrow_or_far_from_the_fit_are_sampled(varying, priors):
    posterior = varying.replace(priors=priors).sample(random_seed=0)
    assert posterior.sampler == "gibbs"
    assert not posterior.estimate.sampler_doubts


def test_chains_that_mix_slowly_are_thinned(varying, monkeypatch):
    def smallest_size():
        return (
            varying.sample(100, chains=2, tune=1, random_seed=0)
            .estimate.chains.health["ess_bulk"]
            .min()
        )

    monkeypatch.setattr(start, "_FIRST_STEP", 0.01)
    thinned = smallest_size()
    monkeypatch.setattr(sampler, "_MOST_THINNING", 1)
    assert thinned > 2 * smallest_size()


def test_what_gibbs_cannot_sample_goes_to_nuts(varying, monkeypatch):
    def stop(*arguments):
        raise RuntimeError("NUTS")

    monkeypatch.setattr(sampling, "_by_nuts", stop)
    for model in (varying.replace(common_shock=True), varying.replace(shrinkage=True)):
        with pytest.raises(RuntimeError, match="NUTS"):
            model.sample()
    # Too few knots for the default prior of nu.
    monkeypatch.setattr(prior_tables, "_AROUND", np.sinh(np.linspace(-19, 19, 21)))
    monkeypatch.setattr(prior_tables, "_FROM_LIMIT", np.array([1e-9]))
    with pytest.raises(RuntimeError, match="NUTS"):
        varying.sample(50)


def test_a_run_that_fails_its_checks_falls_back_or_warns(varying, monkeypatch):
    monkeypatch.setattr("ndar_bayes.bayes.chains.LOWEST_ESS", 10**6)
    monkeypatch.setattr(sampler, "_MOST_THINNING", 2)
    assert "effective sample size" in [each.kind for each in varying.sample(500).doubts]
    monkeypatch.setattr(sampling, "_by_nuts", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        varying.replace(varying=False, omega="node").sample(500)


def test_a_saved_posterior_needs_the_format_that_knows_its_sampler(tmp_path):
    import xarray

    posterior = ndar.NDAR(panel(100), NETWORK, omega="node").sample(50, random_seed=0)
    posterior.save(tmp_path / "pooled.nc")
    assert "Gibbs" in str(ndar.load(tmp_path / "pooled.nc"))
    with xarray.open_dataset(tmp_path / "pooled.nc", engine="h5netcdf") as saved:
        assert saved.attrs["ndar_bayes_format"] == 4


def by_pymc(pymc_model, draws):
    import pymc as pm

    options = {"target_accept": 0.95, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, tune=500, chains=2, cores=1, random_seed=0, model=pymc_model, **options)


@pytest.mark.slow
def test_it_agrees_with_a_hierarchy_in_plain_pymc(varying):
    # The true spreads of alpha, phi and omega are zero.
    theirs = in_order(varying, by_pymc(plain_model(varying), 1500))
    run = varying.sample(2000, random_seed=0).estimate
    ours = replace(run.chains, thetas=run.chains.thetas * run.priors.units).values
    # 164 comparisons: 4.8 standard errors are passed by chance once in 3,000 runs.
    assert largest_gap(ours, theirs) < 4.8


@pytest.mark.slow
def test_groups_beside_centred_intercepts_agree_with_plain_pymc(levels):
    model = levels.replace(groups=["a", "b", "c"] * 2)
    theirs = in_order(model, by_pymc(plain_model(model, ("intercept", "beta")), 1500))
    run = model.sample(2000, random_seed=0).estimate
    ours = replace(run.chains, thetas=run.chains.thetas * run.priors.units).values
    assert largest_gap(ours, theirs) < 4.8


@pytest.mark.slow
def test_the_pymc_model_and_nuts_give_the_same_posterior(levels):
    ours = levels.sample(2000, random_seed=0).estimate.chains.values
    trace = by_pymc(levels.pymc_model(), 1000)
    assert not as_datatree(trace)["sample_stats"]["diverging"].any()
    adopted = levels.posterior_from(trace).estimate
    assert adopted.has_models_priors
    assert_same_posterior(ours, adopted.chains.values)
    by_nuts = levels.sample(chains=2, sampler="nuts", random_seed=0)
    assert_same_posterior(ours, by_nuts.estimate.chains.values)


@pytest.mark.slow
def test_ranks_are_uniform_when_all_coefficients_vary():
    table, samplers = ranks("varying", 60)
    assert set(samplers) == {"gibbs"}
    assert p_values(table).min() > 1e-3 / table.shape[1]
