import numpy as np
import pytest
from scipy import stats

import ndar_bayes as ndar
from tests.reference import panel


def test_features_are_what_their_names_say():
    data, network = panel(8, 200, rho=0.3)
    found, data = ndar.NDAR(data, network).prior_predictive(10).observed, data.iloc[1:]
    assert found["volatility"] == pytest.approx(np.sqrt(np.mean(data**2)))
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(data, fisher=False).mean())
    assert found["correlation"] == pytest.approx(
        data.corr().to_numpy()[np.triu_indices(8, 1)].mean()
    )
    assert found["autocorrelation"] == pytest.approx(
        data.apply(lambda x: x.autocorr()).mean(), abs=0.005
    )
    assert found["clustering"] == pytest.approx(
        data.abs().apply(lambda x: x.autocorr()).mean(), abs=0.005
    )


def test_prior_predictive_follows_the_priors(simulated):
    priors = {"omega": ndar.Prior("Uniform", lower=3.999, upper=4.001)}
    check = ndar.NDAR(*simulated, 0, 0, priors=priors).prior_predictive(100)
    assert check.table.loc["volatility", "median"] == pytest.approx(2, abs=0.02)
    simulated_y, observed_y = (
        check.idata[group]["y"] for group in ("prior_predictive", "observed_data")
    )
    assert (simulated_y.isnull() == observed_y.isnull()).all()
    assert "outside the simulated range in: volatility" in str(check)


def test_explosive_priors_are_counted(model):
    assert "exploded" in str(
        model.replace(priors={"beta": ndar.Prior("Normal", sigma=3)}).prior_predictive(50)
    )


def test_posterior_check_finds_the_missing_common_shock():
    model = ndar.NDAR(*panel(15, 300, rho=0.3))
    plain = model.sample(random_seed=0).predictive_check()
    assert plain.table.loc["correlation", "above"] == 0
    assert plain.idata["posterior_predictive"]["y"].shape == (4, 50, 299, 15)
    right = (
        model.replace(common_shock=True).sample(random_seed=0).predictive_check(keep_panels=False)
    )
    assert right.table["above"].between(0.004, 0.996).all()
    assert "y" not in right.idata["posterior_predictive"]


def test_power_scaling_finds_a_strong_prior(model, posterior):
    assert (posterior.prior_sensitivity()["diagnosis"] == "").all()
    strong = model.replace(priors={"beta": ndar.Prior("Normal", mu=0, sigma=0.02)}).sample(
        random_seed=0
    )
    table = strong.prior_sensitivity()
    assert table["prior"].idxmax() == "beta[1]"
    assert table.loc["beta[1]", "diagnosis"] == "prior and data conflict"
