"""What is doubtful about a fit reaches everything that is built on it."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests.qmle.test_peaks import RATES, with_split
from tests.reference import panel


def with_zeros(share, nodes=20, periods=400, nu=None):
    data, network = panel(nodes, periods, nu=nu)
    return data.mask(np.random.default_rng(0).random(data.shape) < share, 0.0), network


def built(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        return ndar.NDAR(*arguments, **options)


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(each.message) for each in caught)


CASES = {
    "zeros": (lambda: built(*with_zeros(0.3), errors="t"), "of the values are exactly zero"),
    "split": (lambda: built(with_split(100, "MYR"), RATES.network), "-69 for MYR in period 2024"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_doubt_reaches_all_that_is_built_on_the_fit(case, tmp_path):
    build, words = CASES[case]
    model = build()
    posterior, said = heard(lambda: model.sample(200, random_seed=0))
    assert words in said
    fit, _ = heard(model.fit)
    posterior.save(tmp_path / "posterior.nc")
    loaded = ndar.load(tmp_path / "posterior.nc")
    for call in (
        model.fit,
        lambda: posterior.calibrate("classic"),
        fit.forecast,
        loaded.forecast,
        fit.spillovers,
        lambda: posterior.forecast(random_seed=0).portfolio(),
        lambda: fit.apply(model.data[-5:]),
        lambda: ndar.backtest(model, refit=100, rivals=[], workers=1),
        lambda: ndar.compare({"a": loaded}),
        lambda: ndar.compare({"a": fit}),
    ):
        result, said = heard(call)
        assert words in said
        assert words in " ".join(result.summary().notes)
    assert "has warnings" in result.verdict
    for call in (posterior.loo, fit.diagnostics, lambda: fit.wald_test("alpha")):
        assert words in heard(call)[1]
    for summary in (loaded.summary(), ndar.estimates_table({"a": fit})):
        assert words in " ".join(summary.notes)


def test_a_t_law_with_twice_the_datas_variance_is_doubted():
    data, network = with_zeros(0.2, nu=6)
    fit, said = heard(built(data, network, errors="t").fit)
    ratio = 1 / np.nanmean(fit.std_resid**2)
    assert ratio > 1.5
    assert f"{ratio:.2g} times the variance" in said


@pytest.mark.parametrize("nu", [3.5, 5, None])
def test_a_true_t_law_is_not(nu):
    for seed in range(10):
        assert not heard(built(*panel(10, 200, seed=seed, nu=nu), errors="t").fit)[1]


def test_a_burst_of_volatility_that_the_model_explains_is_not():
    model = built(*panel(5, 400, params={"omega": 1, "psi[1]": 1.5}), 0, 1)
    assert np.max(model.data**2) > 0.1 * np.sum(model.data.to_numpy() ** 2)
    assert not heard(model.fit)[1]


def test_an_unbounded_likelihood_is_not_sampled_and_the_report_goes_on(tmp_path, capsys):
    data, network = with_zeros(0.75, 8, 200)
    with pytest.raises(ndar.NDARError, match="no maximum.*7.% of the values are exactly zero"):
        built(data, network, errors="t").sample()
    data.rename_axis("date").to_csv(tmp_path / "panel.csv")
    network.to_csv(tmp_path / "network.csv")
    files = [str(tmp_path / "panel.csv"), "--network", str(tmp_path / "network.csv")]
    main(["report", *files, "-q", "1", "--seed", "1", "-o", str(tmp_path / "report.html")])
    reason = "NDAR(1, 1) + t is left out. The posterior cannot be sampled. The likelihood has no"
    assert reason in capsys.readouterr().err
    assert reason in (tmp_path / "report.html").read_text("utf-8")


def test_a_comparison_in_which_nothing_can_be_sampled_is_refused(model):
    with pytest.raises(ndar.NDARError, match="draws must be"):
        ndar.compare_models({"a": model, "b": model.replace(q=2)}, draws=-1)


@pytest.mark.parametrize("demean", [False, True])
def test_the_data_check_counts_zeros_that_form_no_run(demean):
    data = with_zeros(0.2)[0]
    found = ndar.check_data(data - data.mean() * demean).table
    assert list(found.index) == ["zeros"]
    assert found.loc["zeros", "serious"]
    assert found.loc["zeros", "message"].startswith(f"{np.mean(data == 0):.0%} of the values")
    assert not ndar.check_data(with_zeros(0.07)[0]).table.loc["zeros", "serious"]
    one_node = panel(20, 400)[0].assign(n03=with_zeros(0.5)[0]["n03"])
    assert "n03" in ndar.check_data(one_node).table.loc["zeros", "message"]


def test_a_saved_fit_at_a_lower_peak_says_so(tmp_path, monkeypatch):
    model = built(with_split(237, "MYR"), RATES.network)
    with monkeypatch.context() as patch:
        patch.setattr("ndar_bayes.qmle.peaks._MOST_ROUNDS", 0)
        heard(model.fit)[0].save(tmp_path / "fit.nc")
    assert "826" in " ".join(ndar.load(tmp_path / "fit.nc").summary().notes)


def test_omega_at_zero_is_an_ordinary_boundary():
    generator = np.random.default_rng(0)
    volume = pd.DataFrame(generator.lognormal(size=(300, 10)))
    # The variance grows a little faster than the covariate, so its best intercept is negative.
    data = volume**0.6 * generator.normal(size=volume.shape)
    fit = ndar.NDAR(data, None, 0, 0, exog_variance={"volume": volume}).fit()
    assert fit.on_boundary["omega"]
    assert fit.params["delta[volume]"] == pytest.approx(np.mean(data**2 / volume))
