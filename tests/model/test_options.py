import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature, products
from tests.extended import (
    BY_BOTH,
    BY_NODE,
    BY_PERIOD,
    DATA,
    GROUPS,
    NETWORK,
    NETWORK_OPTIONS,
    OPTIONS,
    VARIANCE_OPTIONS,
    build,
    densities,
    moments,
    regressors,
)
from tests.reference import STRONG, jacobian, panel


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("case", OPTIONS | VARIANCE_OPTIONS | NETWORK_OPTIONS)
def test_each_option_matches_the_dense_model(case, errors):
    options = (OPTIONS | VARIANCE_OPTIONS | NETWORK_OPTIONS)[case]
    fit, terms = build(options, errors=errors).fit(), regressors(DATA, options)
    units = fit.std_err.to_numpy()

    def cells(move):
        return densities(
            terms, dict(zip(fit.params.index, fit.params + move * units, strict=True)), options
        )

    found = cells(0)
    assert fit.converged
    assert (fit.model.cells == ~np.isnan(found)).all(axis=None)
    assert fit.loglikelihood == pytest.approx(np.nansum(found))
    scores = np.nan_to_num(jacobian(cells, np.zeros(len(units)), 1e-5))
    slopes = scores.sum(axis=(0, 1))
    assert np.abs(slopes[~fit.on_boundary]).max() < 1e-3
    assert (slopes[fit.on_boundary & (fit.params.index != "nu")] < 0).all()
    bread = fit.with_covariance("classic").param_cov.to_numpy() / np.outer(units, units)
    for cov_type, rows in (
        ("robust", scores.reshape(-1, len(units))),
        ("clustered", scores.sum(axis=1)),
    ):
        other = fit.with_covariance(cov_type)
        assert_allclose(
            other.std_err / units, np.sqrt(np.diag(bread @ rows.T @ rows @ bread)), rtol=1e-4
        )
    assert_allclose(np.sqrt(np.diag(fit.param_cov)), fit.std_err)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_the_block_structure_equals_dense_algebra(errors, monkeypatch):
    blocked = build(OPTIONS["all"], errors=errors).fit()
    assert (
        type(
            curvature.expected_information(blocked.estimate.likelihood, blocked.estimate.theta)
        ).__name__
        == "Bordered"
    )
    monkeypatch.setattr(
        curvature,
        "from_blocks",
        lambda blocks, slots, _, size: products.assemble(blocks, slots, size),
    )
    dense = build(OPTIONS["all"], errors=errors).fit()
    assert_allclose((blocked.params - dense.params) / dense.std_err, 0, atol=1e-6)
    for cov_type in ("classic", "sandwich"):
        assert_allclose(
            blocked.with_covariance(cov_type).std_err,
            dense.with_covariance(cov_type).std_err,
            rtol=1e-6,
        )


@pytest.mark.usefixtures("quiet")
def test_map_agrees_with_newton_under_every_option():
    assert build(OPTIONS["all"], errors="t").cross_check()["difference"].abs().max() < 0.01


def test_switched_off_they_give_the_plain_model():
    plain = build({"q": 2})
    off = build(
        {
            "p": [1],
            "q": [2, 1],
            "groups": ["one"] * 6,
            "exog": {},
            "exog_variance": None,
            "omega": "common",
        }
    )
    assert off.name == plain.name
    assert off.fit().param_cov.equals(plain.fit().param_cov)
    assert off.sample(random_seed=0).draws.equals(plain.sample(random_seed=0).draws)
    assert (
        build(OPTIONS["covariates"])
        .replace(exog=None, exog_variance=None, q=2)
        .fit()
        .params.equals(plain.fit().params)
    )


NODES = range(16)
CASES = {
    "intercept": ({"intercept": 0.7}, {"intercept": True}),
    "by node": (
        {f"omega[{node}]": 0.3 + 0.1 * node for node in NODES}
        | {f"intercept[{node}]": 0.1 * (node % 3) for node in NODES},
        {"omega": "node", "intercept": "node"},
    ),
    "groups": (
        {"alpha[a, 1]": -0.1, "psi[a, 1]": 0.1, "omega[a]": 1.0},
        {"groups": ["a", "b"] * 8},
    ),
    "covariates": (
        {"gamma[wave]": 0.02, "delta[size]": 0.3},
        {
            "exog": {"wave": 10 * np.sin(np.arange(400))},
            "exog_variance": {"size": np.linspace(0, 2, 16)},
        },
    ),
    "chosen lags": ({"beta[5]": 0.1, "psi[5]": 0.15}, {"q": [1, 5]}),
}


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("case", CASES)
def test_known_parameters_are_covered(case):
    changes, options = CASES[case]
    network, runs, covered = ndar.Network.random(16, 0), 200, []
    truth = {
        name: value
        for name, value in (STRONG | changes).items()
        if not (name == "omega" and case == "by node")
    }
    inputs = {
        name: value
        for name, value in options.items()
        if name in ("groups", "exog", "exog_variance")
    }
    for seed in range(runs):
        ends = (
            ndar.NDAR(
                ndar.simulate(network, truth, 400, random_seed=seed, **inputs), network, **options
            )
            .fit()
            .conf_int()
        )
        values = [
            truth.get(
                name, truth.get(name.replace("a, ", "").replace("b, ", "").removesuffix("[b]"))
            )
            for name in ends.index
        ]
        covered.append((ends["lower"] < values) & (ends["upper"] > values))
    error = np.sqrt(0.05 * 0.95 / runs)
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < 4 * error
    assert abs(np.mean(covered) - 0.95) < 1.5 * error


def test_equality_of_groups_holds_its_size_and_has_power():
    network, groups = ndar.Network.random(18, 0), ["a", "b", "c"] * 6

    def p_value(params, seed):
        data = ndar.simulate(network, params, 400, correlation=0.3, groups=groups, random_seed=seed)
        return (
            ndar.NDAR(data, network, groups=groups).fit().equality_test(cov_type="clustered").pvalue
        )

    assert np.mean([p_value(STRONG, seed) < 0.1 for seed in range(300)]) == pytest.approx(
        0.1, abs=3.5 * 0.3 / 300**0.5
    )
    assert p_value(STRONG | {"beta[b, 1]": 0.1}, 0) < 1e-4


@pytest.mark.usefixtures("quiet")
@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {"p": st.sampled_from([0, 1, [2]]), "q": st.sampled_from([1, 2, [1, 4]])},
        optional={
            "intercept": st.sampled_from([True, "node"]),
            "omega": st.just("node"),
            "groups": st.just(GROUPS),
            "exog": st.sampled_from([{"rate": BY_PERIOD}, {"volume": BY_BOTH, "rate": BY_PERIOD}]),
            "exog_variance": st.just({"volume": BY_BOTH}),
            "errors": st.just("t"),
            "common_shock": st.just(True),
            "shrinkage": st.just(True),
            "memory": st.sampled_from([[3], [1.5, 200], {"own": [10]}]),
            "leverage": st.just(True),
            "market": st.just(True),
        },
    )
)
def test_any_combination_goes_from_fit_to_save_load_and_forecast(tmp_path_factory, options):
    data, path = DATA.copy(), tmp_path_factory.mktemp("options") / "fit.nc"
    data.iloc[-5:] = data.iloc[-5:].fillna(0.3)
    fit = ndar.NDAR(data, NETWORK, **options).fit()
    fit.save(path)
    loaded = ndar.load(path)
    assert fit.converged
    assert (str(loaded), str(loaded.model)) == (str(fit), str(fit.model))
    future = {name: options[name] for name in ("exog", "exog_variance") if name in options}
    forecast = loaded.forecast(3, simulations=200, random_seed=0, **future)
    mean, variance = moments(
        regressors(data.reindex(BY_PERIOD.index[:161]), options), fit.params, options
    )
    assert_allclose(forecast.mean.loc[1], mean[-1], atol=1e-10)
    assert_allclose(forecast.variance.loc[1], variance[-1])
    assert forecast.value_at_risk().equals(
        fit.forecast(3, simulations=200, random_seed=0, **future).value_at_risk()
    )
    assert loaded.apply(data, **future).loglikelihood == pytest.approx(fit.loglikelihood)


@pytest.mark.usefixtures("quiet")
def test_simulation_follows_the_dense_recursion():
    options = OPTIONS["all"]
    params, noise = build(options).fit().params, np.random.default_rng(0).normal(size=(170, 6))
    inputs = {name: options[name] for name in ("groups", "exog", "exog_variance")}
    data = ndar.simulate(NETWORK, params, 170, errors=noise, burn=0, **inputs)
    mean, variance = moments(regressors(data, options), params, options)
    assert data.index.equals(BY_PERIOD.index)
    assert_allclose(((data - mean) / np.sqrt(variance))[3:], noise[3:], atol=1e-9)


@pytest.mark.usefixtures("quiet")
def test_a_backtest_does_not_see_future_covariates():
    late = BY_PERIOD.where(BY_PERIOD.index <= DATA.index[130], 1e3)
    first, second = (
        ndar.backtest(build({"omega": "node", "exog": rate}), 100, rivals=[], workers=1)
        for rate in (BY_PERIOD, late)
    )
    assert first.mean().loc[: DATA.index[130]].equals(second.mean().loc[: DATA.index[130]])
    assert not first.mean().equals(second.mean())


def test_covariates_and_groups_from_files_and_toml(tmp_path):
    BY_PERIOD.rename("rate").rename_axis("date").to_csv(tmp_path / "rates.csv")
    BY_NODE.rename("size").rename_axis("ticker").to_csv(tmp_path / "sizes.csv")
    BY_BOTH.to_csv(tmp_path / "volume.csv")
    GROUPS.rename("sector").rename_axis("ticker").to_csv(tmp_path / "sectors.csv")
    text = 'q = [1, 3]\nintercept = true\ngroups = "sectors.csv"\n'
    text += 'exog = ["rates.csv", "sizes.csv"]\n[exog_variance]\nturnover = "volume.csv"\n'
    (tmp_path / "model.toml").write_text(text)
    options = {"exog": {"rate": BY_PERIOD, "size": BY_NODE}, "exog_variance": {"turnover": BY_BOTH}}
    expected = build(options, q=[1, 3], intercept=True, groups=GROUPS).fit().params
    pd.testing.assert_series_equal(
        ndar.read_model(tmp_path / "model.toml").build(DATA, NETWORK).fit().params, expected
    )


def test_a_lagged_covariate_starts_with_a_gap_and_later_holes_warn():
    assert not build({"exog": BY_PERIOD.shift(4)}).cells.iloc[:4].any(axis=None)
    with pytest.warns(ndar.NDARWarning, match="lacks 1 periods, such as 2020-01-15"):
        assert not build({"exog": BY_PERIOD.drop(DATA.index[10])}).cells.iloc[10].any()


def test_warnings_that_an_option_answers_are_dropped():
    assert ndar.NDAR(DATA + 5, NETWORK, intercept=True).fit().converged
    data, network = panel(6, 160)
    assert ndar.NDAR(data * [1, 1, 1, 1, 1, 100], network, 0, omega="node").fit().converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exog": BY_NODE, "intercept": "node"}, "already absorbs"),
        ({"exog_variance": BY_NODE, "omega": "node"}, "already absorbs"),
        ({"exog_variance": BY_PERIOD}, "negative"),
        (
            {"exog": {"one": BY_PERIOD * 0 + 1}, "intercept": True},
            r"singular.*intercept, gamma\[one\]",
        ),
        ({"exog": BY_NODE[1:]}, "nothing for n00"),
        ({"exog": np.ones(7)}, "shape"),
        ({"groups": GROUPS[1:]}, "nothing for n00"),
        ({"groups": pd.concat([GROUPS, pd.Series({"n00": "z"})])}, "one group"),
        ({"groups": GROUPS, "p": 0, "q": 0, "omega": "node"}, "no coefficient"),
        ({"shrinkage": True, "p": 0, "q": 0}, "no lag"),
        ({"q": [1, 1]}, "twice"),
        ({"q": [0]}, "at least 1"),
        ({"q": [1, 5], "mean_order": (1, 2)}, "lacks"),
        ({"omega": "each"}, "omega must be"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        build(options).fit()


def test_forecasts_ask_for_future_values():
    fit = build({"exog": {"rate": BY_PERIOD}}).fit()
    for future, message in (
        (None, "future values of rate"),
        (BY_PERIOD[:161], "1 future values"),
        ([1, np.nan], "gaps"),
    ):
        with pytest.raises(ndar.NDARError, match=message):
            fit.forecast(2, exog=future)
    assert fit.forecast(2, exog=BY_PERIOD.to_numpy()[160:162]).mean.equals(
        fit.forecast(2, exog=BY_PERIOD).mean
    )
