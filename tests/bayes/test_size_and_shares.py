import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.size_and_shares import PivotedShares, SizeAndShares
from tests.agreement import assert_same_posterior, flatten
from tests.reference import jacobian, panel

ANCHOR, MEMBERS = np.array([-0.2, 0.5, 0.01, 0.3, 1.2]), np.array([0, 1, 1, 1, 0], bool)
ROOT = np.random.default_rng(0).normal(size=(5, 5))
PRECISION, GRADIENT = ROOT @ ROOT.T + np.eye(5), np.array([0.3, 1.0, -9.0, 0.5, -0.4])
SHARES = PivotedShares(SizeAndShares.around(ANCHOR, MEMBERS, PRECISION, 1), 1)


def test_its_jacobian_is_that_of_its_map():
    points = np.array([[0.1, 0.0, 0.2, 0.1, 1.0], [0.4, 0.7, 0.05, 0.4, -1.0]])
    slopes = [jacobian(lambda point: SHARES.to_points(point)[0], each, 1e-6) for each in points]
    assert np.diff(SHARES.to_points(points)[1]) == pytest.approx(
        np.diff(np.linalg.slogdet(slopes)[1])
    )


def test_its_expansion_is_that_of_the_density_in_its_coordinates():
    def density(coordinates):
        point, log_jacobian = SHARES.to_points(coordinates)
        step = point - ANCHOR
        return np.array(GRADIENT @ step - step @ PRECISION @ step / 2 + log_jacobian)

    origin, gradient, curvature = SHARES.expand(GRADIENT, PRECISION)
    assert_allclose(SHARES.to_points(origin)[0], ANCHOR)
    assert_allclose(gradient, jacobian(density, origin, 1e-5), atol=1e-6)
    second = jacobian(lambda point: jacobian(density, point, 1e-4), origin, 1e-4)
    assert_allclose(curvature, -second, rtol=1e-4, atol=1e-4)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "options",
    [
        {"memory": True, "leverage": True, "market": True},
        {"p": 3, "q": 5, "errors": "t", "common_shock": True},
    ],
)
def test_real_markets_keep_the_fast_sampler(real, options):
    posterior = ndar.NDAR(*real("ashares")[:2], **options).sample(500, random_seed=0)
    assert posterior.sampler == "independence"
    assert posterior.summary().table["ess_bulk"].min() > 800


def test_thinning_leaves_the_posterior_as_it_is(monkeypatch):
    model = ndar.NDAR(*panel(10, 400, nu=6, rho=0.3), errors="t", common_shock=True)
    plain = model.sample(2000, random_seed=0)
    monkeypatch.setattr(independence, "_WANTED_EFFICIENCY", 1.5)
    thinned = model.sample(random_seed=1)
    assert plain.sampler == thinned.sampler == "independence"
    assert_same_posterior(flatten(plain.idata), flatten(thinned.idata))
    moved = [float(each.idata["sample_stats"]["accepted"].mean()) for each in (plain, thinned)]
    assert moved[0] < 0.9 < moved[1]
