import numpy as np
import pytest
from arch import univariate
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import ndar_bayes as ndar
from ndar_bayes.backtesting import garch


def standardised(y, lags):
    design = np.column_stack([np.roll(y, lag) for lag in range(lags + 1)])[lags:, 1:]
    basis = np.linalg.qr(design)[0]
    errors = y[lags:] - basis @ (basis.T @ y[lags:])
    return errors / np.sqrt(np.mean(errors**2)), basis * np.sqrt(len(errors))


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("heavy_tails", [False, True])
@pytest.mark.parametrize("is_asymmetric", [False, True])
def test_the_likelihood_is_archs_and_its_maximum_no_lower(is_asymmetric, heavy_tails, lags):
    for node in ("USD", "JPY", "TRY", "ISK"):
        y, design = standardised(ndar.datasets.ecb().data[node].to_numpy(), lags)
        found = garch.fit_garch(y, design, is_asymmetric, heavy_tails)
        law = univariate.StudentsT() if heavy_tails else univariate.Normal()
        options = {"volatility": univariate.GARCH(o=int(is_asymmetric)), "distribution": law}
        peer = (
            univariate.LS(y, design, constant=False, rescale=False, **options)
            if lags
            else univariate.ZeroMean(y, rescale=False, **options)
        )
        variance = [found.constant, found.reaction, *[found.leverage] * is_asymmetric, found.memory]
        at_ours = peer.fix([*found.slopes, *variance, *[found.nu] * heavy_tails])
        # With given slopes arch starts the variance from their errors, and not from least squares.
        assert found.loglikelihood == pytest.approx(
            at_ours.loglikelihood, abs=0.1 if lags else 1e-6
        )
        assert found.loglikelihood > peer.fit(disp="off").loglikelihood - 0.01


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_the_gradient_equals_differences(seed, is_asymmetric, heavy_tails):
    generator = np.random.default_rng(seed)
    likelihood = garch._Likelihood(
        *standardised(generator.normal(size=60), 1), is_asymmetric, heavy_tails
    )
    point = generator.uniform(0.05, 0.3, 4 + is_asymmetric + heavy_tails)
    differences = optimize.approx_fprime(point, lambda each: likelihood.loss(each)[0])
    assert_allclose(likelihood.loss(point)[1], differences, rtol=1e-4, atol=1e-5)
