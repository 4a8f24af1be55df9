import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import ndar_bayes as ndar
from ndar_bayes.comparison import candidates
from ndar_bayes.qmle import newton, peaks
from ndar_bayes.qmle.covariance import COV_TYPES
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


def test_threads_leave_the_peaks_unchanged(monkeypatch):
    def heights():
        optimum = ndar.NDAR(with_split(237, "MYR"), RATES.network).problem.maximum.optimum
        return [peak.value for peak in (optimum, *optimum.lower_peaks)]

    alone = heights()
    monkeypatch.setattr("ndar_bayes.likelihood.likelihood.PARALLEL_CELLS", 0)
    assert len(alone) > 1
    assert heights() == alone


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


@pytest.fixture(scope="module")
def two_peaks():
    """A model whose highest peak has phi at 0, and the other peak, found by SciPy."""
    data = RATES.data.iloc[-250:].copy()
    data.iloc[132, 5] = -30.0
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        model = ndar.NDAR(data, RATES.network, errors="t")
        fit = model.fit()

    def loss(params):
        return -model.problem.likelihood.loglikelihood(params / model.problem.likelihood.units)

    start = fit.params.mask(fit.params.index == "phi[1]", 0.06)
    other = optimize.minimize(loss, start, method="Nelder-Mead")
    assert fit.params["phi[1]"] == 0
    assert 1 < fit.loglikelihood + other.fun < 2
    return model, pd.Series(other.x, fit.params.index)


def test_a_fits_intervals_span_a_second_peak(two_peaks, tmp_path):
    model, other = two_peaks
    model.fit().save(tmp_path / "fit.nc")
    for fit in (*(model.fit(cov_type=each) for each in COV_TYPES), ndar.load(tmp_path / "fit.nc")):
        ends = fit.conf_int()
        assert other.between(ends["lower"], ends["upper"]).all()
        assert other["phi[1]"] < 1.96 * fit.variance_sources.loc["network", "std_err"]


def test_a_calibrated_posterior_keeps_a_second_peak(two_peaks):
    model, other = two_peaks
    ends = model.sample(300, random_seed=0).calibrate().conf_int()
    assert ends.loc["phi[1]", "lower"] < 0.01 < other["phi[1]"] < ends.loc["phi[1]", "upper"]


def test_a_term_that_is_zero_at_a_second_peak_is_not_significant():
    data = RATES.data.iloc[-250:].copy()
    data.iloc[93, 2] = -20.0
    fit = ndar.NDAR(data, RATES.network, errors="t").fit(cov_type="classic")
    assert fit.tvalues["phi[1]"] > 1.65
    assert fit.pvalues["phi[1]"] > 0.4
    assert fit.wald_test("phi").pvalue > 0.4


def with_spikes(seed):
    """Return a panel with many extreme values, of which none has 3% of the sum of squares."""
    data, generator = RATES.data.iloc[-250:].to_numpy(copy=True), np.random.default_rng(seed)
    data.flat[generator.choice(data.size, 45, replace=False)] = generator.choice([-20.0, 20.0], 45)
    return pd.DataFrame(data, RATES.data.index[-250:], RATES.data.columns)


@pytest.mark.parametrize("data", [with_split(237, "MYR"), with_spikes(0), with_spikes(1)])
def test_the_search_selects_as_if_every_candidate_had_all_restarts(data, monkeypatch):
    assert len(ndar.NDAR(data, RATES.network).problem.regressors.dominant_cells)
    fixed = {"errors": "normal", "common_shock": False, "varying": False, "omega": "common"}

    def selected():
        return ndar.select_model(data, RATES.network, 2, **fixed)

    quick = selected()
    monkeypatch.setattr("ndar_bayes.likelihood.likelihood.PARALLEL_CELLS", 0)
    monkeypatch.setattr("ndar_bayes.support.arrays.available_cores", lambda: 3)
    assert selected().candidates.equals(quick.candidates)
    monkeypatch.setattr(candidates, "nearby_peak", peaks.highest_peak)
    thorough = selected()
    assert quick.model.name == thorough.model.name
    assert quick.table["bic"].iloc[-1] == pytest.approx(thorough.best.bic, abs=0.01)
