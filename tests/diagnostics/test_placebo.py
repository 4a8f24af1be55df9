import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import ndar_bayes as ndar
from ndar_bayes.cli import main
from ndar_bayes.diagnostics import shuffles
from ndar_bayes.diagnostics.verdicts import Evidence, Rank
from ndar_bayes.qmle.wald import zero_test
from tests.reference import STRONG, panel

NETWORK = ndar.Network.random(20, 0)
GROUPS = np.repeat(list("abcd"), 5)
SECTORS = ndar.Network.from_groups(pd.Series(GROUPS))


def placebo(fit, count=19, **options):
    return fit.placebo_test(count, **{"random_seed": 0, "workers": 1} | options)


def common_volatility(generator, shape):
    factor = signal.lfilter([0.2], [1.0, -0.97], generator.normal(size=shape[0]))
    return np.exp(0.5 * factor[:, None]) * generator.normal(size=shape)


@pytest.mark.parametrize("options", [{}, {"errors": "t", "memory": [3], "stages": 2}])
@pytest.mark.usefixtures("quiet")
def test_gains_are_those_of_models_built_on_the_shuffled_network(options):
    data, network = panel(9, 200, weighted=True, nu=6)
    fit = ndar.NDAR(data, network, **options).fit()
    test = placebo(fit, 3)
    floor = fit.model.replace(p=0).fit().loglikelihood
    assert test.table.loc["both", "gain"] == pytest.approx(fit.loglikelihood - floor)
    orders = shuffles.draw_orders(np.zeros(9), 3, np.random.default_rng(0))
    for gain, order in zip(test.gains["both"], orders, strict=True):
        other = ndar.NDAR(data, network.to_numpy()[order][:, order], **options).fit()
        assert gain == pytest.approx(other.loglikelihood - floor, abs=1e-5)
    assert test.pvalue == (1 + np.sum(test.gains["both"] >= test.table["gain"].iloc[0])) / 4


def test_one_equation_is_shuffled_while_the_other_keeps_the_network():
    data, network = panel(9, 200)
    test = placebo(ndar.NDAR(data, network).fit())
    order = shuffles.draw_orders(np.zeros(9), 1, np.random.default_rng(0))[0]
    weights = ndar.Network(network).weights.toarray()
    neighbours = (data @ weights[order][:, order].T).set_axis(data.columns, axis=1).shift()
    without = ndar.NDAR(data, network, mean_order=(0, 1))
    gain = without.replace(exog={"x": neighbours}).fit().loglikelihood - without.fit().loglikelihood
    assert test.gains.loc[0, "mean"] == pytest.approx(gain, abs=1e-5)
    assert list(placebo(without.fit()).table.index) == ["variance"]


@pytest.mark.usefixtures("quiet")
def test_with_gaps_any_shuffle_could_have_been_the_real_network():
    data, network = panel(9, 200, gaps=0.15)
    order = shuffles.draw_orders(np.zeros(9), 1, np.random.default_rng(0))[0]
    fits = [ndar.NDAR(data, each).fit() for each in (network, network.to_numpy()[order][:, order])]
    first, second = map(placebo, fits)
    assert fits[0].nobs != fits[1].nobs
    assert first.facts["Model"] == second.facts["Model"]
    assert first.gains.loc[0, "both"] == pytest.approx(second.table.loc["both", "gain"], abs=1e-5)


@pytest.mark.usefixtures("quiet")
def test_a_common_volatility_fools_the_wald_test_and_not_the_placebo_test():
    tables = []
    for seed in range(60):
        data = ndar.simulate(NETWORK, {"omega": 1}, 300, errors=common_volatility, random_seed=seed)
        fit = ndar.NDAR(data, NETWORK, mean_order=(0, 0)).fit()
        tables.append(placebo(fit, random_seed=seed).table)
    table = pd.concat(tables)
    assert np.mean(table["wald_p"] < 0.05) > 0.7
    assert np.mean(table["p_value"] <= 0.05) < 0.05 + 3 * np.sqrt(0.0475 / 60)
    assert table["p_value"].mean() == pytest.approx(0.525, abs=3 * 0.29 / np.sqrt(60))
    assert table["verdict"].mode()[0] == "any network"


def test_each_of_several_networks_is_tested_beside_the_others():
    data = ndar.simulate(NETWORK, STRONG, 400, random_seed=0)
    fit = ndar.NDAR(data, {"real": NETWORK, "sector": SECTORS}).fit()
    real, idle = (placebo(fit, network=name) for name in ("real", "sector"))
    assert set(real.table["verdict"]) == {"this network"}
    assert "the network real matters more than a shuffled one" in real.verdict
    alone = ndar.NDAR(data, NETWORK).fit()
    assert idle.table.loc["both", "gain"] == pytest.approx(fit.loglikelihood - alone.loglikelihood)
    assert fit.spillovers().verdict.count("the network sector") == 2


def test_within_asks_what_a_network_adds_to_groups():
    order = shuffles.draw_orders(GROUPS, 1, np.random.default_rng(5))[0]
    pairs = SECTORS.adjacency.toarray() * (np.random.default_rng(0).random((20, 20)) < 0.5)
    pairs += np.kron(np.eye(4), np.roll(np.eye(5), 1, axis=1))
    data = ndar.simulate(pairs, STRONG, 600, random_seed=0)
    real, mere = (ndar.NDAR(data, each).fit() for each in (pairs, pairs[order][:, order]))
    assert placebo(real, within=GROUPS).pvalue == 0.05
    # A network that knows only the sectors beats free shuffles, and those inside sectors do as well.
    free, inside = placebo(mere), placebo(mere, within=GROUPS)
    assert free.pvalue == 0.05
    assert inside.gains["both"].min() > free.gains["both"].max()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=12))
def test_shuffles_stay_inside_groups(codes):
    codes = np.array(codes)
    orders = shuffles.draw_orders(codes, 5, np.random.default_rng(0))
    assert (codes[orders] == codes).all()
    assert (np.sort(orders) == np.arange(len(codes))).all()


@pytest.mark.slow
def test_workers_and_clusters_change_nothing(model):
    from distributed import Client

    expected = placebo(fit := model.fit(), 29)
    with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        for where in ({"workers": 2}, {"workers": None, "scheduler": client}):
            assert_allclose(placebo(fit, 29, **where).gains, expected.gains, atol=1e-8)


def test_a_run_without_a_seed_can_be_repeated(model):
    first = placebo(model.fit(), random_seed=None)
    assert placebo(model.fit(), random_seed=first.random_seed).gains.equals(first.gains)


@pytest.mark.parametrize(
    ("evidence", "verdict", "words"),
    [
        ((0, 0, 0.001, 0.001, np.nan), "this network", "matters more than"),
        ((0, 0, 0.001, 0.4, np.nan), "this network", "not in the model as fitted"),
        ((30, 30, 0.001, 0.001, np.nan), "any network", "is not clearly better"),
        ((95, 95, 0.001, 0.001, np.nan), "any network", "is worse than random (95 of 99"),
        ((99, 94, 0.001, 0.001, np.nan), "any network", "is not clearly better"),
        ((30, 30, 0.4, 0.4, 0.001), "any network", "through the average of all other nodes"),
        ((0, 0, 0.4, 0.4, 0.5), "no evidence", "linked nodes move together"),
        ((30, 30, 0.4, 0.001, np.nan), "no evidence", "but not once every node"),
        ((99, 99, 0.4, np.nan, np.nan), "no evidence", "It is worse than random"),
        ((99, 0, np.nan, 0.001, 0.001), "no evidence", "too few periods"),
    ],
)
def test_a_verdict_needs_both_tests(evidence, verdict, words):
    found = Evidence("variance", Rank(*evidence[:2], 99), *evidence[2:])
    assert found.verdict == verdict
    assert words in found.sentence("this network", "a shuffled one")


def test_a_significant_coefficient_is_qualified_wherever_it_is_printed(model, posterior):
    fit, unlinked = model.fit(), model.replace(p=0, cells=model.cells).fit()
    shown = [fit, posterior, fit.wald_test("phi"), ndar.compare({"a": fit, "b": unlinked})]
    assert all("placebo_test()" in " ".join(each.summary().notes) for each in shown)
    assert "placebo" not in str(unlinked) + str(fit.wald_test("psi"))
    assert fit.apply(model.data[:50]).spillovers().verdict == fit.spillovers().verdict != ""
    assert unlinked.spillovers().verdict == ""


def test_what_cannot_be_tested_is_refused_or_warned_of():
    data = ndar.simulate(SECTORS, STRONG, 100, random_seed=0)
    sectors, everyone = (ndar.NDAR(data, each).fit() for each in (SECTORS, 1 - np.eye(20)))
    for fit, options, message in (
        (sectors, {"within": GROUPS}, "within these groups cannot change"),
        (everyone, {}, "every node is linked equally to all others"),
        (sectors.model.replace(p=0).fit(), {}, "no network term"),
        (sectors, {"network": "holders"}, "network must be one of None"),
        (sectors, {"count": 0}, "shuffles must be"),
    ):
        with pytest.raises(ndar.NDARError, match=message):
            placebo(fit, **options)
    assert "There is no placebo test" in everyone.spillovers().verdict
    with pytest.warns(ndar.NDARWarning, match="no p-value can reach"):
        placebo(sectors, 9)
    with pytest.warns(ndar.NDARWarning, match="gave the same network again"):
        placebo(ndar.NDAR(data[[0, 1, 5, 6]], np.kron(np.eye(2), 1 - np.eye(2))).fit())


def test_the_command_prints_draws_and_takes_a_saved_fit(model, tmp_path, capsys):
    (fit := model.fit()).save(tmp_path / "fit.nc")
    options = f"--shuffles 19 --seed 0 --workers 1 --plot {tmp_path}/gains.png"
    main(f"placebo {tmp_path}/fit.nc {options}".split())
    assert capsys.readouterr().out.strip() == str(placebo(fit))
    assert (tmp_path / "gains.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("quiet")
def test_the_wald_test_keeps_other_estimates_on_their_boundary():
    panels = (ndar.simulate(NETWORK, STRONG, 100, random_seed=seed) for seed in range(20))
    fits = (ndar.NDAR(data, NETWORK, market=True).fit() for data in panels)
    fit = next(each for each in fits if each.on_boundary["market[1]"])
    held = zero_test(fit.estimate.covariances, "phi", "clustered", fit.estimate.on_boundary)
    expected = fit.model.replace(market=False).fit().wald_test("phi", "clustered")
    assert held.statistic == pytest.approx(expected.statistic, rel=1e-4)
    assert held.statistic != pytest.approx(fit.wald_test("phi", "clustered").statistic, rel=1e-4)
