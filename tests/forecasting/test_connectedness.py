"""Connectedness against a dense implementation, a published table, and panels whose truth is known."""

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
from tests import connectedness_reference as dense
from tests import varying

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK, _ = varying.panel(varying.ALL_VARY, nodes=7, periods=300, rho=0.3, nu=8)
WEIGHTS = NETWORK.div(NETWORK.sum(axis=1), axis=0).to_numpy()
OTHERS = (1 - np.eye(7)) / 6
CASES = {
    "plain": {},
    "two lags": {"p": 2, "q": 2, "intercept": True},
    "varying": {"varying": "all", "errors": "t"},
    "levels": {"levels": True, "market_mean": 1},
    "memory": {"memory": {"own": [5]}, "leverage": True, "market": True},
    "no network": {"p": 0},
}


def dense_responses(fit, of, horizon, levels=False):
    """Build the lags' matrices from the printed coefficients."""
    own = np.eye(7)
    through = {"alpha": WEIGHTS, "beta": own, "market_mean": OTHERS, "phi": WEIGHTS, "psi": own}
    through |= {"market": OTHERS, "leverage": own / 2, "market_leverage": OTHERS / 2}
    means, variances = np.zeros((2, 7, 7)), np.zeros((horizon + 2, 7, 7))
    for column, values in fit.node_params.items():
        name, _, lag = column.rstrip("]").partition("[")
        if name.endswith("_memory"):
            decay = 0.5 ** (1 / int(lag))
            source = name.removesuffix("_memory").replace("own", "psi").replace("network", "phi")
            matrix = values.to_numpy()[:, None] * through[source]
            variances += np.multiply.outer((1 - decay) * decay ** np.arange(horizon + 2), matrix)
        elif lag:
            lags = means if name in ("alpha", "beta", "market_mean") else variances
            lags[int(lag) - 1] += values.to_numpy()[:, None] * through[name]
    if of == "mean":
        return dense.moving_average(list(means), horizon)
    return dense.of_squared_errors(list(means), list(variances), horizon, levels)


@pytest.mark.parametrize("of", ["mean", "variance"])
@pytest.mark.parametrize("case", CASES)
def test_the_table_is_that_of_a_dense_implementation(case, of):
    fit = ndar.NDAR(DATA, NETWORK, **CASES[case]).fit()
    shocks = fit.resid if of == "mean" else fit.resid**2 - fit.conditional_volatility**2
    responses = dense_responses(fit, of, 6, case == "levels")
    found, covariance = fit.connectedness(6, of), shocks.cov().to_numpy()
    assert_allclose(found.table, dense.table(responses, covariance), atol=1e-9)
    assert found.same_period == pytest.approx(dense.total(dense.table(responses[:1], covariance)))
    assert found.same_period == pytest.approx(fit.connectedness(1, of).total)


@pytest.mark.parametrize("dependence", [{}, {"common_shock": True}, {"copula": True}], ids=str)
def test_a_period_takes_the_models_covariance(dependence):
    fit, day = ndar.NDAR(DATA, NETWORK, varying="mean", **dependence).fit(), DATA.index[200]
    found = fit.connectedness(period=day)
    expected = dense.table(dense_responses(fit, "mean", 10), fit.covariances(day).to_numpy())
    assert_allclose(found.table, expected, atol=1e-9)
    by_period = fit.connectedness().through_time()
    assert by_period["total"][day] == pytest.approx(found.total)
    assert_allclose(by_period["net"].loc[day], found.nodes["net"], atol=1e-9)
    assert by_period.index.equals(DATA.index[1:])


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_a_periods_covariance_of_squares_is_that_of_simulated_errors(errors):
    data, network, _ = varying.panel(nodes=7, periods=600, rho=0.5)
    scales = np.sqrt(14 / np.random.default_rng(0).chisquare(14, (600, 1)))
    fit = ndar.NDAR(data * scales, network, errors=errors, common_shock=True).fit()
    day, nu = data.index[200], fit.params.get("nu", np.inf)
    assert nu > 10
    law = stats.multivariate_t(shape=fit.covariances(day).to_numpy(), df=nu)
    squares = law.rvs(1_000_000, random_state=0) ** 2
    expected = dense.table([np.eye(7)], np.cov(squares.T))
    assert_allclose(fit.connectedness(1, "variance", day).table, expected, atol=0.7)


def test_the_table_of_diebold_and_yilmaz(shared):
    data = pd.read_csv(shared / "markets" / "log_variances.csv", index_col=0, parse_dates=True)
    names = data.columns
    shifts = {f"shift {k}": pd.DataFrame(np.roll(np.eye(4), k, 1), names, names) for k in (1, 2, 3)}
    model = ndar.NDAR(data, shifts, 0, 0, mean_order=(4, 4), intercept=True, groups=list(names))
    found = model.fit().connectedness()
    expected = pd.read_csv(shared / "markets" / "expected_table.csv", index_col=0)
    assert_allclose(found.table, expected, atol=1e-3)
    assert found.total == pytest.approx(12.592, abs=5e-4)


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from(["mean", "variance"]))
def test_the_margins_add_up_whatever_the_order_of_the_nodes_and_the_units(seed, horizon, of):
    generator = np.random.default_rng(seed)
    data = DATA.mask(generator.random(DATA.shape) < 0.03)
    found = ndar.NDAR(data, NETWORK).fit().connectedness(horizon, of)
    assert (found.table >= 0).all(axis=None)
    assert_allclose(found.table.sum(axis=1), 100)
    assert_allclose(found.nodes["from"], 100 - np.diag(found.table))
    assert_allclose(found.nodes["net"], found.table.sum() - 100, atol=1e-9)
    assert_allclose(found.pairwise.sum(), found.nodes["net"], atol=1e-9)
    assert found.total == pytest.approx(found.nodes["from"].mean())
    shuffled = 1000 * data[generator.permutation(data.columns)]
    other = ndar.NDAR(shuffled, NETWORK).fit().connectedness(horizon, of).table
    assert_allclose(other.loc[data.columns, data.columns], found.table, atol=1e-4)


def test_groups_average_the_rows_and_sum_the_columns():
    found = ndar.NDAR(DATA, NETWORK).fit().connectedness()
    groups = pd.Series(list("aabbbcc"), DATA.columns)
    expected = found.table.T.groupby(groups).sum().T.groupby(groups).mean()
    assert_allclose(found.by_group(groups.iloc[::-1]), expected)
    with pytest.raises(ndar.NDARError, match="at least two groups"):
        found.by_group(["a"] * 7)


@pytest.mark.parametrize("of", ["mean", "variance"])
def test_the_one_true_hub_ranks_first(of):
    # In a ring, every node has the same place. Only the two next to the hub follow their neighbours.
    ring = np.roll(np.eye(12), 1, 1) + np.roll(np.eye(12), -1, 1)
    follows = np.isin(np.arange(12), [4, 6])
    y = np.random.default_rng(0).standard_normal((1500, 12))
    for t in range(1, len(y)):
        variance = 1 + 0.6 * follows * y[t - 1, 5] ** 2
        y[t] = 0.6 * follows * y[t - 1, 5] + np.sqrt(variance) * y[t]
    posterior = ndar.NDAR(y, ring, varying="all").sample(200, chains=2, random_seed=0)
    nodes = posterior.connectedness(of=of, draws=100).nodes
    assert nodes["net"].idxmax() == 5
    assert nodes.loc[5, "net_lower"] > 0
    assert set(nodes["net"].nsmallest(2).index) == {4, 6}


def test_intervals_allow_for_the_noise_that_raises_the_total():
    y = np.random.default_rng(0).standard_normal((200, 40))
    posterior = ndar.NDAR(y, ndar.Network.random(40, 0)).sample(200, random_seed=0)
    with pytest.warns(ndar.NDARWarning, match="About 1[5-7] points .* are sampling noise"):
        found = posterior.connectedness()
    assert found.total == pytest.approx(100 * 39 / 238, abs=1.5)
    assert found.total_interval == pytest.approx((0.0, found.total), abs=2.0)
    assert found.total_interval[0] == 0


@pytest.mark.slow
def test_intervals_of_the_total_cover():
    covered, widths, errors = [], [], []
    for seed in range(40):
        data, network, truths = dense.known_panel(seed, nodes=5, rho=0.5)
        found = ndar.NDAR(data, network).sample(100, chains=2, random_seed=seed).connectedness()
        (lower, upper), truth = found.total_interval, dense.total(truths["mean"])
        covered.append(lower <= truth <= upper)
        widths.append(upper - lower)
        errors.append(found.total - truth)
    assert sum(covered) >= stats.binom.ppf(0.001, 40, 0.95)
    assert np.mean(widths) < 1.5 * 3.92 * np.std(errors)


@pytest.mark.parametrize(("rho", "warns"), [(0.1, False), (0.8, True)])
def test_intervals_from_strongly_correlated_squares_are_said_to_be_too_narrow(rho, warns):
    data, network, _ = dense.known_panel(0, nodes=5, rho=rho)
    posterior = ndar.NDAR(data, network).sample(100, chains=2, random_seed=0)
    for of in ("mean", "variance"):
        said = " ".join(str(posterior.connectedness(of=of, draws=50)).split())
        assert ("a few extreme periods" in said) == (warns and of == "variance")


def test_a_posteriors_period_has_intervals_with_a_copula():
    posterior = ndar.NDAR(DATA, NETWORK, copula=True).sample(100, random_seed=0)
    found = posterior.connectedness(period=DATA.index[-1], draws=100)
    lower, upper = found.total_interval
    assert 0.6 * found.total < lower < found.total < upper < 1.4 * found.total
    assert posterior.connectedness(period=DATA.index[-1], draws=100).nodes.equals(found.nodes)


def test_nodes_that_start_late_or_stop():
    data = DATA.copy()
    data.iloc[:200, 0] = data.iloc[100:, 1] = data.iloc[150, 2] = np.nan
    fit = ndar.NDAR(data, NETWORK, common_shock=True).fit()
    with pytest.warns(ndar.NDARWarning, match="For 1 pair of nodes, too few periods.*n00, n01"):
        found = fit.connectedness(1)
    squares = fit.resid.corr().fillna(0) ** 2
    assert_allclose(found.table, 100 * squares.div(squares.sum(axis=1), axis=0), atol=0.3)
    with pytest.warns(ndar.NDARWarning, match="leaves out 2 nodes"):
        middle = fit.connectedness(1, period=data.index[150])
    assert list(middle.table) == list(data.columns[2:])
    assert_allclose(middle.table.sum(axis=1), 100)
    row = found.through_time().loc[data.index[150]]
    assert row["net"].isna().tolist() == [True] * 2 + [False] * 5
    assert row["total"].item() == pytest.approx(middle.total)


def test_the_summary_says_what_limits_the_ranking():
    def reading(data, network, **options):
        return ndar.NDAR(data, network, **options).fit().connectedness().summary().facts["Caution"]

    assert "only restates the correlations" in reading(DATA, NETWORK, p=0)
    network = ndar.Network.power_law(20, random_seed=0)
    y = ndar.simulate(network, {"alpha[1]": 0.5, "omega": 1.0}, 3000, random_seed=0)
    assert "merely restates the network" in reading(y, network)
    y, network, _ = dense.known_panel(0, alpha=0.0, rho=0.8)
    assert "mostly reflects same-period correlation" in reading(y, network)


def test_a_period_without_a_dependence_warns_if_the_residuals_are_correlated():
    fit = ndar.NDAR(DATA, NETWORK).fit()
    for call in (lambda: fit.connectedness(period=DATA.index[9]), fit.connectedness().through_time):
        with pytest.warns(ndar.NDARWarning, match="assumes independent nodes"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**5}, "over the limit"),
        ({"of": "volatility"}, "variance"),
        ({"period": "1999-01-01"}, "The periods run from"),
        ({"period": "2020-03"}, "covers 22 periods"),
        ({"period": DATA.index[0]}, "The residuals start in 2020-01-02"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(DATA, NETWORK).fit().connectedness(**options)


def test_too_many_nodes_are_refused():
    y = np.random.default_rng(0).standard_normal((12, 2001))
    with pytest.raises(ndar.NDARError, match="limit of 2,000 nodes"):
        ndar.NDAR(y, None, 0, 1).fit().connectedness()


def test_the_command_writes_the_fields_layout(tmp_path, capsys):
    data = (
        DATA.reset_index(drop=True).rename(columns={"n00": "=A&B"}).rename(lambda row: row + 1700)
    )
    network = NETWORK.rename(index={"n00": "=A&B"}, columns={"n00": "=A&B"})
    data.rename_axis("year").to_csv(tmp_path / "data.csv")
    network.to_csv(tmp_path / "network.csv")
    start = ["connectedness", str(tmp_path / "data.csv"), "-n", str(tmp_path / "network.csv")]
    found = ndar.NDAR(data, network).fit().connectedness()
    main([*start, "-o", str(tmp_path / "table.csv")])
    assert "not divided by the number of nodes" in " ".join(capsys.readouterr().out.split())
    written = pd.read_csv(tmp_path / "table.csv", index_col=0)
    assert written.index[0] == written.columns[0] == "'=A&B"
    assert_allclose(written.iloc[:7, :7], found.table, atol=1e-6)
    assert_allclose(written["FROM"][:8], [*found.nodes["from"], found.total], atol=1e-6)
    assert_allclose(written.loc[["TO", "NET"]].T[:7], found.nodes[["to", "net"]], atol=1e-6)
    main(
        [
            *start,
            "--posterior",
            "--draws",
            "50",
            "--period",
            "1900",
            "--json",
            "-o",
            str(tmp_path / "t.tex"),
        ]
    )
    assert json.loads(capsys.readouterr().out)["same_period"] == 0
    assert r"=A\&B & " in (tmp_path / "t.tex").read_text()
    assert "NET lower & " in (tmp_path / "t.tex").read_text()
