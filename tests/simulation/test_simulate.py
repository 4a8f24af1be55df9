import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from tests.reference import DGP1, random_adjacency, run

RING = np.roll(np.eye(5), 1, axis=1)


@given(seed=st.integers(0, 1000), lags=st.lists(st.integers(1, 6), min_size=4, max_size=4))
def test_own_innovations_follow_the_dense_recursion(seed, lags):
    generator = np.random.default_rng(seed)
    adjacency = random_adjacency(7, generator, weighted=True)
    adjacency[3] = 0
    params = DGP1 | {
        f"{name}[{lag}]": 0.15
        for name, lag in zip(("alpha", "beta", "phi", "psi"), lags, strict=True)
    }
    noise = generator.normal(size=(60, 7))
    expected = run(adjacency, params, noise)[10:]
    for errors in (noise, lambda generator, shape: noise):
        assert_allclose(
            ndar.simulate(adjacency, params, 50, errors=errors, burn=10), expected, atol=1e-12
        )


def test_long_panels_carry_their_past_across_chunks():
    noise = np.random.default_rng(0).normal(size=(700, 400))
    network, params = ndar.Network.random(400, 0), DGP1 | {"psi[3]": 0.2}
    found = ndar.simulate(network, params, 700, errors=noise, burn=0)
    assert_allclose(found, run(network.adjacency.toarray(), params, noise), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "law", "correlation"),
    [
        ({}, stats.norm(), 0),
        ({"errors": "t"}, stats.t(5, scale=0.6**0.5), 0),
        ({"errors": "t8", "correlation": 0.3}, stats.t(8, scale=0.75**0.5), 0.3),
        ({"correlation": -0.2}, stats.norm(), -0.2),
        ({"correlation": 0.4 + 0.6 * np.eye(5)}, stats.norm(), 0.4),
    ],
)
def test_innovations_have_their_law(options, law, correlation):
    noise = ndar.simulate(RING, {"omega": 1}, 40_000, random_seed=0, **options)
    assert stats.kstest(noise[2], law.cdf).pvalue > 1e-3
    assert noise[0].corr(noise[3]) == pytest.approx(correlation, abs=5 / 200)


def test_seed_and_labels(model):
    first, again = (
        ndar.simulate(model.network, model.fit().params, 9, random_seed=4) for _ in "ab"
    )
    assert first.equals(again)
    assert first.columns.equals(model.data.columns)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"omega": 1, "psi[1]": 500}, {}, "overflowed.*explosive"),
        ({"psi[1]": 0.1}, {}, "lacks omega"),
        ({"omega": 0}, {}, "omega must be a number above 0"),
        ({"omega": 1, "psi": [-0.1]}, {}, "negative"),
        ({"omega": 1, "theta": 1}, {}, "unknown names: theta"),
        ({"omega": np.nan}, {}, "finite"),
        ({"omega": 1, "nu": 5}, {}, 'errors="t"'),
        ({"omega": 1, "nu": 6}, {"errors": "t5"}, "nu=6"),
        ({"omega": 1}, {"errors": "t2"}, "nu must be a number above 2"),
        ({"omega": 1}, {"correlation": -0.3}, "rho must be"),
        ({"omega": 1}, {"correlation": np.ones((5, 5))}, "positive definite"),
        ({"omega": 1}, {"errors": np.ones((20, 5))}, r"\(520, 5\)"),
    ],
)
def test_refusals(params, options, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.simulate(RING, params, 20, random_seed=0, **options)


def test_slow_explosions_warn():
    with pytest.warns(ndar.NDARWarning, match="explosive"):
        ndar.simulate(RING, {"omega": 1, "beta[1]": 1.1}, 20, random_seed=0)
