import base64
import html
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.doubts import sorted_doubts
from ndar_bayes.reporting.findings.findings import findings
from ndar_bayes.reporting.findings.model_table import model_table
from ndar_bayes.reporting.page import sections
from ndar_bayes.reporting.page.interval_rows import main_rows
from tests.reference import AWKWARD, STRONG, panel

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    data, network = panel(8, 300, params=STRONG | {"alpha[1]": 0}, rho=0.4)
    names = dict(zip(data.columns, AWKWARD, strict=False))
    data = data.rename(columns=names).assign(**{"<i>alone</i>": data["n07"].shift(9)})
    with pytest.warns(ndar.NDARWarning, match="no neighbour"):
        model = ndar.NDAR(data, network.rename(index=names, columns=names))
    rivals = {AWKWARD[0]: model, AWKWARD[1]: model.replace(p=0), AWKWARD[4]: model.replace(q=0)}
    path = tmp_path_factory.mktemp("report") / "report.html"
    return ndar.report(
        ndar.compare_models(rivals, random_seed=0), path, title="<script>alert(1)</script>"
    )


def opening(page, kind="findings"):
    return html.unescape(page.partition(f'<ul class="{kind}">')[2].partition("</ul>")[0])


def answers(*posteriors, backtest=None):
    return in_full(findings(Analysis(ndar.compare(list(posteriors)), None, backtest, "")))


def in_full(found):
    """Return each finding's whole text, once its form is checked."""
    for finding in found.values():
        assert len(finding.verdict.split()) <= 12
        assert len(re.findall(r"\.(?: |$)", finding.reasons)) <= 3
        assert all(caveat in finding.reasons for caveat in finding.caveats[:2])
    return {name: " ".join([*each.table.values(), str(each)]) for name, each in found.items()}


def table_after(page, title):
    body = page.partition(title)[2].partition("</table>")[0]
    header, *rows = (re.findall(r">([^<>]*)</t[dh]>", row) for row in body.split("<tr>")[1:])
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def test_findings_follow_the_results(report):
    found = opening(report.read_text("utf-8"))
    assert "The selected model is <b>A&B</b>." in found
    assert "the variance" in found.partition("Does this network matter?")[2].partition("</li>")[0]
    assert "Trust the clustered intervals" in found
    assert "Nodes move together more than the model allows." in found
    assert "The mean correlation is 0." in found
    assert "Try copula=True." in found
    assert "the node's own last value</td>" in found
    assert "neighbours' last value" not in found


def test_the_stated_widths_are_those_of_the_table(report):
    page = report.read_text("utf-8")
    shown = table_after(page, "Estimates and 95% intervals")
    ratios = shown.iloc[:, -1].astype(float)
    assert f"are {ratios.min():.2f} to {ratios.max():.2f} times as wide" in opening(page)
    calibrated, plain = (
        shown[name].str.split(" to ", expand=True).astype(float).diff(axis=1)[1]
        for name in ("Calibrated posterior", "Plain posterior")
    )
    np.testing.assert_allclose(ratios, calibrated / plain, rtol=0.05)


def test_headers_are_words_and_a_column_has_one_format(report):
    page = report.read_text("utf-8")
    assert not [header for header in re.findall(r">([^<>]*)</th>", page) if "_" in header]
    for title in re.findall(r'<p class="title"><strong>.*?</strong></p>\n<div', page):
        for _, column in table_after(page, title).items():
            numbers = column[column.str.fullmatch(r"-?[\d,.]+")]
            assert numbers.str.partition(".").get(2, numbers).str.len().nunique() <= 1, title


def test_the_network_effect_is_worded_by_its_test(model, posterior):
    answer = answers(posterior)["Does this network matter?"]
    assert answer.startswith("Yes, in the mean")
    assert "It beats shuffled networks in the mean (p = 0.010)" in answer
    assert "In the correlations, it was not tested" in answer
    # With these signs, a lag's effect changes sign each period and cancels out.
    signs = np.resize([1, 1, -1, -1], len(model.data))
    turned = ndar.NDAR(model.data.mul(signs, axis=0), model.network)
    answer = answers(turned.sample(random_seed=0))["Does this network matter?"]
    p_value = turned.fit().placebo_test(19).table.loc["mean", "score_p"]
    assert f"In the mean, there is no evidence of an effect (p = {p_value:.3f})." in answer


def test_a_model_without_network_terms_is_still_tested(model):
    answer = answers(model.replace(p=0).sample(random_seed=0))["Does this network matter?"]
    assert "in the mean (p = 0.010, though the selected model does without it)" in answer


def test_only_estimates_that_are_clear_of_zero_are_put_in_words():
    data, network = panel(8, 300, params=STRONG | {"alpha[1]": 0, "phi[1]": 0})
    model = ndar.NDAR(data, network, 3, 3, leverage=True, errors="t")
    assert model.fit().params.filter(like="phi").max() > 0
    table = model_table(Analysis(ndar.compare([model.sample(random_seed=0)]), None, None, ""))
    assert re.fullmatch(r"The node's own last[\w ]*", table.pop("Mean"))
    assert table == {
        "Variance": "Large moves of the node itself",
        "Correlations": "Taken as zero",
        "Innovations": "Not clearly heavy-tailed",
    }


def test_the_worst_failure_names_the_lag_that_mends_it():
    data, network = panel(8, 400, params=STRONG | {"beta[4]": 0.3, "psi[4]": 0.0})
    model = ndar.NDAR(data, network)
    answer = answers(model.sample(random_seed=0))["Where does the model fail?"]
    assert answer.startswith(
        "A node's own past still predicts the residuals. The correlation is 0."
    )
    assert "at a lag of 4 periods" in answer
    assert "q=[1, 4]" in answer
    mended = answers(model.replace(q=[1, 4]).sample(random_seed=0))["Where does the model fail?"]
    assert not re.search("predicts the residuals|the residuals are also", mended)


def test_a_copula_is_put_in_words():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data.iloc[:, :12], rates.network, errors="t", copula=True)
    assert "differ by pair" in answers(model.sample(random_seed=0))["Which model?"]


def failed_run(chains):
    """Return chains of which the first is stuck elsewhere, with 240 divergences."""
    thetas, diverging = chains.thetas.copy(), np.zeros(chains.thetas.shape[:2], bool)
    thetas[0] = thetas.max(axis=(0, 1))
    diverging[0, :240] = True
    return replace(chains, thetas=thetas, statistics={"diverging": diverging})


def test_no_finding_endorses_a_run_that_failed(model, posterior):
    question, rival = "How far can the intervals be trusted?", model.replace(p=0, cells=model.cells)
    rival, run = rival.sample(random_seed=0), posterior.estimate
    healthy = answers(posterior, rival)
    assert healthy[question].startswith("All three kinds can be used")
    assert "divergences" not in " ".join(healthy.values())

    failed = ndar.Posterior(model, replace(run, chains=failed_run(run.chains)))
    assert "sampler failed its checks for NDAR(1, 1)," in ndar.compare([failed, rival]).verdict
    advice = ndar.compare_uncertainty(model.fit(), failed).attrs["advice"]
    assert advice.startswith("Trust the classic intervals")
    found = answers(failed, rival)
    assert found[question].startswith("Trust the clustered intervals. ")
    for cites_draws in ("Which model?", question, "Where does the model fail?"):
        assert "240 divergences, an R-hat of 1." in found[cites_draws]

    # A file of an earlier release may hold a calibration that was a run of its own.
    run = posterior.calibrate().estimate
    found = answers(ndar.Posterior(model, replace(run, calibrated=failed_run(run.calibrated))))
    assert found[question].startswith("Trust the clustered intervals or the plain posterior. ")
    assert "this calibration had 240 divergences" in found[question]


def test_a_calibration_that_moves_a_centre_is_not_recommended():
    model = ndar.NDAR(*panel(30, 200, rho=0.4))
    prior = ndar.Prior("Normal", mu=model.fit().params["alpha[1]"] + 0.15, sigma=0.03)
    posterior = model.replace(priors={"alpha": prior}).sample(random_seed=0)
    answer = answers(posterior)["How far can the intervals be trusted?"]
    assert answer.startswith("Trust the clustered intervals. Do not trust the plain posterior: ")
    assert "Calibration moves the posterior's centre" in answer


def test_findings_on_estimates_that_one_value_drives_say_so():
    data, network = panel(8, 120)
    data.iloc[60, 2] = 60.0
    *found, _ = answers(ndar.NDAR(data, network).sample(random_seed=0)).values()
    assert all("warnings" in answer for answer in found)
    assert not found[3].startswith(("Trust", "All three"))


def test_the_network_and_the_data_are_the_first_pictures(report):
    above = report.read_text("utf-8").partition("<details>")[0]
    network, data, *_ = (
        base64.b64decode(image).decode() for image in re.findall(r'base64,([^"]*)', above)
    )
    assert all(f">{html.escape(name)}<" in network for name in AWKWARD)
    assert ";alone" not in network
    assert "The data and its fitted volatility" in data


def test_the_main_table_leads_with_the_network_and_the_totals():
    model = ndar.NDAR(*panel(10, 400, params=STRONG), 2, 3, memory=True)
    analysis = Analysis(ndar.compare([model.sample(random_seed=0)]), None, None, "")
    rows, fit = main_rows(analysis), analysis.fit
    assert list(rows.index[:3]) == ["alpha[1]", "alpha[2]", "phi[1]"]
    after = [name for name in rows.index if not name.startswith(("alpha", "phi", "network_memory"))]
    assert after[:4] == ["own total", "network total", "persistence", "beta[1]"]
    zeros = fit.params.index[fit.params == 0]
    assert len(zeros) > 1
    assert rows.index.intersection(zeros).empty
    own = fit.params.filter(regex="psi|own_memory").index
    assert rows.loc["own total", "estimate"] == pytest.approx(fit.params[own].sum())
    ends = analysis.calibrated.draws[own].sum(axis=1).quantile([0.025, 0.975])
    np.testing.assert_allclose(
        rows.loc["own total", ["calibrated_lower", "calibrated_upper"]], ends
    )


def test_the_data_section_describes_only_the_nodes_that_were_kept():
    data, network = panel(8, 120, gaps=0.01)
    data.iloc[2:, 3] = np.nan
    posterior = ndar.NDAR(data, network, omega="node", isolated="keep").sample(200, random_seed=0)
    facts, *left_out, _ = sections.data(Analysis(ndar.compare([posterior]), None, None, ""))
    assert f"{posterior.model.data.isna().sum().sum()} gaps" in facts
    assert "n03" not in facts
    assert "n03" in left_out[0]


def test_the_papers_model_is_said_to_fail_on_exchange_rates():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data.iloc[:, :8], rates.network, 1, 1, errors="t")
    backtest = ndar.backtest(model, refit=100, rivals=["garch"], workers=1)
    found = answers(model.sample(random_seed=0), backtest=backtest)
    assert "past still predicts the squared residuals" in found["Where does the model fail?"]
    assert found["Does it forecast better than GARCH?"].startswith("No. ")
    assert "BIC would choose" in found["Which model?"]


def test_the_answer_is_for_the_chosen_model_against_the_better_rival():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data, rates.network, errors="t")
    models = {"short": model, "long": model.replace(memory=True, leverage=True, market=True)}
    backtest = ndar.backtest(models, refit=200, rivals=["garch", "gjr"], workers=1)
    found = answers(model.sample(random_seed=0), backtest=backtest)
    answer = found["Does it forecast better than GARCH?"]
    better = backtest.table.loc[["garch", "gjr"], "log_score"].idxmax()
    assert answer.startswith("No. ")
    assert f"long forecast better than {better.upper()}" in answer


def test_a_doubt_of_several_models_is_said_once(tmp_path):
    data, network = panel(8, 120)
    data.iloc[60, 2] = 60.0
    model = ndar.NDAR(data, network)
    comparison = ndar.compare_models([model, model.replace(p=0)], random_seed=0)
    page = ndar.report(comparison, tmp_path / "r.html").read_text("utf-8")
    assert page.count("The estimates rest on") == page.count("Pareto k is too high") == 1
    assert opening(page, "doubts").startswith("<li>The estimates rest on")
    assert f"{data.index[60]:%Y-%m-%d}" in page.partition("Pareto k is too high")[2][:80]


def test_the_doubts_of_a_rival_far_behind_are_folded():
    data, network = panel(8, 120)
    data.iloc[60, 2] = 25.0
    model = ndar.NDAR(data, network)
    comparison = ndar.compare_models([model.replace(errors="t"), model], random_seed=0)
    shown, folded = sorted_doubts(Analysis(comparison, None, None, ""), comparison.doubts)
    assert "dominance" in {doubt.kind for doubt in folded}
    assert not [doubt for doubt in shown if 'errors="t"' in doubt]


def test_two_warnings_that_begin_alike_are_both_kept():
    rates = ndar.datasets.ecb()
    data = rates.data.copy()
    data.iloc[300, 3] = 13.0
    model = ndar.NDAR(data, rates.network)
    backtest = ndar.backtest(model, refit=200, rivals=["garch"], portfolio="equal", workers=1)
    analysis = Analysis(ndar.compare([model.sample(random_seed=0)]), None, backtest, "")
    assert len(backtest.doubts) == 2
    assert set(backtest.doubts) <= set(sorted_doubts(analysis, backtest.doubts).folded)
    answer = in_full(findings(analysis))["Does it forecast better than GARCH?"]
    assert "forecast the portfolio" in answer
    assert answer.endswith("GARCH(1, 1) for the portfolio, zero mean, normal errors.")


def test_failed_refits_give_no_answer(model, posterior):
    data = model.data.copy()
    data.iloc[100:150] = np.nan
    gapped = ndar.NDAR(data, model.network)
    backtest = ndar.backtest(gapped, 100, window=40, refit=25, rivals=["garch"], workers=1)
    answer = answers(posterior, backtest=backtest)["Does it forecast better than GARCH?"]
    assert answer.startswith("Unknown.")


def test_the_equations_hold_every_term_and_keep_names_as_text():
    from xml.etree import ElementTree

    from ndar_bayes.display.symbols import SYMBOLS
    from ndar_bayes.reporting.page import mathml
    from ndar_bayes.reporting.wording import MEANINGS

    data, network = panel(8, 120)
    options = {
        "memory": True,
        "leverage": True,
        "market": True,
        "errors": "t",
        "common_shock": True,
    }
    covariate = {"<x>": data["n00"].abs().shift()}
    model = ndar.NDAR(data, {"a&b": network}, 2, exog=covariate, exog_variance=covariate, **options)
    markup = mathml.equations(model.problem.layout)
    markup = re.sub(r"&(?!lt;|gt;|amp;)\w+;", lambda entity: html.unescape(entity[0]), markup)
    mean, variance = ElementTree.fromstring(f"<p>{markup}</p>")
    pieces = ["".join(each.itertext()) for each in mean]
    assert pieces[:2] == ["yi,t=∑r=1,2αa&b,r(Wa&by)i,t−r", "+β1yi,t−1"]
    assert "<x>" in pieces[2]
    assert not re.search("memory|leverage|market|ewm", markup)
    assert len(variance) == len(model.problem.layout.blocks) - 5
    assert set(model.problem.layout.blocks) <= set(MEANINGS) == set(SYMBOLS)


@pytest.mark.parametrize("width", [1280, 375])
def test_it_opens_offline_in_a_browser(report, width):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        assert not os.environ.get("CI"), "CI must install a browser"
        pytest.skip("no Chromium is installed")
    from playwright.sync_api import sync_playwright

    requests, errors = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(
            viewport={"width": width, "height": 800}
        )
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        widths = page.eval_on_selector_all(
            "figure img", "images => images.map(image => image.naturalWidth)"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("b, i, script").count() == 0
        assert "How to reproduce this report" in page.inner_text("body")
        assert "Versions" not in page.inner_text("body")
        page.get_by_text("Checks of the residuals").click()
        assert "Under the model" in page.inner_text("body")
        page.emulate_media(media="print")
        shown = page.inner_text("body")
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not errors
    assert len(widths) == report.read_text("utf-8").count("<figure") >= 12
    assert min(widths) > 100
    assert all(
        name in shown for name in (AWKWARD[0], AWKWARD[1], AWKWARD[4], "<i>alone</i>", "seed 0")
    )


def test_a_short_panel_without_a_network(tmp_path):
    posterior = ndar.NDAR(panel(3, 12)[0], None, 0, 1).sample(random_seed=0)
    page = ndar.report(posterior, tmp_path / "short.html").read_text("utf-8")
    assert "is the only model" in page
    assert "rests on only 11 periods" in page


def test_refusals_leave_no_file(tmp_path, model, posterior):
    with pytest.raises(ndar.NDARError, match=r"all Posterior.*model.sample"):
        ndar.report({"a": model.fit()}, tmp_path / "report.html")
    with pytest.raises(ndar.NDARError, match="folder does not exist"):
        ndar.report(posterior, tmp_path / "absent" / "report.html")
    assert not list(tmp_path.iterdir())
