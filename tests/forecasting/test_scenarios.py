"""Scenarios against closed forms, rejection sampling, and a plain simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests import varying

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK, _ = varying.panel(nodes=5, periods=400, rho=0.5, nu=6)
WEIGHTS = NETWORK.div(NETWORK.sum(axis=1), axis=0).to_numpy()
GIVEN = {"n01": -3.0, "n03": 1.0}
FIXED = DATA.columns.isin(list(GIVEN))


@pytest.fixture(scope="module")
def normal():
    return ndar.NDAR(DATA, NETWORK, common_shock=True, varying="mean").fit()


@pytest.fixture(scope="module")
def copula():
    return ndar.NDAR(DATA, NETWORK, errors="t", copula=True, leverage=True).fit()


def conditional_normal(mean, covariance, fixed, values):
    gain = covariance[:, fixed] @ np.linalg.inv(covariance[np.ix_(fixed, fixed)])
    return mean + gain @ (values - mean[fixed]), covariance - gain @ covariance[fixed]


def test_the_closed_form_under_a_normal_common_shock(normal):
    base, scenario = normal.forecast(2), normal.forecast(2, given=GIVEN, random_seed=0)
    mean, covariance = conditional_normal(
        base.mean.loc[1].to_numpy(), base.covariance().to_numpy(), FIXED, list(GIVEN.values())
    )
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    assert_allclose(scenario.mean.loc[1], mean)
    assert_allclose(scenario.covariance(), covariance, atol=1e-12)
    assert_allclose(scenario.value_at_risk(0.01).loc[1], 2.326348 * deviations - mean, atol=1e-5)
    risk = stats.norm.ppf(0.95) * np.sqrt(covariance.mean()) - mean.mean()
    assert scenario.portfolio().value_at_risk().iloc[0, 0] == pytest.approx(risk)

    alpha, beta, omega, phi, psi = normal.node_params.to_numpy().T
    lag = alpha[:, None] * WEIGHTS + np.diag(beta)
    squares = mean**2 + deviations**2
    variance = np.diag(lag @ covariance @ lag.T) + omega + phi * (WEIGHTS @ squares) + psi * squares
    assert_allclose(scenario.mean.loc[2], lag @ mean)
    assert_allclose(scenario.variance.loc[2], variance)
    assert_allclose(scenario.effect["mean"].unstack(), scenario.mean - base.mean)
    assert_allclose(
        scenario.effect["volatility"].unstack(), scenario.variance**0.5 - base.variance**0.5
    )


def assert_same_draws(ours, theirs):
    """Compare (draws, columns) samples in each column's distribution, and in that of their sum."""
    for one, other in zip(
        [*ours.T, ours.sum(axis=1)], [*theirs.T, theirs.sum(axis=1)], strict=True
    ):
        assert stats.ks_2samp(one, other).pvalue > 1e-4


@pytest.mark.parametrize("case", ["copula", "normal copula", "t shock"])
def test_the_first_step_is_that_of_rejection_sampling(case):
    options = {"common_shock" if "shock" in case else "copula": True}
    generator = np.random.default_rng(0)
    data = DATA * np.sqrt(6 / generator.chisquare(6, (400, 1)))
    fit = ndar.NDAR(data, NETWORK, errors="normal" if "normal" in case else "t", **options).fit()
    base, nu = fit.forecast(), fit.params.get("nu", 1e9)
    mean, deviations = base.mean.to_numpy()[0], np.sqrt(base.variance.to_numpy()[0])
    shared_nu = fit.copula.nu if fit.copula else nu
    assert shared_nu < 30
    correlation = base.covariance().to_numpy() / np.outer(deviations, deviations)
    marginal = stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    x = stats.multivariate_t(shape=correlation, df=shared_nu).rvs(3_000_000, random_state=generator)
    lowest, highest = stats.t.ppf(marginal.cdf([-2.05, -1.95]), shared_nu)
    kept = x[(lowest < x[:, 0]) & (x[:, 0] < highest), 1:]
    theirs = mean[1:] + deviations[1:] * marginal.ppf(stats.t.cdf(kept, shared_nu))

    scenario = fit.forecast(
        given={"n00": mean[0] - 2 * deviations[0]}, simulations=20_000, random_seed=0
    )
    assert_same_draws(scenario.paths().to_numpy()[:, 0, 1:], theirs)
    for found, sample in (
        (scenario.mean, theirs),
        (scenario.variance, (theirs - theirs.mean(0)) ** 2),
    ):
        errors = sample.std(axis=0) / np.sqrt(len(sample))
        assert np.abs((found.iloc[0, 1:] - sample.mean(axis=0)) / errors).max() < 4
    total = scenario.portfolio(np.ones(5)).variance.iloc[0, 0]
    assert total == pytest.approx(theirs.sum(axis=1).var(), rel=0.08)


def plain_paths(fit, values, paths):
    """Simulate a normal common shock step by step, with each path's own covariance matrix."""
    alpha, beta, omega, phi, psi = fit.node_params.to_numpy().T
    generator, rho = np.random.default_rng(1), fit.params["rho"]
    correlation = rho + (1 - rho) * np.eye(5)
    y, out = np.tile(DATA.iloc[-1].to_numpy(), (paths, 1)), []
    for row in values:
        mean = alpha * (y @ WEIGHTS.T) + beta * y
        deviations = np.sqrt(omega + phi * (y**2 @ WEIGHTS.T) + psi * y**2)
        fixed = ~np.isnan(row)
        gain = correlation[:, fixed] @ np.linalg.inv(correlation[np.ix_(fixed, fixed)])
        noise = generator.multivariate_normal(
            np.zeros(5), correlation - gain @ correlation[fixed], paths
        )
        y = mean + deviations * (noise + ((row - mean) / deviations)[:, fixed] @ gain.T)
        out.append(y)
    return np.stack(out, axis=1)


def test_several_steps_agree_with_a_plain_simulation(normal):
    values = pd.DataFrame(np.nan, range(4), DATA.columns)
    values.loc[1, "n01"], values.loc[2, ["n01", "n04"]] = -4.0, [-2.0, 1.0]
    scenario = normal.forecast(4, given=values, simulations=20_000, random_seed=0)
    theirs, ours = plain_paths(normal, values.to_numpy(), 200_000), scenario.paths().to_numpy()
    assert_same_draws(ours[:, 3], theirs[:, 3])
    assert_allclose(scenario.mean, theirs.mean(axis=0), atol=0.025)
    assert_allclose(scenario.variance, theirs.var(axis=0), rtol=0.05, atol=1e-12)
    assert_allclose(scenario.covariance(3), np.cov(theirs[:, 2].T), atol=0.08)
    summed = scenario.cumulative().portfolio()
    assert_allclose(
        summed.variance["portfolio"], theirs.mean(axis=2).cumsum(axis=1).var(axis=0), 0.05
    )
    # A fixed value does not inform earlier steps.
    assert (scenario.effect.loc[1] == 0).all(axis=None)
    assert scenario.value_at_risk().loc[2, "n01"] == pytest.approx(4.0)


@pytest.mark.parametrize(
    "options", [{"levels": True}, {"memory": True, "varying": "mean"}], ids=str
)
def test_the_moments_of_later_steps_are_those_of_the_paths(options):
    fit = ndar.NDAR(DATA, NETWORK, copula=True, leverage=True, **options).fit()
    scenario = fit.forecast(3, given=GIVEN, simulations=40_000, random_seed=0)
    for each in (scenario, scenario.cumulative().portfolio()):
        paths = each.paths().to_numpy()
        assert_allclose(each.mean, paths.mean(axis=0), atol=0.04)
        assert_allclose(each.variance, paths.var(axis=0), rtol=0.06, atol=1e-12)


def test_with_leverage_a_fall_raises_the_volatility_more_than_a_rise():
    network = ndar.Network.random(6, 0)
    truth = {"omega": 1.0, "psi[1]": 0.05, "leverage[1]": 0.4, "phi[1]": 0.1}
    data = ndar.simulate(network, truth, 800, random_seed=0)
    fit = ndar.NDAR(data, network, mean_order=(0, 0), leverage=True).fit()
    fall, rise = (fit.forecast(2, given={0: value}, random_seed=0).variance for value in (-3, 3))
    assert fall.loc[2, 0] - rise.loc[2, 0] == pytest.approx(9 * fit.params["leverage[1]"])


def test_without_a_dependence_it_says_that_there_is_no_same_period_effect():
    fit = ndar.NDAR(DATA, NETWORK, errors="t").fit()
    with pytest.warns(ndar.NDARWarning, match="no same-period effect"):
        scenario = fit.forecast(2, given={"n01": -3}, random_seed=0)
    assert "no same-period effect" in " ".join(scenario.summary().notes)
    assert (scenario.effect.loc[1].drop("n01") == 0).all(axis=None)
    assert_allclose(
        scenario.quantile(0.01).loc[1].drop("n01"), fit.forecast().quantile(0.01).loc[1].drop("n01")
    )
    shock = scenario.effect.loc[(1, "n01"), "mean"]
    expected = fit.params["alpha[1]"] * WEIGHTS[:, 1] + fit.params["beta[1]"] * np.eye(5)[1]
    assert_allclose(scenario.effect.loc[2, "mean"], shock * expected, atol=1e-12)


def test_a_ragged_last_row_stays_uncertain():
    data = DATA.copy()
    data.iloc[-1, 1:3] = np.nan
    fit = ndar.NDAR(data, NETWORK, common_shock=True, varying="mean").fit()
    scenario = fit.forecast(2, given=GIVEN, simulations=20_000, random_seed=0)
    paths = scenario.paths().to_numpy()
    assert_allclose(paths[:, 0, 1], -3.0)
    assert_allclose(scenario.mean, paths.mean(axis=0), atol=0.04)
    assert_allclose(scenario.variance, paths.var(axis=0), rtol=0.06, atol=1e-12)


def test_a_posteriors_limits_are_those_of_the_closed_form_over_its_draws():
    posterior = ndar.NDAR(DATA, NETWORK, common_shock=True).sample(50, random_seed=0)
    effect, last = (
        posterior.forecast(2, given={"n01": -3}, random_seed=0).effect,
        DATA.iloc[-1].to_numpy(),
    )
    alpha, beta, omega, phi, psi, rho = posterior.draws.to_numpy().T[..., None]
    mean = alpha * (WEIGHTS @ last) + beta * last
    deviations = np.sqrt(omega + phi * (WEIGHTS @ last**2) + psi * last**2)
    changes = {
        "mean": rho * deviations * ((-3 - mean) / deviations)[:, [1]],
        "volatility": (np.sqrt(1 - rho**2) - 1) * deviations,
    }
    for kind, draws in changes.items():
        found = effect.loc[(1, "n04"), [kind, f"{kind}_lower", f"{kind}_upper"]]
        expected = [draws[:, 4].mean(), *np.quantile(draws[:, 4], [0.025, 0.975])]
        assert_allclose(found, expected, atol=0.3 * draws[:, 4].std())


def test_a_copulas_weights_widen_the_limits(monkeypatch):
    posterior = ndar.NDAR(DATA, NETWORK, copula=True).sample(25, random_seed=0)

    def width():
        row = posterior.forecast(given={"n01": -3}, random_seed=0).effect.loc[(1, "n04")]
        return row["mean_upper"] - row["mean_lower"]

    whole, step = width(), posterior.model.problem.second_step
    monkeypatch.setattr(
        type(step), "drawn_dependences", lambda *_: iter([step.next_dependence] * 100)
    )
    assert whole > 1.2 * width()


@given(
    st.dictionaries(
        st.tuples(st.integers(1, 3), st.sampled_from(list(DATA))), st.floats(-6, 6), min_size=1
    )
)
def test_fixed_values_hold_on_every_path(copula, cells):
    values = pd.Series(cells).unstack()
    scenario = copula.forecast(3, given=values, simulations=100, random_seed=0)
    paths, table = scenario.paths(), scenario.summary().table
    assert np.isfinite(table).all(axis=None)
    for (step, node), value in cells.items():
        assert_allclose(paths.sel(step=step, node=node), value, atol=1e-12)
        row = table.loc[(step, node), ["mean", "volatility", "value_at_risk"]]
        assert_allclose(row, [value, 0, -value], atol=1e-7)


def test_rows_are_unlabelled_or_steps_or_periods(normal):
    periods = normal.forecast(3).periods
    expected = normal.forecast(3, given=pd.DataFrame({"n01": [None, -3]}), random_seed=0).mean
    for index in ([2], periods[[1]], [str(periods[1].date())]):
        found = normal.forecast(3, given=pd.DataFrame({"n01": [-3]}, index), random_seed=0)
        assert found.mean.equals(expected)
    assert normal.forecast(given=pd.Series(GIVEN)).mean.equals(normal.forecast(given=GIVEN).mean)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"CA": -5}, "no node 'CA'"),
        ({"n01": np.nan}, "finite number"),
        ({"n01": "-5"}, "finite number"),
        ({"n01": [-5, -3]}, "DataFrame of steps"),
        (pd.DataFrame({"n01": [np.inf]}), "finite number"),
        (pd.DataFrame({"n01": [1, 2, 3]}), "reaches step 3.*horizon=3"),
        (pd.DataFrame({"n01": [1]}, [5]), "reaches step 5"),
        (pd.DataFrame({"n01": [1]}, DATA.index[-1:]), "no step or period 2021-07-13"),
        (pd.DataFrame({"n01": [1, 2]}, [1, 1]), "one row for each step"),
        (pd.DataFrame([[1, 2]], columns=["n01"] * 2), "twice"),
        (pd.DataFrame({"n01": [np.nan]}), "fixes no value"),
        ({}, "fixes no value"),
        ([-5], "dictionary"),
    ],
    ids=range(13),
)
def test_a_bad_scenario_is_refused(normal, values, message):
    with pytest.raises(ndar.NDARError, match=message):
        normal.forecast(2, given=values)


def test_what_a_scenario_cannot_do_is_refused_by_name(normal):
    with pytest.raises(ndar.NDARError, match="model's own dependence"):
        normal.forecast(given=GIVEN, innovations="bootstrap")
    with pytest.raises(ndar.NDARError, match="Only a scenario"):
        _ = normal.forecast().effect
    data = DATA.assign(n01=DATA["n01"][:300], alone=DATA["n00"].shift(9))
    fit = ndar.NDAR(data, NETWORK).fit()
    for node, message in (("n01", "has stopped"), ("alone", "left out")):
        with pytest.raises(ndar.NDARError, match=message):
            fit.forecast(given={node: 1})


def test_a_value_far_outside_the_models_range_warns(normal, copula):
    def notes(fit, values):
        table = (summary := fit.forecast(given=values, random_seed=0).summary()).table
        assert np.isfinite(table).all(axis=None)
        return " ".join(summary.notes)

    for fit in (normal, copula):
        assert "far outside" not in notes(fit, GIVEN)
        with pytest.warns(ndar.NDARWarning, match="n01 at step 1 .* far outside"):
            notes(fit, {"n01": -500})
    deviations = np.sqrt(normal.forecast().variance.loc[1])
    opposed = {"n01": 4.2 * deviations["n01"], "n02": -4.2 * deviations["n02"]}
    assert "given the other fixed values" in notes(normal, opposed)


def test_the_command_line(normal, tmp_path, capsys):
    normal.save(tmp_path / "fit.nc")
    start = ["forecast", str(tmp_path / "fit.nc"), "--horizon", "3", "--seed", "0"]
    main([*start, "--given", "n01=-5,,-2", "n03=1", "--json", "-o", str(tmp_path / "table.tex")])
    table = pd.DataFrame(json.loads(capsys.readouterr().out)["table"])
    values = pd.DataFrame({"n01": [-5, None, -2], "n03": [1, None, None]})
    assert_allclose(
        table["mean_effect"], normal.forecast(3, given=values, random_seed=0).effect["mean"]
    )
    assert "n01 = -5 at step 1" in (tmp_path / "table.tex").read_text()
    for wrong in ("n01", "n01=", "n01=five", "n01=nan"):
        with pytest.raises(SystemExit):
            main([*start, "--given", wrong])
        assert "as in CA=-5" in capsys.readouterr().err
