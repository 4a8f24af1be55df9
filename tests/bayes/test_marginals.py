import numpy as np
import pytest
from scipy import stats

import ndar_bayes as ndar
from tests.agreement import assert_same_posterior, flatten
from tests.reference import STRONG, Dense, panel


def share_near_zero(data, network, slot, law, limit):
    """Integrate over the prior's quantiles, with the other parameters at their conditional mode."""
    fit, dense = ndar.NDAR(data, network).fit(cov_type="classic"), Dense(data, network, 1, 1)
    estimate, covariance = fit.params.to_numpy(), fit.param_cov.to_numpy()
    far = np.linspace(limit, estimate[slot] + 6 * covariance[slot, slot] ** 0.5, 200)
    near = np.geomspace(1e-12, limit, 200)
    edges = np.unique([*-near, 0, *near, *far])
    edges = edges[edges >= law.support()[0]]
    values = (edges[1:] + edges[:-1]) / 2
    thetas = estimate + np.outer(values - estimate[slot], covariance[slot] / covariance[slot, slot])
    heights = np.array([dense.by_cell(theta).sum() for theta in thetas])
    masses = np.diff(law.cdf(edges)) * np.exp(heights - heights.max())
    return masses[np.abs(values) < limit].sum() / masses.sum()


SPIKES = {
    "inside": (0, 0.095, 3, ndar.Prior("Cauchy", beta=1e-6), stats.cauchy(scale=1e-6)),
    "at a limit": (3, 0.02, 0, ndar.Prior("Gamma", alpha=0.2, beta=1), stats.gamma(0.2)),
}


@pytest.mark.parametrize("case", SPIKES)
def test_a_spike_in_a_prior_gets_its_share(case):
    slot, truth, seed, prior, law = SPIKES[case]
    name = list(STRONG)[slot]
    data, network = panel(20, 300, seed=seed, params=STRONG | {name: truth})
    expected = share_near_zero(data, network, slot, law, 1e-3)
    assert 0.05 < expected < 0.95
    posterior = ndar.NDAR(data, network, priors={name[:-3]: prior}).sample(random_seed=0)
    assert posterior.sampler == "independence"
    found = np.mean(posterior.draws[name].abs() < 1e-3)
    # Beside Monte Carlo error, the reference leaves out the other priors.
    assert found == pytest.approx(expected, abs=4 * 0.5 / 3000**0.5 + 0.02)
    calibrated = posterior.calibrate("classic")
    assert np.mean(calibrated.draws[name].abs() < 1e-3) == pytest.approx(expected, abs=0.1)


def test_nuts_warns_when_it_misses_a_spike():
    _, truth, seed, prior, _ = SPIKES["inside"]
    model = ndar.NDAR(
        *panel(20, 300, seed=seed, params=STRONG | {"alpha[1]": truth}), priors={"alpha": prior}
    )
    with pytest.warns(ndar.NDARWarning) as caught:
        # One chain stays on its side of the spike. Several might split, which R-hat shows.
        model.sample(1000, chains=1, sampler="nuts", random_seed=0)
    assert any("alpha[1] has a spike" in str(each.message) for each in caught)


def test_several_rough_priors_at_once():
    priors = {"psi": ndar.Prior("Laplace", mu=0.05, b=0.01, lower=0)}
    params = STRONG | {"psi[1]": 0.06, "psi[2]": 0.04}
    model = ndar.NDAR(*panel(12, 300, params=params), 1, 2, priors=priors)
    fast, nuts = (model.sample(2000, sampler=name, random_seed=0) for name in ("auto", "nuts"))
    assert fast.sampler == "independence"
    assert_same_posterior(flatten(fast.idata), flatten(nuts.idata))
