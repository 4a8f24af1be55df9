import numpy as np
import pytest
from scipy import optimize

import ndar_bayes as ndar
from ndar_bayes.qmle import newton
from tests.reference import Dense

pytestmark = pytest.mark.usefixtures("quiet")
RATES = ndar.datasets.ecb()


def with_split(row, node):
    data = RATES.data.iloc[-250:].copy()
    data.iloc[row, data.columns.get_loc(node)] = -69.0
    return data


def best_of_many_starts(data):
    """Maximise the dense model with SciPy, from a grid of starts."""
    dense = Dense(data, ndar.NDAR(data, RATES.network).network.adjacency.toarray(), 1, 1)

    def loss(theta):
        residual, variance = dense.moments(theta)
        ratio = residual**2 / variance
        slopes = [
            -(residual / variance) @ dense.mean,
            0.5 * (1 - ratio) / variance @ dense.variance,
        ]
        return 0.5 * np.sum(np.log(2 * np.pi * variance) + ratio), np.concatenate(slopes)

    bounds = [(None, None)] * 2 + [(1e-6, None), (0, None), (0, None)]
    return -min(
        optimize.minimize(loss, [0, 0, omega, phi, psi], jac=True, bounds=bounds).fun
        for omega in (0.1, 1)
        for phi in (0, 0.1, 5)
        for psi in (0, 0.1, 10)
    )


@pytest.mark.parametrize(
    ("row", "node"), [(237, "MYR"), *zip(range(20, 230, 30), RATES.data.columns[::3], strict=False)]
)
def test_one_split_does_not_hide_the_highest_peak(row, node):
    data = with_split(row, node)
    fit = ndar.NDAR(data, RATES.network).fit()
    assert fit.converged
    assert fit.loglikelihood > best_of_many_starts(data) - 1e-3


def test_map_and_the_order_grid_find_it_too():
    data = with_split(237, "MYR")
    model, best = ndar.NDAR(data, RATES.network), best_of_many_starts(data)
    assert model.fit(method="map").loglikelihood == pytest.approx(best, abs=0.01)
    grid = ndar.select_order(data, RATES.network, 1).table
    assert grid.loc[(1, 1), "loglikelihood"] == pytest.approx(best, abs=0.01)


def test_clean_data_is_climbed_once(monkeypatch):
    climbs, maximise = [], newton.maximise
    monkeypatch.setattr(newton, "maximise", lambda *given: climbs.append(1) or maximise(*given))
    ndar.NDAR(RATES.data, RATES.network, 1, 3).fit()
    assert len(climbs) == 1


def test_the_posterior_is_on_the_highest_peak():
    data = with_split(237, "MYR")
    flat = {"psi": ndar.Prior("HalfNormal", sigma=100)}
    posterior = ndar.NDAR(data, RATES.network, priors=flat).sample(200, random_seed=0)
    assert posterior.apply(data).loglikelihood > best_of_many_starts(data) - 3
    # A tight prior makes the lower peak of the likelihood the higher one of the posterior.
    tight = {"psi": ndar.Prior("HalfNormal", sigma=0.01)}
    posterior = ndar.NDAR(data, RATES.network, priors=tight).sample(200, random_seed=0)
    assert posterior.params["psi[1]"] < 0.06
