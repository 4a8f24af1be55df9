"""Networks that change, against a dense likelihood with a matrix for each period."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests import changing
from tests import connectedness_reference as dense
from tests.reference import random_adjacency

pytestmark = pytest.mark.usefixtures("quiet")
DATA, BY_DATE = changing.panel(rho=0.3)
DATES, NETWORK = list(BY_DATE), ndar.Network.over_time(BY_DATE)
over_time = ndar.Network.over_time


def in_force(by_date, period):
    dates = [date for date in by_date if date <= period]
    return by_date[max(dates)].to_numpy() if dates else None


def averages(data, by_date, values, stage=1):
    """Return each period's average over the observed neighbours of that period."""
    out = pd.DataFrame(np.nan, data.index, data.columns)
    for period, row in values.iterrows():
        if (links := in_force(by_date, period)) is None:
            continue
        if stage == 2:
            links = 1.0 * ((links @ links > 0) & (links == 0) & ~np.eye(len(links), dtype=bool))
        seen = links @ row.notna()
        with np.errstate(invalid="ignore"):
            out.loc[period] = np.where(links.any(axis=1), links @ row.fillna(0) / seen, 0.0)
    return out if stage == 1 else out.fillna(0.0)


def test_the_likelihood_is_that_of_a_dense_reference():
    generator = np.random.default_rng(1)
    data = DATA.mask(generator.random(DATA.shape) < 0.03)
    by_date = {
        date + pd.Timedelta(days=10): each * generator.random(each.shape)
        for date, each in BY_DATE.items()
    }
    second = list(by_date.values())[1]
    second.loc["n03"] = 0.0
    fixed = {DATES[0]: pd.DataFrame(random_adjacency(10, generator), data.columns, data.columns)}
    networks = {"dated": over_time(by_date), "fixed": fixed[DATES[0]]}
    with pytest.warns(ndar.NDARWarning, match="'dated' is 2020-01-11, and 8 periods lie before it"):
        model = ndar.NDAR(data, networks, 2, 1, stages=[2, 1])
    fit, mean = model.fit(), 0.0
    variance = fit.params["omega"] + fit.params["psi[1]"] * data.shift() ** 2
    for name, each in (("dated", by_date), ("fixed", fixed)):
        for lag, stage, label in ((1, 1, "1"), (1, 2, "1, stage 2"), (2, 1, "2")):
            mean += fit.params[f"alpha[{name}, {label}]"] * averages(data, each, data, stage).shift(
                lag
            )
            squares = averages(data, each, data**2, stage).shift(lag)
            variance += fit.params[f"phi[{name}, {label}]"] * squares
    densities = stats.norm.logpdf(
        data, mean + fit.params["beta[1]"] * data.shift(), np.sqrt(variance)
    )
    assert_array_equal(model.cells, ~np.isnan(densities))
    assert fit.loglikelihood == pytest.approx(np.nansum(densities), rel=1e-12)
    assert model.cells["n03"].loc["2020-05"].sum() > 15


def test_a_memory_reads_each_periods_own_average():
    model = ndar.NDAR(DATA, NETWORK, memory={"network": [5]})
    expected = averages(DATA, BY_DATE, DATA**2).ewm(halflife=5).mean().shift()
    found = model.regressors["network_memory"].to_numpy()[..., 0]
    assert_allclose(found, expected.iloc[-len(found) :])


def test_one_date_is_exactly_the_fixed_network():
    options = {"errors": "t", "memory": True, "copula": True, "stages": 2}
    links = BY_DATE[DATES[1]].copy()
    links.loc["n03"] = links["n03"] = 0.0
    dated, fixed = (
        ndar.NDAR(DATA, each, **options).fit() for each in (over_time({2019: links}), links)
    )
    assert str(dated) == str(fixed)
    assert dated.params.equals(fixed.params)
    assert dated.loglikelihood == fixed.loglikelihood
    assert dated.forecast(3, random_seed=0).variance.equals(
        fixed.forecast(3, random_seed=0).variance
    )


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(170, 235))
def test_a_later_network_changes_nothing_earlier(seed, position):
    generator, day = np.random.default_rng(seed), DATA.index[position]
    data = DATA.mask(generator.random(DATA.shape) < 0.02)
    other = pd.DataFrame(random_adjacency(10, generator), data.columns, data.columns)
    networks = NETWORK, over_time(BY_DATE | {day: other})
    options = {"copula": True, "memory": {"network": [5]}}
    found = []
    for network in networks:
        fit = ndar.NDAR(data[:160], network, **options).fit()
        backtest = ndar.backtest(
            ndar.NDAR(data, network, **options),
            160,
            refit=80,
            rivals=[],
            portfolio="equal",
            simulations=100,
            workers=1,
        )
        forecast = fit.apply(data[:position]).forecast(3, simulations=100, random_seed=0)
        covariances = fit.apply(data).covariances(slice(None))
        found.append((forecast.variance, covariances, backtest.value_at_risk(0.05)))
    assert found[0][0].equals(found[1][0])
    for ours, theirs in zip(found[0][1:], found[1][1:], strict=True):
        assert_allclose(ours.loc[:day], theirs.loc[:day], rtol=1e-10)
        assert not np.allclose(ours, theirs, equal_nan=True)


def test_forecasts_and_responses_use_the_network_of_their_period():
    fit = ndar.NDAR(DATA[:150], NETWORK).fit()
    alpha, beta = fit.params[["alpha[1]", "beta[1]"]]
    for day, period in ((DATA.index[149], None), (DATA.index[70],) * 2):
        links = in_force(BY_DATE, day)
        lag = alpha * changing.row_shares(links) + beta * np.eye(10)
        assert_allclose(fit.apply(DATA[:day]).forecast(2).mean.loc[2], lag @ lag @ DATA.loc[day])
        assert_allclose(fit.spillovers("n00", period=period).mean.loc[1], lag[:, 0])
        covariance = fit.resid.cov() if period is None else fit.covariances(day)
        expected = dense.table(dense.moving_average([lag], 10), covariance.to_numpy())
        assert_allclose(fit.connectedness(period=period).table, expected, atol=1e-9)
        fixed = ndar.stationarity(links, fit.params, steps=100)
        assert fit.stationarity(100, period=period).lyapunov == pytest.approx(fixed.lyapunov)
    assert fit.connectedness().through_time()["total"][day] == pytest.approx(dense.total(expected))


def test_a_backtest_agrees_with_forecasts_across_a_change_with_gaps():
    data = DATA.copy()
    data.iloc[178:182, 2] = np.nan
    result = ndar.backtest(ndar.NDAR(data, NETWORK), 170, refit=100, rivals=[], workers=1)
    fit = ndar.NDAR(data[:170], NETWORK).fit()
    for position in range(178, 185):
        expected = fit.apply(data[:position]).forecast().value_at_risk(0.05).loc[1]
        found = result.value_at_risk(0.05).loc[data.index[position]].dropna()
        assert_allclose(found, expected[found.index], rtol=1e-6)


def test_the_copula_reads_the_network_of_the_period_before():
    fit = ndar.NDAR(DATA, NETWORK, 0, 1, copula=True).fit()
    step = fit.model.problem.second_step
    vars(step)["estimate"] = step.estimate._replace(weights=np.append(np.full(8, 0.05), 0.6))
    for position in (59, 60, 61, 200):
        day, links = DATA.index[position], in_force(BY_DATE, DATA.index[position - 1])
        fixed = fit.apply(DATA, network=pd.DataFrame(links, DATA.columns, DATA.columns))
        assert_allclose(fit.copula.correlation(day), fixed.copula.correlation(day))


def test_apply_takes_newer_networks():
    early = over_time({date: BY_DATE[date] for date in DATES[:2]})
    newer = over_time({date: BY_DATE[date].iloc[::-1] for date in DATES[2:]})
    fit, whole = (ndar.NDAR(DATA[:110], each).fit() for each in (early, NETWORK))
    assert_allclose(fit.apply(DATA, network=newer).resid, whole.apply(DATA).resid)
    assert not np.allclose(fit.apply(DATA).resid[130:], whole.apply(DATA).resid[130:])
    with pytest.raises(ndar.NDARError, match="same form"):
        fit.apply(DATA, network={"other": newer})
    with pytest.raises(ndar.NDARError, match="does not match"):
        fit.apply(DATA, network=np.ones((3, 3)) - np.eye(3))


def test_simulation_follows_the_dates():
    noise = changing.innovations(np.random.default_rng(0), 240, 10)
    matrices = [changing.row_shares(in_force(BY_DATE, day)) for day in DATA.index]
    found = ndar.simulate(NETWORK, changing.TRUTH, DATA.index, errors=noise, burn=0)
    assert_allclose(found, changing.run(matrices, noise))
    with pytest.raises(ndar.NDARError, match="cannot be compared"):
        ndar.simulate(NETWORK, changing.TRUTH, 100)


def test_a_sparse_network_for_every_period():
    generator = np.random.default_rng(0)
    links = [random_adjacency(10, generator) for _ in range(200)]
    y = changing.run(
        [changing.row_shares(each) for each in links], changing.innovations(generator, 200, 10)
    )
    fit = ndar.NDAR(y, over_time(dict(enumerate(links)))).fit()
    assert ((fit.params - pd.Series(changing.TRUTH)).abs() < 4 * fit.std_err).all()


def test_bic_prefers_the_dated_network_and_the_placebo_test_supports_it():
    rivals = {
        "first": BY_DATE[DATES[0]],
        "last": NETWORK.at(DATES[-1]),
        "union": sum(BY_DATE.values()),
    }
    comparison = ndar.compare_networks(DATA, {"dated": NETWORK, **rivals}, draws=100, random_seed=0)
    assert comparison.table["bic_diff"].drop("dated").min() > 10
    assert comparison.table.index[0] == "dated"
    test = ndar.NDAR(DATA, NETWORK, copula=True).fit().placebo_test(19, random_seed=0, workers=1)
    assert test.table.loc["mean", "verdict"] == "this network"
    assert test.table.loc["correlation", "verdict"] != "this network"


def test_a_shuffle_is_one_permutation_for_all_dates():
    model, order = ndar.NDAR(DATA, NETWORK), np.random.default_rng(0).permutation(10)
    shuffled = over_time(
        {date: each.to_numpy()[np.ix_(order, order)] for date, each in BY_DATE.items()}
    )
    regressors = model.problem.regressors
    regressors.fill(regressors.sources[2].average, order)
    assert_allclose(regressors.series, ndar.NDAR(DATA, shuffled).problem.regressors.series)


def test_it_is_saved_whole(tmp_path):
    years = over_time({2019: BY_DATE[DATES[0]], "2020Q2": BY_DATE[DATES[2]]})
    fit = ndar.NDAR(DATA, {"a": NETWORK, "b": BY_DATE[DATES[1]], "c": years}, copula=True).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = ndar.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.resid.equals(fit.resid)
    for name, network in fit.model.networks.items():
        assert list(loaded.model.networks[name].dates) == list(network.dates)


@pytest.mark.parametrize(
    ("date", "periods", "first"),
    [
        (2020, pd.date_range("2020-12-28", periods=30), 3),
        ("2020", pd.date_range("2020-12-28", periods=30, tz="Asia/Tokyo"), 3),
        ("2020Q1", pd.date_range("2020-03-29", periods=30), 2),
        (pd.Period("2020-02"), pd.bdate_range("2020-02-27", periods=30), 2),
        ("Mar 2020", pd.date_range("2020-01-01", periods=30, freq="MS"), 3),
        (2020, pd.period_range("2020Q1", periods=30, freq="Q"), 3),
        (datetime.date(2020, 1, 2), pd.date_range("2020-01-01 20:00", periods=30, freq="h"), 4),
        (pd.Timestamp("2020-01-03", tz="UTC"), pd.date_range("2020-01-01", periods=30), 2),
        (1995, pd.Index(range(1990, 2020)), 5),
        ("1995-06-30", pd.Index(range(1990, 2020)), 5),
        (7, pd.RangeIndex(30), 7),
    ],
    ids=range(11),
)
def test_when_a_date_comes_into_force(date, periods, first):
    network = over_time({date: BY_DATE[DATES[0]]})
    model = ndar.NDAR(DATA[:30].set_axis(periods), network)
    assert model.cells.any(axis=1).argmax() == first + 1
    assert network.at(periods[first]).edge_count == network.edge_count
    with pytest.raises(ndar.NDARError, match="No network is in force"):
        network.at(periods[first - 1])


def test_nodes_enter_and_leave():
    edges = [
        pd.DataFrame({"source": [*one], "target": [*other]})
        for one, other in (("AB", "BA"), ("BC", "CB"))
    ]
    network = over_time(
        {2021: ndar.Network.from_edges(edges[1]), 2020: ndar.Network.from_edges(edges[0])}
    )
    assert (list(network.dates), list(network.nodes)) == ([2020, 2021], ["A", "B", "C"])
    assert network.at(2020).out_degree.to_dict() == {"A": 1, "B": 1, "C": 0}
    assert network.out_degree.to_dict() == {"A": 0, "B": 1, "C": 1}
    data = (
        DATA.iloc[:, :4]
        .set_axis([*"ABCD"], axis=1)
        .set_axis(pd.date_range("2021-09-01", periods=240))
    )
    model = ndar.NDAR(data, network)
    assert model.dropped == {"no neighbour": ["D"]}
    assert list(model.network.dates) == [2020, 2021]
    assert model.cells[1:].all(axis=None)
    assert not model.regressors["alpha"].sel(node="A")[-100:].any()
    assert (
        "2 dates from 2020 to 2021; 100% of a node's weight"
        in ndar.check_data(data, network).summary().facts["Network"]
    )


def test_levels_warn_that_a_changing_average_jumps():
    with pytest.warns(ndar.NDARWarning, match="jumps when the network changes"):
        ndar.NDAR(DATA + 50 * np.arange(10), NETWORK, levels=True)


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        ({}, "dictionary from dates"),
        ({"early": np.eye(2)}, "Cannot place 'early'"),
        ({None: np.eye(2)}, "missing"),
        ({2020: np.eye(2), "2020-12-31": np.eye(2)}, "Several networks have the date"),
        ({2020: NETWORK}, "dates of its own"),
        ({2020: np.zeros((2, 2)), 2021: np.zeros((3, 3))}, "without labels"),
        ({2020: -np.ones((2, 2))}, "In the network '2020'.*negative"),
        ({2021: BY_DATE[DATES[0]]}, "All dates .* lie after the periods"),
        ({7: BY_DATE[DATES[0]]}, "cannot be compared"),
    ],
    ids=range(9),
)
def test_bad_dates_are_refused(networks, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(DATA, over_time(networks))


def test_the_command_line_reads_dated_links(tmp_path, capsys):
    stacked = pd.concat(
        {date: each.stack() for date, each in BY_DATE.items()}, names=["date", "source", "target"]
    )
    stacked[stacked > 0].rename("weight").to_csv(tmp_path / "links.csv")
    DATA.to_csv(tmp_path / "data.csv")
    files = [str(tmp_path / "data.csv"), "-n", str(tmp_path / "links.csv")]
    moved = [changing.row_shares(each.to_numpy()) for each in BY_DATE.values()]
    share = np.abs(moved[0] - moved[-1]).sum() / 20
    for command in ("check", "fit"):
        main([command, *files])
        printed = " ".join(capsys.readouterr().out.split())
        assert f"4 dates from 2020-01-01 to {DATES[-1].date()}" in printed
        assert f"{share:.0%} from the first to the last" in printed
    assert f"{ndar.NDAR(DATA, NETWORK).fit().params['alpha[1]']:.4f}" in printed
