"""The proposal where many collinear terms lie on the boundary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes.proposal.expectation_propagation import Sites, fit_sites, sequential_law

COVARIANCE = np.array([[1.0, -0.8, 0.3], [-0.8, 1.0, -0.5], [0.3, -0.5, 2.0]])


def positive(mean, deviation):
    return stats.truncnorm.stats(-mean / deviation, np.inf, mean, deviation)


def test_the_sites_give_the_mean_of_the_draws_that_are_within_the_limits():
    centre = np.array([0.5, -0.5, 1.0])
    draws = np.random.default_rng(0).multivariate_normal(centre, COVARIANCE, 400_000)
    kept = draws[(draws[:, :2] > 0).all(axis=1)]
    mean = fit_sites(centre, COVARIANCE, {0: positive, 1: positive})[1]
    # Expectation propagation is approximate: 2% of a standard deviation is allowed beside the noise.
    assert np.max(np.abs(mean - kept.mean(axis=0)) / kept.std(axis=0)) < 0.02 + 4 / len(kept) ** 0.5


def test_the_first_coordinate_is_drawn_under_all_sites_but_its_own():
    precisions, natural_means = np.array([9.0, 2.0, 0.5]), np.array([7.0, 1.0, -1.0])
    shift, factor = sequential_law(COVARIANCE, Sites(precisions, natural_means), np.arange(3))
    joint = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.diag(precisions * [0, 1, 1]))
    assert_allclose([shift[0], factor[0, 0] ** 2], [joint[0, 1:] @ natural_means[1:], joint[0, 0]])
    shift, factor = sequential_law(COVARIANCE, Sites(np.zeros(3), np.zeros(3)), np.arange(3))
    assert_allclose(factor, np.linalg.cholesky(COVARIANCE))
    assert not shift.any()


@pytest.mark.parametrize("common_shock", [False, True])
def test_the_memory_model_of_real_rates_needs_no_nuts(common_shock):
    rates = ndar.datasets.ecb()
    options = {"memory": True, "leverage": True, "market": True, "common_shock": common_shock}
    model = ndar.NDAR(rates.data, rates.network, errors="t", **options)
    assert model.fit().on_boundary.sum() >= 4
    posterior = model.sample(random_seed=0, progressbar=False)
    assert posterior.sampler == "independence"
    assert not posterior.calibrate().doubts
