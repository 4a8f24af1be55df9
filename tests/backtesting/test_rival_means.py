"""The outside rivals forecast the mean too, where there is one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
TRUTH = {"beta[1]": 0.5, "beta[3]": 0.2, "omega": 0.5, "psi[1]": 0.1}
CALM, NETWORK = panel(4, 700, params={"omega": 0.5, "psi[1]": 0.3})
LEVELS = panel(4, 700, params=TRUTH)[0] + [40.0, 50.0, 60.0, 70.0]
WEEKDAYS = pd.get_dummies(LEVELS.index.day_name()).set_axis(LEVELS.index).astype(float)


def run(model, **options):
    usual = {"refit": 100, "simulations": 100, "workers": 1}
    return ndar.backtest(model, 600, **usual | options)


@pytest.mark.parametrize(
    ("data", "options", "form"),
    [
        (CALM, {"q": 3, "intercept": True}, "zero mean"),
        (CALM + 1, {}, "constant mean"),
        (LEVELS, {"q": 3}, "AR(3) mean"),
        (LEVELS, {"q": [1, 3]}, "AR([1, 3]) mean"),
        (LEVELS, {"p": 0, "q": 0}, "AR(1) mean"),
        (LEVELS, {"exog": WEEKDAYS[["Monday"]]}, "AR(1) mean"),
        (LEVELS.add(WEEKDAYS["Monday"], axis=0), {"exog": WEEKDAYS}, "AR(1) mean with covariates"),
    ],
)
def test_the_form_follows_the_data_and_is_shown(data, options, form):
    result = run(ndar.NDAR(data, NETWORK, **options), rivals=["garch"])
    assert f"garch: GARCH(1, 1) for each node, {form}, normal errors" in " ".join(
        str(result).split()
    )
    assert not result.failures["garch"]


@pytest.mark.parametrize("horizon", [1, 4])
def test_forecasts_equal_those_of_arch(horizon):
    from arch import arch_model

    monday = WEEKDAYS[["Monday"]]
    # Without clear clustering the likelihood has several peaks, and arch may stop at a lower one.
    clustered = panel(4, 700, params=TRUTH | {"psi[1]": 0.3})[0] + 50.0
    data = clustered.add(monday["Monday"], axis=0)
    model = ndar.NDAR(data, NETWORK, 0, [1, 3], intercept="node", exog=monday)
    result = run(model, rivals=["garch"], horizon=horizon)
    fit = arch_model(data["n01"] - 50, monday, "ARX", [1, 3]).fit(last_obs=600, disp="off")
    ahead = np.column_stack([monday.shift(-step).fillna(0) for step in range(1, horizon + 1)])
    peer = fit.forecast(start=599, horizon=horizon, x=ahead[599:])
    means = peer.mean.sum(axis=1)[:-horizon] + 50 * horizon
    assert_allclose(result.mean("garch")["n01"], means, atol=0.01 * horizon)
    first, third = fit.params.iloc[1:3]
    effects = np.cumsum([1, first, first**2, first**3 + third][:horizon])[::-1]
    variances = (peer.residual_variance @ effects**2)[:-horizon]
    assert_allclose(result.variance("garch")["n01"], variances, rtol=0.02)


def test_a_model_that_lacks_the_levels_loses_and_the_error_shows_it():
    result = run(ndar.NDAR(LEVELS, NETWORK, 0, 3), rivals=["constant", "garch"])
    assert "loses to constant, garch" in result.verdict
    errors = (LEVELS[600:] - result.mean("garch")).to_numpy()
    assert result.table.loc["garch", "rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result.table["rmse"].idxmax() == result.models[0]


def test_a_portfolios_rival_knows_which_nodes_it_holds():
    data = LEVELS.mask(np.random.default_rng(0).random(LEVELS.shape) < 0.05)
    model = ndar.NDAR(data, None, 0, 1, intercept="node")
    errors = run(model, rivals=["constant"], portfolio="equal").table["rmse"]
    assert errors["constant"] < 1.2 * errors.iloc[0]


def test_covariates_that_only_the_models_variance_reads_are_named():
    model = ndar.NDAR(CALM, NETWORK, exog_variance=WEEKDAYS[["Monday"]])
    assert "benchmarks cannot use Monday" in run(model, rivals=["ewma"]).doubts[-1]


@pytest.mark.parametrize(
    ("name", "file", "q"), [("air", "pm10.csv", 1), ("power", "prices.csv", 5)]
)
def test_real_levels_get_an_autoregression(shared, name, file, q):
    data = ndar.read_panel(shared / name / file)[-1000:]
    data = np.log(data.where(data > 0)) if name == "air" else data
    model = ndar.NDAR(data, None, 0, q, intercept="node", errors="t")
    result = ndar.backtest(model, 750, refit=250, rivals=["garch"], workers=1)
    assert f"AR({q}) mean" in result.summary().facts["garch"]
    assert result.table.loc["garch", "rmse"] < 1.05 * result.table["rmse"].iloc[0]
    assert "loses to garch" in result.verdict
