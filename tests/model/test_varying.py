"""`varying` as users meet it, alone and with the other features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests import varying
from tests.reference import AWKWARD

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK, TRUTH = varying.panel(varying.ALL_VARY, nodes=10, periods=400, nu=8)
GROUPS = pd.Series(["a", "b"] * 5, DATA.columns)
OTHER_OPTIONS = {
    "t and memory": {"errors": "t", "memory": True, "leverage": True, "market": True},
    "levels": {"levels": True, "season": "weekday", "season_variance": "weekday"},
    "free omega": {"omega": "node", "intercept": True, "market_mean": 2},
    "groups": {"groups": GROUPS, "stages": 2},
    "common shock": {"common_shock": True, "errors": "t"},
    "copula": {"copula": True},
}


@pytest.fixture(scope="module")
def varied():
    return ndar.NDAR(DATA, NETWORK, varying="all").fit()


@pytest.mark.parametrize(
    ("given", "pooled", "name"),
    [
        ("mean", ["alpha", "beta", "season"], "varying mean"),
        ("variance", ["phi", "psi"], "varying variance"),
        ("all", ["alpha", "beta", "season", "phi", "psi"], "varying mean and variance"),
        ("beta", ["beta"], "varying (beta)"),
        (["intercept", "variance"], ["intercept", "phi", "psi"], "varying (intercept, variance)"),
    ],
)
def test_what_varies(given, pooled, name):
    model = ndar.NDAR(DATA, NETWORK, levels=True, season=2, omega="node", varying=given)
    assert [each.partition("[")[0] for each in model.fit().pooling.index] == pooled
    assert model.name.endswith(name)
    assert {f"{each}_spread" for each in pooled} <= set(model.priors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": "means"}, "cannot take 'means'"),
        ({"varying": True}, "cannot take True"),
        ({"varying": ["beta[1]"]}, "whole variables"),
        ({"varying": ["nu"], "errors": "t"}, "always shared"),
        ({"varying": ["leverage"]}, "lacks. Its coefficients are alpha, beta, omega, phi, psi"),
        ({"varying": "mean", "p": 0, "q": 0}, "no coefficient to act on"),
    ],
)
def test_a_bad_choice_is_refused(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(DATA, NETWORK, **options)
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(DATA, NETWORK).replace(**options)


def test_two_nodes_are_too_few():
    with pytest.raises(ndar.NDARError, match="at least 3 nodes"):
        ndar.NDAR(DATA.iloc[:, :2], None, p=0, varying="mean")


def test_what_has_no_meaning_is_refused_by_name(varied):
    model = varied.model
    for call in (lambda: model.fit("map"), model.cross_check, lambda: model.pymc_model(flat=True)):
        with pytest.raises(ndar.NDARError, match="no MAP under flat priors"):
            call()
    with pytest.raises(ndar.NDARError, match="spread is zero"):
        varied.equality_test()


def test_node_params_of_every_kind_of_model(varied):
    assert varied.node_params.loc["n03", "beta[1]"] == varied.params["beta[n03, 1]"]
    assert list(varied.node_params) == list(TRUTH)
    grouped = ndar.NDAR(DATA, NETWORK, groups=GROUPS, omega="node").fit()
    assert grouped.node_params.loc["n03", "psi[1]"] == grouped.params["psi[b, 1]"]
    assert grouped.node_params.loc["n03", "omega"] == grouped.params["omega[n03]"]
    shared = ndar.NDAR(DATA, NETWORK).fit()
    assert (shared.node_params == shared.params).all(axis=None)
    assert shared.pooling.empty
    assert list(shared.pooling) == list(varied.pooling)


def test_summaries_print_centres_and_spreads(varied):
    printed = str(varied)
    assert "n03" not in printed
    assert len(printed.splitlines()) < 35
    rows = [line.split()[0] for line in printed.splitlines() if line.startswith(("alpha", "beta"))]
    assert rows == ["alpha_centre[1]", "alpha_spread[1]", "beta_centre[1]", "beta_spread[1]"]
    assert "beta[n03, 1]" in varied.summary().to_csv()
    table = ndar.estimates_table({"varied": varied}).table["varied"]
    assert table.loc["beta_spread[1]", "estimate"] == varied.pooling.loc["beta[1]", "spread"]
    assert len(table) == 10


def test_a_wald_test_of_a_variable_tests_its_centre(varied):
    test, row = varied.wald_test("alpha"), varied.summary().table.loc["alpha_centre[1]"]
    assert (test.df, test.null) == (1, "alpha_centre[1] = 0")
    assert test.statistic == pytest.approx(row["z"] ** 2)
    assert test.pvalue == pytest.approx(row["p_value"], rel=1e-6)
    assert varied.wald_test("alpha[1]").statistic == test.statistic
    single = varied.wald_test("beta[n03, 1]")
    assert single.statistic == pytest.approx(varied.tvalues["beta[n03, 1]"] ** 2, rel=0.05)


def test_totals_by_source_are_averages_over_the_nodes(varied):
    own, network = varied.node_params["psi[1]"], varied.node_params["phi[1]"]
    expected = [own.mean(), network.mean(), (own + network).mean()]
    assert_allclose(varied.variance_sources["total"], expected)
    assert varied.persistence == pytest.approx((own + network).max())


def test_simulation_and_forecasts_use_each_nodes_values(varied):
    noise = np.random.default_rng(0).standard_normal((50, 10))
    found = ndar.simulate(NETWORK, varied.params, 50, errors=noise, burn=0)
    assert_allclose(found, varying.run(NETWORK.to_numpy(), varied.node_params, noise))
    alpha, beta, omega, phi, psi = varied.node_params.to_numpy().T
    weights, last = NETWORK.div(NETWORK.sum(axis=1), axis=0).to_numpy(), DATA.iloc[-1].to_numpy()
    forecast = varied.forecast(random_seed=0)
    assert_allclose(forecast.mean.iloc[0], alpha * (weights @ last) + beta * last)
    assert_allclose(forecast.variance.iloc[0], omega + phi * (weights @ last**2) + psi * last**2)
    matrix = alpha[:, None] * weights + np.diag(beta)
    assert_allclose(varied.spillovers("n03", 2).mean.iloc[1], (matrix @ matrix)[:, 3], atol=1e-12)
    checks = ndar.stationarity(NETWORK, varied.params, steps=100)
    assert checks.variance_condition == pytest.approx(varied.stationarity(100).variance_condition)


def test_one_nodes_value_overrides_the_shared_one():
    names = ["a, b", *AWKWARD]
    network = pd.DataFrame(np.roll(np.eye(6), 1, axis=1), names, names)
    params, noise = {"omega": 1.0, "beta[1]": 0.5, "beta[a, b, 1]": -0.5}, np.ones((2, 6))
    found = ndar.simulate(network, params, 2, errors=noise, burn=0)
    assert found.iloc[1].tolist() == [0.5] + [1.5] * 5


@pytest.mark.parametrize("case", OTHER_OPTIONS)
def test_it_works_with_the_other_options_and_is_saved_whole(case, tmp_path):
    data = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.02)
    kind = "mean" if case == "groups" else "all"
    model = ndar.NDAR(data, NETWORK, varying=kind, **OTHER_OPTIONS[case])
    fit = model.fit(cov_type="driscoll-kraay")
    assert fit.converged
    assert fit.pooling.loc["beta[1]", "spread_lower"] > 0
    assert np.isfinite(fit.std_err).all()
    assert np.isfinite(fit.pooling).all(axis=None)
    assert fit.node_params["beta[1]"].corr(TRUTH["beta[1]"]) > 0.8
    assert_allclose(fit.apply(data).resid, fit.resid)
    assert np.isfinite(fit.forecast(3, simulations=200, random_seed=0).variance).all(axis=None)
    assert np.isfinite(fit.diagnostics().table["p_value"]).all()
    fit.save(tmp_path / "fit.nc")
    loaded = ndar.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.pooling.equals(fit.pooling)


def test_the_placebo_test_and_the_backtest_refit_the_pooled_model():
    data, network, _ = varying.panel(nodes=20, periods=300)
    model = ndar.NDAR(data, network, varying="mean")
    test = model.fit().placebo_test(19, random_seed=0, workers=1, progressbar=False)
    assert test.table.loc["mean", "verdict"] == "this network"
    gain = model.fit().loglikelihood - model.replace(mean_order=(0, 1)).fit().loglikelihood
    assert test.table.loc["mean", "gain"] == pytest.approx(gain, abs=0.01)
    backtest = ndar.backtest(model, 200, refit=100, rivals=[], workers=1, progressbar=False)
    applied = ndar.NDAR(data[:200], network, varying="mean").fit().apply(data[199:])
    assert backtest.log_score().sum(axis=None) == pytest.approx(applied.loglikelihood)


def test_model_files_and_the_command_line(tmp_path, capsys):
    DATA.to_csv(tmp_path / "data.csv")
    NETWORK.to_csv(tmp_path / "network.csv")
    (tmp_path / "model.toml").write_text('varying = ["alpha", "beta"]\n')
    start = ["fit", str(tmp_path / "data.csv"), "--network", str(tmp_path / "network.csv")]
    with_file = ["--model", str(tmp_path / "model.toml")]
    for flags, title in (
        (["--varying", "mean"], "NDAR(1, 1) + varying mean:"),
        (["--varying", "beta,psi"], "NDAR(1, 1) + varying (beta, psi):"),
        (with_file, "NDAR(1, 1) + varying (alpha, beta):"),
        ([*with_file, "--varying", "none"], "NDAR(1, 1):"),
    ):
        main([*start, *flags])
        assert capsys.readouterr().out.startswith(title)
