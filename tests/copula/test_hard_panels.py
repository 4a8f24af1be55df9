"""Late nodes, gaps, copies, and too few periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ndar_bayes as ndar
from tests.copula import dense
from tests.reference import panel


def risk_ratio(covariance, truth, weights):
    return np.sqrt(weights @ np.asarray(covariance) @ weights / (weights @ truth @ weights))


def next_covariance(data, network):
    return ndar.NDAR(data, network, 0, 0, errors="t", copula=True).fit().forecast().covariance()


@pytest.mark.parametrize("gaps", [0.0, 0.15])
def test_a_hedge_with_a_node_listed_in_the_last_quarter_has_its_risk(gaps):
    hedge, ratios = np.eye(20)[0] - np.eye(20)[1], []
    for seed in range(5):
        data, network, truth = dense.factor_panel(20, 600, seed, market=0.3, within=0.55)
        data = data.mask(np.random.default_rng(seed).random(data.shape) < gaps)
        data.iloc[:450, 1] = np.nan
        ratios.append(risk_ratio(next_covariance(data, network), truth, hedge))
    assert np.abs(np.array(ratios) - 1).max() < 0.2, ratios


@pytest.mark.usefixtures("quiet")
def test_a_late_currency_keeps_its_hedge():
    rates = ndar.datasets.ecb()
    late = rates.data.copy()
    late.iloc[: len(late) * 3 // 4, late.columns.get_loc("INR")] = np.nan
    hedge = pd.Series({"USD": 1.0, "INR": -1.0}).reindex(late.columns, fill_value=0.0).to_numpy()
    whole, found = (
        ndar.NDAR(data, rates.network, errors="t", memory=True, copula=True)
        .fit()
        .copula.correlation()
        for data in (rates.data, late)
    )
    assert risk_ratio(found, whole.to_numpy(), hedge) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_copied_series_is_named_and_leaves_the_others_alone(sign):
    data, network, _ = dense.factor_panel(13, 300, size=5)
    data["n12"] = sign * data["n11"]
    with pytest.warns(ndar.NDARWarning, match="copies: n12 of n11"):
        found = next_covariance(data, network)
    without = next_covariance(data.iloc[:, :-1], network.iloc[:-1, :-1])
    np.testing.assert_allclose(found.iloc[:-1, :-1], without, atol=0.05)
    assert np.linalg.eigvalsh(found).min() > 0
    np.testing.assert_allclose(found["n12"], sign * found["n11"], atol=0.01)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_series_and_its_copy_have_twice_its_risk(sign):
    data, network, _ = dense.factor_panel(13, 300, size=5)
    data["n12"] = sign * data["n00"]
    model = ndar.NDAR(data, network, 0, 0, errors="t", copula=True)
    fit, both, twice = model.fit(), {"n00": 1, "n12": sign}, {"n00": 2}
    forecast = fit.forecast(random_seed=0)
    risks = [forecast.portfolio(each).value_at_risk(0.05).iloc[0, 0] for each in (both, twice)]
    assert risks[0] == pytest.approx(risks[1], rel=0.05)
    simulated = ndar.simulate(network, fit, 200, random_seed=0)
    assert sign * simulated["n00"].corr(simulated["n12"]) > 0.999
    tested = (
        ndar.backtest(model, 280, portfolio=each, rivals=[], workers=1) for each in (both, twice)
    )
    np.testing.assert_allclose(*(each.variance() for each in tested), rtol=0.001)


@pytest.mark.usefixtures("quiet")
def test_a_backtest_does_not_know_that_a_copy_will_end():
    data = dense.factor_panel(8, 300, size=4)[0]
    copied = data.assign(n07=data["n00"])
    ended = pd.concat([copied.iloc[:285], data.iloc[285:]])
    first, second = (
        ndar.backtest(
            ndar.NDAR(each, None, 0, 0, copula=True),
            280,
            portfolio={"n00": 1, "n07": 1},
            rivals=[],
            workers=1,
        ).variance()
        for each in (copied, ended)
    )
    np.testing.assert_allclose(first.iloc[:5], second.iloc[:5], rtol=1e-6)


@pytest.mark.usefixtures("quiet")
def test_a_copy_does_not_raise_the_likelihood():
    data = dense.factor_panel(12, 300, size=5)[0]
    once, twice = (
        ndar.NDAR(each, None, 0, 0, copula=True).fit().copula.loglikelihood
        for each in (data, data.assign(copy=data["n11"]))
    )
    assert twice == pytest.approx(once, rel=0.01)


def test_a_copy_is_found_where_the_network_gives_it_other_residuals():
    data, network = panel(8, 300)
    data["n07"] = data["n00"]
    with pytest.warns(ndar.NDARWarning, match="copies: n07 of n00"):
        fit = ndar.NDAR(data, network, copula=True).fit()
    assert fit.pit["n07"].corr(fit.pit["n00"]) < 0.999
    scores = fit.pit[["n00", "n07"]].dropna().apply(stats.norm.ppf)
    found = fit.copula.correlation().loc["n00", "n07"]
    assert found == pytest.approx(scores.corr().iloc[0, 1], abs=0.005)


@pytest.mark.parametrize(("nodes", "periods"), [(120, 60), (12, 36)])
def test_few_periods_warn_and_still_beat_the_sample_covariance(nodes, periods):
    data, network, truth = dense.factor_panel(nodes, periods)
    with pytest.warns(ndar.NDARWarning, match=f"rests on {periods} periods"):
        found = next_covariance(data, network).to_numpy()

    def least_variance(covariance):
        weights = np.linalg.pinv(covariance).sum(axis=1)
        return weights @ truth @ weights / weights.sum() ** 2

    assert np.linalg.eigvalsh(found).min() > 0.01
    assert least_variance(found) < least_variance(data.cov().to_numpy())


def test_independent_normal_nodes_get_the_identity():
    data, network, _ = dense.factor_panel(12, 600, market=0, within=0, nu=10**6)
    model = ndar.NDAR(data, network, copula=True)
    fit = model.fit()
    assert np.abs(fit.copula.correlation() - np.eye(12)).max().max() < 0.1
    assert fit.copula.nu > 50
    assert fit.bic > model.replace(copula=False).fit().bic


def test_one_wild_value_hardly_moves_the_correlations(sectors, joint):
    data = sectors[0].copy()
    data.iloc[200, 3] = 60.0
    with pytest.warns(ndar.NDARWarning):
        fit = ndar.NDAR(data, sectors[1], errors="t", copula=True).fit()
    assert np.abs(fit.copula.correlation() - joint.copula.correlation()).max().max() < 0.2


def test_a_newcomer_is_named_where_it_matters(sectors):
    data = sectors[0].copy()
    data.iloc[:-8, 2] = np.nan
    forecast = ndar.NDAR(data, sectors[1], errors="t", copula=True).fit().forecast()
    with pytest.warns(ndar.NDARWarning, match="fewer than 20 values of n02"):
        forecast.covariance()
    forecast.portfolio({"n00": 1, "n01": 1}).value_at_risk()


def test_a_dropped_node_is_named_with_every_matrix(sectors):
    data, network = sectors[0], sectors[1].copy()
    network.iloc[0] = network.iloc[:, 0] = 0.0
    with pytest.warns(ndar.NDARWarning, match="n00"):
        fit = ndar.NDAR(data, network, errors="t", copula=True).fit()
    calls = (
        fit.copula.correlation,
        fit.forecast().covariance,
        lambda: fit.covariances(data.index[-1]),
    )
    for call in calls:
        with pytest.warns(ndar.NDARWarning, match=r'matrix lacks 1 node.*n00.*isolated="keep"'):
            assert call().shape == (11, 11)
    kept = ndar.NDAR(data, network, errors="t", copula=True, isolated="keep").fit()
    assert kept.forecast().covariance().shape == (12, 12)


def test_unsuited_models_are_refused_when_they_are_built(sectors):
    data, network, _ = sectors
    with pytest.raises(ndar.NDARError, match="common_shock=False or copula=False"):
        ndar.NDAR(data, network, copula=True, common_shock=True)
    with pytest.raises(ndar.NDARError, match="needs 20 periods"):
        ndar.NDAR(data.iloc[:15], network, copula=True)
    with pytest.raises(ndar.NDARError, match="needs 20 periods with two nodes"):
        ndar.NDAR(data.iloc[:, :1], np.zeros((1, 1)), 0, 1, copula=True, isolated="keep")
    wide = np.random.default_rng(0).normal(size=(30, 2001))
    with pytest.raises(ndar.NDARError, match=r'2,000.*innovations="bootstrap"'):
        ndar.NDAR(wide, ndar.Network.random(2001, 0), copula=True)


def test_a_matrix_does_not_miss_network_nodes_that_the_data_lacks():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=list("abc"))
    network = ndar.Network(np.roll(np.eye(4), 1, axis=1), list("abcd"))
    with pytest.warns(ndar.NDARWarning, match="no column in the data"):
        model = ndar.NDAR(data, network, isolated="keep")
    assert list(model.fit().forecast().covariance()) == list("abc")
