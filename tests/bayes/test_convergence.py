import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import signal

from ndar_bayes.bayes import convergence


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 101), (3, 10), (1, 203)])
def test_the_diagnostics_are_those_of_arviz(chains, draws):
    noise = np.random.default_rng(0).standard_t(3, (3, 7, chains, draws))
    slopes = [-0.9, -0.3, 0.0, 0.5, 0.9, 0.99, 1.0]
    plain, tied, apart = (
        np.array(
            [signal.lfilter([1], [1, -slope], row) for slope, row in zip(slopes, each, strict=True)]
        )
        for each in noise
    )
    values = np.concatenate([plain, tied.round(), apart + 5 * np.arange(chains)[:, None]])
    halves = values[..., : draws // 2 * 2].reshape(len(values), 2, -1)
    with np.errstate(all="ignore"):
        expected = {
            "ess_bulk": array_stats.ess(values, method="bulk"),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(values if chains > 1 else halves),
        }
    for name, found in convergence.diagnose(values).items():
        assert_allclose(found, expected[name], rtol=1e-8, err_msg=name)
    assert_allclose(
        convergence.effective_size_of_mean(values), array_stats.ess(values, method="mean")
    )


def test_a_constant_or_a_missing_value_has_no_r_hat():
    values = np.random.default_rng(0).normal(size=(3, 2, 50))
    values[0], values[1, 0, 0] = 1.0, np.nan
    assert np.isnan(convergence.diagnose(values)["r_hat"]).tolist() == [True, True, False]
