"""Data that cannot be fitted as it is, where the refusal must name the cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar

DAYS = pd.date_range("2020-01-01", periods=400)
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 8)), DAYS)


@pytest.mark.parametrize("option", ["season", "season_variance"])
def test_blank_weekends_leave_no_monday(option):
    data = NOISE[DAYS.day_of_week < 5].reindex(DAYS)
    with pytest.raises(ndar.NDARError, match=r"season Monday.*dropna"):
        ndar.NDAR(data, None, 0, 1, **{option: "weekday"}).fit()
    assert ndar.NDAR(data.dropna(how="all"), None, 0, 1, **{option: "weekday"}).fit().periods == 285


@pytest.mark.filterwarnings("ignore::ndar_bayes.NDARWarning")
@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("level", [1e8, 1e10])
def test_distant_levels_are_named(errors, level):
    network = ndar.Network.random(8, random_seed=0)
    with pytest.raises(ndar.NDARError, match=r"standard deviations from zero.*data - data.mean"):
        ndar.NDAR(NOISE + level, network, levels=True, errors=errors).fit()


@pytest.mark.filterwarnings("ignore::ndar_bayes.NDARWarning")
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_levels_near_a_million_give_the_fit_of_levels_near_zero(errors):
    network = ndar.Network.random(8, random_seed=0)
    near, far = (
        ndar.NDAR(NOISE + level, network, levels=True, errors=errors).fit(cov_type="clustered")
        for level in (0, 1e6)
    )
    slopes = ~near.params.index.str.startswith("intercept")
    assert ((far.params - near.params) / near.std_err)[slopes].abs().max() < 0.001
    np.testing.assert_allclose(far.std_err[slopes], near.std_err[slopes], rtol=0.01)
    np.testing.assert_allclose(far.forecast(2).mean - 1e6, near.forecast(2).mean, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ndar_bayes.NDARWarning")
def test_a_sampler_that_fails_on_distant_levels_names_them():
    model = ndar.NDAR(NOISE + 1e6, None, 0, 1, levels=True)
    first, *_ = model.sample(50, tune=20, chains=2, random_seed=0).calibrate().doubts
    assert "data - data.mean()" in first


@pytest.mark.filterwarnings("ignore::ndar_bayes.NDARWarning")
def test_too_many_seasons_are_refused_before_their_dummies_are_built():
    times = pd.date_range("2024-01-01", periods=9000, freq="20s")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(9000, 2)), times)
    model = ndar.NDAR(data, None, 0, 1)
    tracemalloc.start()
    try:
        with pytest.raises(ndar.NDARError, match="4,320 seasons"):
            model.replace(season="time of day")
        # The dummies would take 310 MB.
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
