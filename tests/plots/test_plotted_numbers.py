"""Each figure's numbers, read back from its axes and compared with a computation of their own.

Residuals, variances and covariances come from the dense reference. Where a figure only shows a
costly table, such as LOO's, that table has its own tests, and the figure must show the right cells.
"""

import inspect
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import ndar_bayes as ndar
from ndar_bayes import plots
from ndar_bayes.studies.paper import Replication
from tests import changing, varying
from tests.copula.dense import factor_panel
from tests.reference import Dense, panel

NODE = "n03"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit(model):
    return model.fit()


@pytest.fixture(scope="module")
def dense(simulated):
    return Dense(*simulated, 1, 1)


@pytest.fixture(scope="module")
def cells(fit, dense):
    """The reference's volatilities and standardised residuals, as (periods, nodes) frames."""
    residual, variance = dense.moments(fit.params.to_numpy())
    index = pd.MultiIndex.from_arrays([dense.period, dense.node])
    columns = {"volatility": np.sqrt(variance), "z": residual / np.sqrt(variance)}
    return pd.DataFrame(columns, index).unstack()


@pytest.fixture(scope="module")
def errors(fit, dense):
    """The reference's standard errors under each covariance."""
    covariances = dense.covariances(fit.params.to_numpy())
    return {name: np.sqrt(np.diag(matrix)) for name, matrix in covariances.items()}


@pytest.fixture(scope="module")
def complete():
    """Simulated data without gaps, its weights, and its fit."""
    data, adjacency = panel(nodes=8, periods=160, seed=1)
    weights = adjacency.div(adjacency.sum(axis=1), axis=0)
    return data, weights, ndar.NDAR(data, adjacency).fit()


def labelled(ax, label):
    (artist,) = [each for each in ax.get_children() if str(each.get_label()).startswith(label)]
    return artist


def heights(bars):
    return np.array([bar.get_height() for bar in bars])


def centres(bars):
    return np.array([bar.get_x() + bar.get_width() / 2 for bar in bars])


def band_ends(band):
    """Return the lower and the upper edge of a shaded band, from left to right."""
    x, y = np.vstack([path.vertices for path in band.get_paths()]).T
    by_x = pd.Series(y).groupby(x)
    return by_x.min().to_numpy(), by_x.max().to_numpy()


def segment_ends(lines):
    """Return the (lines, 2) left and right ends of horizontal lines."""
    return np.array(lines.get_segments())[:, :, 0]


def next_moments(data, weights, params):
    """Return the means and the variances of the period after each row of the data."""
    alpha, beta, omega, phi, psi = params
    return alpha * data @ weights.T + beta * data, omega + phi * data**2 @ weights.T + psi * data**2


def assert_shows_nodes(ax, frame):
    assert_allclose(labelled(ax, "average").get_ydata(), frame.mean(axis=1))
    assert_array_equal(labelled(ax, "average").get_xdata(), frame.index.to_numpy())
    assert_allclose(band_ends(labelled(ax, "middle 80%")), frame.quantile([0.1, 0.9], axis=1))


def test_every_figure_has_a_test_here():
    tests = {name for name, each in globals().items() if inspect.isfunction(each)}
    assert {f"test_{name}" for name in plots.__all__} <= tests


def test_average_return(ax, simulated):
    plots.average_return(simulated[0], ax)
    assert_shows_nodes(ax, simulated[0])


def test_volatility(ax, fit, cells, simulated):
    plots.volatility(fit, ax)
    assert_shows_nodes(ax, cells["volatility"].set_axis(simulated[0].index[cells.index]))


def test_network(ax, simulated):
    adjacency = simulated[1]
    plots.network(adjacency, ax)
    links, dots = ax.collections
    assert_array_equal(dots.get_array(), (adjacency > 0).sum(axis=0))
    node_at = {tuple(label.xy): label.get_text() for label in ax.texts}
    assert [node_at[tuple(place)] for place in np.array(dots.get_offsets())] == list(adjacency)
    drawn = {frozenset(node_at[tuple(end)] for end in link) for link in links.get_segments()}
    assert drawn == {frozenset(pair) for pair, weight in adjacency.stack().items() if weight}


def test_a_models_network_is_drawn_on_its_coordinates_after_saving(ax, simulated, tmp_path):
    data = simulated[0]
    places = pd.DataFrame(np.random.default_rng(0).random((12, 2)), data.columns, ["x", "y"])
    network = ndar.Network.from_coordinates(places.iloc[::-1], k=3)
    ndar.NDAR(data, {"near": network, "other": simulated[1]}).fit().save(tmp_path / "fit.nc")
    plots.network(ndar.load(tmp_path / "fit.nc").model.network, ax)
    assert {label.get_text(): tuple(label.xy) for label in ax.texts} == {
        name: (x, y) for name, x, y in places.itertuples()
    }


def test_a_map_has_north_up_and_crosses_the_date_line(ax):
    places = pd.DataFrame({"latitude": [59.0, 60.0, 61.0], "longitude": [178.0, 180.0, -178.0]})
    plots.network(ndar.Network.from_coordinates(places, k=1), ax)
    # At 60 degrees north, two degrees of longitude are as long as one of latitude.
    steps = np.diff(np.array(ax.collections[1].get_offsets()), axis=0)
    assert_allclose(steps, np.radians(1.0))


def test_in_degrees(ax, simulated):
    plots.in_degrees(simulated[1], ax)
    counts = np.bincount((simulated[1] > 0).sum(axis=0))
    assert_array_equal(heights(ax.patches), counts)
    assert_allclose(centres(ax.patches), np.arange(len(counts)), atol=1e-12)


@pytest.mark.parametrize("part", ["mean", "variance"])
def test_placebo(ax, fit, part):
    test = fit.placebo_test(19, random_seed=0, workers=1)
    plots.placebo(test, part, ax)
    gain, shuffled = test.table.loc[part, "nodewise_gain"], test.nodewise_gains[part].to_numpy()
    assert_allclose(labelled(ax, "This network").get_xdata(), gain)
    drawn = np.repeat(centres(ax.patches), heights(ax.patches).astype(int))
    assert_allclose(drawn, np.sort(shuffled), rtol=0, atol=0.501 * ax.patches[0].get_width())
    assert ax.get_title("left").endswith(f"p = {(1 + np.sum(shuffled >= gain)) / 20:.3f}")


def reference_bic(data, adjacency, p, q, hold_back):
    dense = Dense(data, adjacency, p, q, hold_back=hold_back)
    lags = p + q
    found = optimize.minimize(
        lambda theta: -dense.by_cell(theta).sum(),
        np.r_[np.zeros(lags), 1.0, np.full(lags, 0.1)],
        bounds=[(None, None)] * lags + [(0.01, None)] + [(0.0, None)] * lags,
    )
    return 2 * found.fun + (2 * lags + 1) * np.log(len(data) - hold_back)


@pytest.mark.usefixtures("quiet")
def test_bic_grid(ax, complete):
    data, weights, _ = complete
    plots.bic_grid(ndar.select_order(data, weights, (1, 2)), ax)
    bic = {(p, q): reference_bic(data, weights, p, q, 2) for p, q in product(range(2), range(3))}
    best = min(bic, key=bic.get)
    shown = {text.get_position()[::-1]: float(text.get_text()) for text in ax.texts}
    assert set(shown) == set(bic)
    for order, value in shown.items():
        gap = bic[order] - bic[best]
        assert value == pytest.approx(gap, abs=0.051 if gap < 10 else 0.501)
    shades = ax.collections[0].get_array().ravel()
    assert_array_equal(np.argsort(shades), np.argsort(list(bic.values())))
    corners = ax.lines[0].get_xydata()[:4]
    assert_allclose(corners.mean(axis=0), best[::-1], atol=1e-12)


def test_comparison(ax, model, posterior, simulated):
    other = model.replace(mean_order=(0, 0)).sample(random_seed=1, progressbar=False)
    result = ndar.compare({"no mean": other, "full": posterior})
    plots.comparison(result, ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["full", "no mean"]
    half_bics = []
    for each, mean_order in ((posterior, (1, 1)), (other, (0, 0))):
        params = each.model.fit().params.to_numpy()
        densities = Dense(*simulated, 1, 1, mean_order).by_period(params)
        half_bics.append(len(params) * np.log(len(densities)) / 2 - densities.sum())
    assert_allclose(labelled(ax, "BIC").get_xdata(), np.array(half_bics) - half_bics[0])
    for kind, bars in zip(("loo", "waic"), ax.collections, strict=True):
        gaps, errors = result.table[f"{kind}_diff"], result.table[f"{kind}_diff_se"]
        assert_allclose(labelled(ax, kind.upper()).get_xdata(), gaps)
        assert_allclose(segment_ends(bars), np.c_[gaps - 2 * errors, gaps + 2 * errors])


def test_intervals(ax, fit, posterior, errors):
    plots.intervals(fit, posterior, ax=ax)
    *of_fit, of_posterior = ax.collections
    for bars, name in zip(of_fit, ("classic", "sandwich", "clustered"), strict=True):
        half_widths = stats.norm.ppf(0.975) * errors[name] / errors["clustered"]
        assert_allclose(segment_ends(bars), np.c_[-half_widths, half_widths], rtol=1e-5)
    draws = (posterior.draws - fit.params) / errors["clustered"]
    assert_allclose(segment_ends(of_posterior), draws.quantile([0.025, 0.975]).T, rtol=1e-5)
    assert_allclose(labelled(ax, "posterior").get_xdata(), draws.mean(), rtol=1e-5)


def test_posterior_density(ax, fit, posterior, errors):
    plots.posterior_density(posterior, "psi[1]", ax=ax)
    density, edges = np.histogram(posterior.draws["psi[1]"], 40, density=True)
    assert_allclose(heights(ax.patches), density)
    assert_allclose(centres(ax.patches), (edges[1:] + edges[:-1]) / 2)
    for name in ("sandwich", "clustered"):
        x, y = labelled(ax, name).get_data()
        assert_allclose(y, stats.norm.pdf(x, fit.params["psi[1]"], errors[name][-1]), rtol=1e-4)


def test_trace(ax, posterior):
    plots.trace(posterior, "omega", ax)
    chains = posterior.idata["posterior"]["omega"].transpose("chain", "draw")
    assert_array_equal([line.get_ydata() for line in ax.lines], chains)


def test_ranks(ax, posterior):
    plots.ranks(posterior, "omega", ax)
    chains = posterior.idata["posterior"]["omega"].transpose("chain", "draw").to_numpy()
    ranks = stats.rankdata(chains, "ordinal").reshape(chains.shape) - 1
    for chain, stairs, dashes in zip(ranks, ax.patches, ax.collections, strict=True):
        tops, edges, baseline = stairs.get_data()
        level = dashes.get_segments()[0][0, 1] - baseline
        counts = np.histogram(chain, edges)[0]
        # The dashed line stands for a chain with as many draws in every bin.
        assert_allclose((tops - baseline) / level, counts / (len(chain) / len(counts)))


def test_pit(ax, fit, cells):
    plots.pit(fit, ax)
    chances = stats.norm.cdf(cells["z"].stack().dropna())
    assert_allclose(heights(ax.patches), np.histogram(chances, 40, (0, 1), density=True)[0])


@pytest.mark.parametrize("law", ["normal", "t"])
def test_residual_qq(ax, law):
    data, adjacency = panel(nodes=8, periods=160, nu=5)
    fit = ndar.NDAR(data, adjacency, errors=law).fit()
    plots.residual_qq(fit, ax)
    residual, variance = Dense(data, adjacency, 1, 1).moments(fit.params.to_numpy())
    z = np.sort(residual / np.sqrt(variance))
    nu = fit.params.get("nu")
    reference = stats.t(nu, scale=np.sqrt((nu - 2) / nu)) if nu else stats.norm()
    x, y = ax.lines[1].get_data()
    ranks = reference.cdf(x) * len(z) - 0.5
    assert_allclose(ranks, np.round(ranks), atol=1e-5)
    assert_allclose(y, z[np.round(ranks).astype(int)], atol=1e-10)
    assert_allclose(y[[0, 1, -2, -1]], z[[0, 1, -2, -1]])


@pytest.mark.parametrize("series", ["residuals", "squares"])
def test_autocorrelation(ax, complete, series):
    data, weights, fit = complete
    diagnostics = fit.diagnostics(3)
    plots.autocorrelation(diagnostics, series, ax)
    mean, variance = next_moments(data.shift(), weights, fit.params)
    z = ((data - mean) / np.sqrt(variance)).to_numpy()[1:]
    now = z if series == "residuals" else z**2 - 1
    own = now - now.mean()
    for bars, past in zip(ax.containers, (own, own @ weights.to_numpy().T), strict=True):
        expected = [
            np.sum(now[lag:] * past[:-lag]) / np.linalg.norm(now) / np.linalg.norm(past[:-lag])
            for lag in (1, 2, 3)
        ]
        assert_allclose(heights(bars), expected)
        assert_array_equal(np.round(centres(bars)), [1, 2, 3])


def test_lag_weights(ax, model):
    fit = model.replace(memory={"own": [5]}).fit()
    plots.lag_weights(fit, ax)
    lags, weights = labelled(ax, "own").get_data()
    assert_array_equal(lags, np.arange(1, 11))
    assert fit.params["own_memory[5]"] > 0
    decay = 0.5 ** (1 / 5)
    expected = fit.params["own_memory[5]"] * (1 - decay) * decay ** (lags - 1)
    assert_allclose(weights, expected + fit.params["psi[1]"] * (lags == 1))
    assert_allclose(labelled(ax, "network").get_ydata(), [fit.params["phi[1]"], *[np.nan] * 9])


def test_fan(ax, complete):
    data, weights, fit = complete
    forecast = fit.forecast(3, random_seed=0)
    plots.fan(forecast, NODE, history=5, ax=ax)
    assert_allclose(labelled(ax, "data").get_xydata(), np.c_[np.arange(-4, 1), data[NODE][-5:]])
    means, last = [], data.tail(1)
    for _ in range(3):
        last = next_moments(last, weights, fit.params)[0]
        means.append(last[NODE].item())
    assert_allclose(labelled(ax, "mean").get_data().values, means)
    variance = next_moments(data.tail(1), weights, fit.params)[1][NODE].item()
    for share in (0.5, 0.8, 0.95):
        upper, edges, lower = labelled(ax, f"{share:.0%}").get_data()
        assert_array_equal(edges, [0.5, 1.5, 2.5, 3.5])
        assert_allclose([lower[0], upper[0]], stats.norm.interval(share, means[0], variance**0.5))
        assert_allclose(lower, forecast.quantile((1 - share) / 2)[NODE])
        assert_allclose(upper, forecast.quantile((1 + share) / 2)[NODE])


def test_a_cumulative_fan_sums_the_data_to_zero(ax, complete):
    data, _, fit = complete
    plots.fan(fit.forecast(2, random_seed=0).cumulative(), NODE, history=5, ax=ax)
    path = labelled(ax, "data").get_ydata()
    assert_allclose(np.diff(path), data[NODE][-4:])
    assert path[-1] == pytest.approx(0, abs=1e-12)


def test_value_at_risk(ax, complete):
    data, weights, fit = complete
    result = ndar.backtest(fit.model, data.index[100], refit=100, rivals=[], workers=1)
    plots.value_at_risk(result, NODE, 0.1, ax=ax)
    params = ndar.NDAR(data[:100], weights).fit().params
    mean, variance = (each[NODE][100:] for each in next_moments(data.shift(), weights, params))
    limit, actual = stats.norm.ppf(0.1, mean, np.sqrt(variance)), data[NODE][100:]
    assert_allclose(labelled(ax, "outcome").get_ydata(), actual)
    assert_allclose(labelled(ax, "forecast limit").get_ydata(), limit, rtol=1e-5)
    hits = labelled(ax, f"hits ({np.mean(actual < limit):.1%})")
    assert_allclose(hits.get_ydata(), actual[actual < limit])
    assert_array_equal(hits.get_xdata(), actual.index[actual < limit].to_numpy())


@pytest.mark.parametrize("kind", ["mean", "variance"])
def test_spillovers(ax, complete, kind):
    _, weights, fit = complete
    plots.spillovers(fit.spillovers(NODE, 4), kind, ax)
    alpha, beta, _, phi, psi = fit.params
    identity, is_source = np.eye(len(weights)), weights.index == NODE
    of_mean = alpha * weights.to_numpy() + beta * identity
    of_variance = phi * weights.to_numpy() + psi * identity
    # A shock adds to the covariance matrix of y, whose diagonal moves the next variances.
    mean, covariance, totals = is_source.astype(float), np.diag(is_source.astype(float)), [0.0]
    for _ in range(4):
        mean, variance = of_mean @ mean, of_variance @ np.diag(covariance)
        covariance = of_mean @ covariance @ of_mean.T + np.diag(variance)
        totals.append((mean if kind == "mean" else variance)[~is_source].sum())
    steps, drawn = labelled(ax, "estimate").get_data()
    assert steps[-1] == 4
    assert_allclose(drawn, np.array(totals)[np.asarray(steps)], atol=1e-12)


def test_a_posteriors_spillovers_have_their_band(ax, posterior):
    result = posterior.spillovers(NODE, 3, draws=20)
    plots.spillovers(result, "mean", ax)
    lower, upper = result.bands("mean", total=True)
    assert_allclose(band_ends(labelled(ax, "95% band")), [lower["others"], upper["others"]])


@pytest.mark.parametrize("measure", ["asd", "coverage", "exact"])
def test_replication(ax, measure):
    folder = Path(__file__).parents[2] / "docs" / "figures"
    tables = [pd.read_csv(folder / f"{name}.csv") for name in ("estimation", "order_selection")]
    cell = ["example", "nodes", "periods", "errors"]
    result = Replication(tables[0].set_index([*cell, "parameter"]), tables[1].set_index(cell), 1000)
    plots.replication(result, measure, ax)
    table = tables[1] if measure == "exact" else tables[0]
    for law, rows in table.groupby("errors"):
        assert_allclose(labelled(ax, law).get_offsets(), rows[[f"{measure}_paper", measure]])


def test_correlation(ax):
    data, network, _ = factor_panel(9, 100, size=3)
    shuffled = data.columns[[4, 0, 8, 1, 3, 7, 2, 5, 6]]
    fit = ndar.NDAR(data[shuffled], network, errors="t", copula=True).fit()
    plots.correlation(fit, ax=ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(ax.images[0].get_array(), fit.copula.correlation().loc[names, names])
    assert_array_equal(network.loc[names, names], network)
    linked, unlinked = plots.correlation(fit, "time", Figure().subplots()).lines
    last = fit.copula.correlation(data.index[-1]).loc[network.index, network.index].to_numpy()
    assert linked.get_ydata()[-1] == pytest.approx(last[network == 1].mean())
    assert unlinked.get_ydata()[-1] == pytest.approx(last[network + np.eye(9) == 0].mean())
    with pytest.raises(ndar.NDARError, match="copula=True"):
        plots.correlation(fit.model.replace(copula=False).fit())


def test_node_params(ax):
    data, _, _ = varying.panel(nodes=8, periods=100)
    fit = ndar.NDAR(data, None, 0, 0, mean_order=(0, 1), varying="mean").fit()
    plots.node_params(fit, ax=ax)
    pooled = fit.node_params["beta[1]"].sort_values()
    slopes = (data * data.shift()).sum() / (data.shift() ** 2).sum()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(pooled.index)
    assert_allclose(labelled(ax, "Estimate, 95% interval").get_xdata(), pooled)
    assert_allclose(labelled(ax, "Without pooling").get_xdata(), slopes[pooled.index], atol=1e-4)
    with pytest.raises(ndar.NDARError, match=r"Name one of beta\[1\], omega"):
        plots.node_params(fit, "psi")


@pytest.mark.usefixtures("quiet")
def test_connectedness(posterior):
    found = posterior.connectedness(draws=20)
    graph, table, net, time = (
        plots.connectedness(found, kind, Figure().subplots())
        for kind in ("graph", "table", "net", "time")
    )
    receiver, transmitter = found.pairwise.stack().idxmax()
    places = {text.get_text(): np.array(text.get_position()) / 1.07 for text in graph.texts}
    assert_allclose(
        graph.patches[-1]._posA_posB, [places[transmitter], places[receiver]], atol=1e-9
    )
    assert_allclose(table.images[0].get_array().data, found.table)
    ranked = found.nodes.sort_values("net")
    assert [label.get_text() for label in net.get_yticklabels()] == list(ranked.index)
    assert_allclose([bar.get_width() for bar in net.patches], ranked["net"])
    ends = np.array(net.collections[0].get_segments())[..., 0]
    assert_allclose(ends, ranked[["net_lower", "net_upper"]])
    assert_allclose(time.lines[0].get_ydata(), found.through_time()["total"])
    with pytest.raises(ndar.NDARError, match="result of connectedness"):
        plots.connectedness(posterior)


@pytest.mark.usefixtures("quiet")
def test_rolling(ax):
    data, network = changing.breaking_panel(0, {"alpha[1]": 0.6})
    plots.rolling(ndar.NDAR(data, network).rolling(200, 100), ax=ax)
    fits = [ndar.NDAR(data[start : start + 200], network).fit() for start in (0, 100, 200)]
    assert ax.get_title("left").startswith("alpha[1]")
    assert_array_equal(labelled(ax, "estimate").get_xdata(), [199, 299, 399])
    assert_allclose(
        labelled(ax, "estimate").get_ydata(), [each.params["alpha[1]"] for each in fits], 1e-4
    )
    ends = [each.conf_int().loc["alpha[1]"] for each in fits]
    assert_allclose(band_ends(labelled(ax, "95% interval")), np.transpose(ends), 1e-3)
