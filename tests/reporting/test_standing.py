"""What the report says of the chosen model's standing agrees with its tables."""

import html
import re

import numpy as np
import pytest

import ndar_bayes as ndar
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.model_finding import model_finding
from ndar_bayes.reporting.page import page, sections

pytestmark = pytest.mark.usefixtures("quiet")
NETWORK = ndar.Network.random(10, 0)
QUICK = {"draws": 200, "chains": 2, "random_seed": 0, "progressbar": False}


def searched(data, network, **options):
    selection = ndar.select_model(data, network, 1, **options)
    return Analysis(ndar.compare_models(selection.short_list, **QUICK), selection, None, "")


def in_words(fragments):
    return html.unescape(re.sub(r"<[^>]*>", " ", page.section(fragments).replace("><", "> <")))


def test_a_tiny_standard_error_is_not_printed_as_zero():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data.iloc[:, :12], rates.network, 0, 0, errors="t", memory=True)
    models = [model.replace(copula=each) for each in (True, "without network")]
    comparison = ndar.compare_models(models, **QUICK)
    assert comparison.table["loo_diff_se"].max() < 0.05
    analysis = Analysis(comparison, None, None, "")
    for table in (
        comparison,
        sections.short_ranking(analysis),
        in_words(sections.models(analysis)),
    ):
        assert "<0.1" in str(table)
    assert "standard error of less than 0.1" in comparison.verdict
    assert "(standard error less than 0.1, not a clear difference)" in str(model_finding(analysis))


def test_the_papers_model_is_named_for_what_it_has():
    truth = {"intercept": 10, "beta[1]": 0.7, "omega": 1.0, "psi[1]": 0.2}
    data = ndar.simulate(NETWORK, truth, 140, errors="t5", levels=True, random_seed=0)
    analysis = searched(data, NETWORK, levels=True)
    assert list(analysis.roles.values()).count("the same model with the network") == 1
    assert analysis.roles["NDAR(0, 1) + levels"] == "the paper's NDAR(0, 1) with levels"
    assert "normal errors that are independent" in in_words(sections.models(analysis))
    candidates = analysis.selection.candidates
    best, second = candidates["bic"].nsmallest(2).items()
    assert best[0] == analysis.name
    gap = f"{second[1] - best[1]:.1f}"
    shown = in_words(sections.search(analysis))
    assert f"runner-up is {second[0]}, {gap} behind" in shown
    assert re.search(rf"{second[1]:,.1f}\s+{gap}", shown)


def test_a_network_that_loses_only_in_the_copula_is_explained():
    truth = {"alpha[1]": 0.5, "omega": 1.0}
    data = ndar.simulate(NETWORK, truth, 400, correlation=0.3, random_seed=0)
    assert "lowers the copula's" not in str(model_finding(searched(data, NETWORK, copula=True)))
    # Two pairs of markets are coupled, and differ a little in one period of five.
    apart = 0.3 * np.random.default_rng(0).normal(size=(400, 2))
    apart[np.arange(400) % 5 > 0] = 0.0
    data.iloc[:, :2] = data.iloc[:, 2:4].to_numpy() + apart
    analysis = searched(data, NETWORK, copula=True)
    linked, plain, _ = (model.fit() for model in analysis.selection.short_list.values())
    loss = plain.copula.loglikelihood - linked.copula.loglikelihood
    gain = linked.loglikelihood - plain.loglikelihood + loss
    answer = str(model_finding(analysis))
    assert "behind the same model without the network" in answer
    assert f"equations by {gain:,.1f} but lowers the copula's by {loss:,.1f}" in answer
    assert f"{data.columns[0]} and {data.columns[2]} (80%)" in answer
