"""The copula in posteriors, comparisons, saved files, model files, commands and reports."""

import re

import arviz_stats
import h5py
import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from ndar_bayes.support.compatibility import as_datatree
from tests.copula import dense
from tests.reference import AWKWARD


@pytest.fixture(scope="module")
def drawn(joint):
    return joint.model.sample(500, chains=2, random_seed=0, progressbar=False)


@pytest.mark.usefixtures("quiet")
def test_a_posterior_holds_the_copula_at_its_estimate(joint, drawn):
    first = joint.model.replace(copula=False).sample(
        500, chains=2, random_seed=0, progressbar=False
    )
    assert drawn.draws.equals(first.draws)
    assert drawn.copula.weights.equals(joint.copula.weights)
    assert drawn.calibrate().copula.weights.equals(joint.copula.weights)
    added = joint.copula.loglikelihood - 9
    for score in ("loo", "waic"):
        ours, plain = getattr(drawn, score)(), getattr(first, score)()
        assert ours.elpd == pytest.approx(plain.elpd + added)
        assert ours.p == pytest.approx(plain.p + 9)
    theirs = arviz_stats.loo(as_datatree(drawn.to_arviz()), pointwise=True)
    np.testing.assert_allclose(theirs.elpd_i, drawn.loo().elpd_i, atol=1e-3)
    np.testing.assert_allclose(
        drawn.forecast().covariance(), joint.forecast().covariance(), atol=0.02
    )


@pytest.mark.usefixtures("quiet")
def test_scores_by_observation_are_refused(drawn):
    calls = (
        lambda: drawn.loo("observation"),
        lambda: drawn.to_arviz(unit="observation"),
        lambda: ndar.compare_models([drawn.model], unit="observation"),
    )
    for call in calls:
        with pytest.raises(ndar.NDARError, match='unit="period"'):
            call()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(("within", "winner"), [(0.4, "copula"), (0.0, "shock")])
def test_bic_and_loo_choose_the_true_dependence(within, winner):
    model = ndar.NDAR(*dense.factor_panel(within=within)[:2], errors="t")
    models = {
        "none": model,
        "shock": model.replace(common_shock=True),
        "copula": model.replace(copula=True),
    }
    comparison = ndar.compare_models(models, draws=300, random_seed=0, progressbar=False)
    assert list(comparison.table.index[[0, -1]]) == [winner, "none"]
    assert comparison.table["bic"].idxmin() == winner
    assert comparison.table.loc["copula", "bic"] == pytest.approx(models["copula"].fit().bic)


@pytest.mark.usefixtures("quiet")
def test_predictive_checks_simulate_the_correlation(drawn):
    table = drawn.predictive_check(100, random_seed=0).table
    assert table.loc["correlation", "lower"] < table.loc["correlation", "observed"]
    assert table.loc["correlation", "observed"] < table.loc["correlation", "upper"]


def test_applying_to_the_same_data_changes_nothing(joint, sectors):
    applied = joint.apply(sectors[0].iloc[:, ::-1])
    assert applied.loglikelihood == pytest.approx(joint.loglikelihood)
    assert applied.copula.weights.equals(joint.copula.weights)
    np.testing.assert_allclose(applied.copula.correlation(), joint.copula.correlation())
    with pytest.warns(ndar.NDARWarning, match="periods"):
        joint.apply(sectors[0].iloc[-40:])


@pytest.mark.usefixtures("quiet")
def test_saved_results_keep_their_copula(joint, drawn, tmp_path, monkeypatch):
    for name, result in {"fit": joint, "posterior": drawn}.items():
        result.save(tmp_path / f"{name}.nc")
    monkeypatch.delattr("ndar_bayes.copula.second_step.estimate")
    fit, posterior = (ndar.load(tmp_path / f"{name}.nc") for name in ("fit", "posterior"))
    assert str(fit) == str(joint)
    assert str(fit.copula) == str(joint.copula)
    assert (
        fit.forecast(2, random_seed=0)
        .covariance(2)
        .equals(joint.forecast(2, random_seed=0).covariance(2))
    )
    assert posterior.loo().elpd == drawn.loo().elpd
    assert ndar.compare({"a": posterior}).table["bic"].item() == pytest.approx(joint.bic)
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["ndar_bayes_format"] == 3


def test_a_model_file_asks_for_it(joint, sectors, tmp_path):
    (tmp_path / "model.toml").write_text('errors = "t"\ncopula = true\n')
    assert ndar.read_model(tmp_path / "model.toml").build(*sectors[:2]).fit().bic == joint.bic


@pytest.mark.usefixtures("quiet")
def test_the_search_keeps_it(sectors):
    selection = ndar.select_model(*sectors[:2], 1, copula=True)
    assert selection.model.name.endswith("+ t + copula")


@pytest.mark.usefixtures("quiet")
def test_the_commands_write_a_covariance_matrix_and_a_report(
    sectors, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    names = [*AWKWARD, *sectors[0].columns[5:]]
    data = sectors[0].set_axis(names, axis=1)
    network = pd.DataFrame(sectors[1].to_numpy(), names, names)
    data.to_csv("returns.csv")
    network.to_csv("matrix.csv")
    files = "returns.csv -n matrix.csv -p 1 -q 1 --errors t --copula"
    main(f"fit {files} -o fit.nc".split())
    assert "Copula:" in capsys.readouterr().out
    main(
        "forecast fit.nc --horizon 5 --cumulative --seed 0 --portfolio equal --covariance c.csv".split()
    )
    fit = ndar.NDAR(data, network, errors="t", copula=True).fit()
    expected = fit.forecast(5, simulations=5000, random_seed=0).cumulative().covariance(5)
    found = pd.read_csv("c.csv", index_col=0)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert list(found.index) == list(found.columns)
    assert "'=1+1" in found.index
    main(f"report {files} --seed 0 --draws 200 -o page.html".split())
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "How the nodes move together" in page
    assert re.search(r"Yes, in [a-z ,]*the correlations", page)
    assert AWKWARD[0] not in page
