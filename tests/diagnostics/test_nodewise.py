import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ndar_bayes as ndar
from ndar_bayes.diagnostics import shuffles
from ndar_bayes.diagnostics.node_fits import fit_each_node
from ndar_bayes.diagnostics.placebo import placebo_test, standard_tests
from tests.diagnostics import alike
from tests.diagnostics.alike import SECTOR_OF, SECTORS, alike_panel
from tests.reference import STRONG, panel

pytestmark = pytest.mark.usefixtures("quiet")
NETWORK = ndar.Network.random(20, 0)


def placebo(model, **options):
    return model.fit().placebo_test(19, random_seed=0, workers=1, **options)


def reported(model, parts=("mean", "variance")):
    return placebo_test(model.problem, 19, 0, wanted=parts, as_fitted=False, progressbar=False)


def assert_rarely_this_network(models, part):
    """Each model's Wald test is fooled, and its verdict errs no more than one at 5% may."""
    table = pd.DataFrame([reported(model, [part]).table.loc[part] for model in models])
    allowed = stats.binom.ppf(0.999, len(table), 0.05)
    assert np.sum(table["wald_p"] < 0.05) > allowed
    assert np.sum(table["verdict"] == "this network") <= allowed


@pytest.mark.parametrize(
    ("truth", "part", "options"),
    [
        (alike.volatilities, "variance", {"memory": True}),
        (alike.volatilities, "variance", {"common_shock": True}),
        (alike.volatilities, "variance", {"groups": SECTOR_OF % 2}),
        (alike.persistences, "variance", {"omega": "node"}),
        (alike.means, "mean", {}),
        (alike.autocorrelations, "mean", {"intercept": "node"}),
    ],
)
def test_sectors_that_are_merely_alike_are_not_called_linked(truth, part, options):
    # A Wald test of the mean takes longer to be fooled.
    periods = 1000 if part == "mean" else 300
    panels = (alike_panel(truth, seed, periods) for seed in range(6))
    assert_rarely_this_network([ndar.NDAR(data, SECTORS, **options) for data in panels], part)


@pytest.mark.slow
def test_nor_are_nodes_with_their_own_garch_and_shared_shocks():
    panels = (alike_panel(alike.own_garch, seed) for seed in range(80))
    assert_rarely_this_network([ndar.NDAR(data, SECTORS) for data in panels], "variance")


def test_nor_are_sectors_that_start_late_or_stop():
    models = []
    for seed in range(8):
        data = alike_panel(alike.volatilities, seed)
        data.iloc[:300, :8] = data.iloc[200:, 30:36] = data.iloc[5:, 20] = np.nan
        models.append(ndar.NDAR(data, SECTORS))
    assert_rarely_this_network(models, "variance")
    assert "The verdict leaves out 1 node" in reported(models[0]).doubts[-1]


@pytest.mark.parametrize("options", [{"market": True}, {"market": True, "common_shock": True}])
def test_a_spillover_is_found_beside_the_market_and_shared_shocks(options):
    def shared(generator, shape):
        market = generator.normal(size=(shape[0], 1))
        return np.sqrt(0.3) * market + np.sqrt(0.7) * alike.shocks(generator, shape[0], 0.2)

    truth = {"omega": 1.0, "alpha[1]": 0.3, "phi[1]": 0.2, "psi[1]": 0.1}
    data = ndar.simulate(SECTORS, truth, 800, errors=shared, random_seed=0)
    table = reported(ndar.NDAR(data, SECTORS, **options)).table
    assert set(table["verdict"]) == {"this network"}


def test_effects_of_opposite_sign_are_found_by_group():
    groups = np.repeat(["a", "b"], 10)
    truth = {"omega[a]": 1, "omega[b]": 1, "alpha[a, 1]": 0.2, "alpha[b, 1]": -0.2}
    data = ndar.simulate(NETWORK, truth, 400, groups=groups, random_seed=0)
    apart, pooled = (reported(ndar.NDAR(data, NETWORK, groups=each)) for each in (groups, None))
    assert apart.table.loc["mean", "verdict"] == "this network"
    assert apart.table.loc["mean", "nodewise_gain"] > 5 * pooled.table.loc["mean", "nodewise_gain"]


def test_a_stale_node_does_not_hide_a_spillover():
    data = ndar.simulate(NETWORK, STRONG, 400, random_seed=0)
    data.iloc[100:, 0] = 0.0
    assert set(reported(ndar.NDAR(data, NETWORK)).table["verdict"]) == {"this network"}


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_each_nodes_fit_is_the_maximum_that_scipy_finds(errors):
    data, network = panel(4, 300, nu=6)
    problem = ndar.NDAR(data, network, p=0, intercept=True, errors=errors).problem
    law, mask = problem.layout.law.marginal, problem.likelihood.mask
    fits = fit_each_node(problem.regressors, problem.layout, mask, law, ("mean", "variance"))
    density = stats.t(law.nu, scale=np.sqrt(1 - 2 / law.nu)) if errors == "t" else stats.norm()
    for node, values in enumerate(problem.observations.values / problem.observations.scale):
        y, x = values[1:], np.column_stack([np.ones(299), values[:-1]])
        squares = pd.Series(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2
        memories = [squares.ewm(halflife=each).mean().shift(fill_value=0) for each in (2, 20, 125)]
        z = np.column_stack([x**2, *memories])

        def loss(theta, y=y, x=x, z=z):
            h = z @ theta[2:]
            return -np.sum(density.logpdf((y - x @ theta[:2]) / np.sqrt(h)) - 0.5 * np.log(h))

        bounds = [(None, None)] * 2 + [(1e-4, None)] + [(0, None)] * 4
        best = optimize.minimize(loss, [0, 0, 0.5, 0.1, 0.1, 0.1, 0.1], bounds=bounds).x
        # A search that ends 0.01 below the maximum leaves log h about sqrt(4 * 0.01 / 300) away.
        assert np.mean(np.abs(np.log(fits.variance[node, 1:] / (z @ best[2:])))) < 0.025


def test_the_gain_is_close_to_that_of_a_regression_with_each_nodes_own_coefficients():
    data = ndar.simulate(NETWORK, {"omega": 1, "alpha[1]": 0.1}, 2000, random_seed=0) + np.arange(
        20
    )
    test = placebo(ndar.NDAR(data, NETWORK, p=0, q=0, mean_order=(1, 1)))
    order = shuffles.draw_orders(np.zeros(20), 1, np.random.default_rng(0))[0]
    own, weights = data.to_numpy(), NETWORK.weights.toarray()

    def gain(weights):
        left = []
        for node in range(20):
            x = np.column_stack([np.ones(1999), own[:-1, node]])
            pair = np.column_stack([own[1:, node], own[:-1] @ weights[node]])
            left.append(pair - x @ np.linalg.lstsq(x, pair, rcond=None)[0])
        correlations = [np.corrcoef(each.T)[0, 1] for each in left]
        return 0.5 * 20 * 1999 * np.mean(correlations) ** 2

    # The roots of twice the gains are t ratios, which differ only by the weights of the cells.
    found = [test.table.loc["mean", "nodewise_gain"], test.nodewise_gains.loc[0, "mean"]]
    expected = [gain(weights), gain(weights[order][:, order])]
    assert np.sqrt(found) == pytest.approx(np.sqrt(expected), abs=0.3)


def test_a_panel_too_short_for_each_nodes_fit_gets_no_verdict():
    fit = ndar.NDAR(alike_panel(alike.volatilities, 0, periods=14), SECTORS).fit()
    with pytest.warns(ndar.NDARWarning, match="No node has enough values"):
        test = fit.placebo_test(19, random_seed=0, workers=1)
    assert test.table["p_value"].notna().all()
    assert test.table["nodewise_p"].isna().all()
    assert set(test.table["verdict"]) == {"no evidence"}
    assert "it is unknown whether" in fit.spillovers().verdict
    assert "as fitted" in ndar.plots.placebo(test).get_title("left")


def test_a_network_that_avoids_the_real_links_is_worse_than_random():
    data = ndar.simulate(SECTORS, {"omega": 1, "alpha[1]": 0.6}, 300, random_seed=0)
    next_sector = np.roll(SECTORS.adjacency.toarray(), 8, axis=1)
    test = placebo(ndar.NDAR(data.to_numpy(), next_sector))
    assert "worse than random (19 of 19 shuffles fit better)" in test.conclusions["mean"]


def test_the_table_figure_report_and_spillovers_tell_of_the_same_test():
    model = ndar.NDAR(alike_panel(alike.volatilities, 0, periods=200), SECTORS)
    fit = model.fit()
    test = fit.placebo_test(99, random_seed=0, workers=1)
    row, short = test.table.loc["variance"], standard_tests(model.problem)[0].table
    assert row["p_value"] == 0.01 != row["nodewise_p"]
    assert short.equals(test.table.loc[short.index, short.columns])
    assert fit.spillovers().verdict.endswith(test.conclusions["variance"])
    ax = ndar.plots.placebo(test, "variance")
    assert f"p = {row['nodewise_p']:.3f}" in ax.get_title("left")
    assert ax.lines[0].get_xdata()[0] == row["nodewise_gain"]
