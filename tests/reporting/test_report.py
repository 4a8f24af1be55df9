import os
import shutil

import numpy as np
import pytest

import ndar_bayes as ndar
from ndar_bayes.reporting.findings import findings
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


def test_findings_follow_the_results(report):
    opening = report.read_text("utf-8").partition('<ul class="findings">')[2].partition("</ul>")[0]
    assert "&lt;b&gt;A&amp;B&lt;/b&gt; predicts best by LOO" in opening
    assert "In the variance, " in opening
    assert "Trust the clustered intervals" in opening


def test_the_network_effect_is_worded_by_its_test(model, posterior):
    comparison = ndar.compare({"a": posterior})
    sentences = findings(comparison, model.fit())[:2]
    assert sentences[0].startswith("In the mean, this network matters more than a shuffled one")
    assert posterior.spillovers(draws=20).verdict == " ".join(sentences)
    # With these signs, a lag's effect changes sign each period and cancels out.
    signs = np.resize([1, 1, -1, -1], len(model.data))
    turned = ndar.NDAR(model.data.mul(signs, axis=0), model.network)
    comparison = ndar.compare({"a": turned.sample(random_seed=0)})
    test = turned.fit().wald_test("alpha", "driscoll-kraay")
    sentence = findings(comparison, turned.fit())[0]
    assert f"p = {test.pvalue:.3f}" in sentence
    assert ("no evidence that this network" in sentence) == (test.pvalue >= 0.05)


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
        shown = page.inner_text("body")
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not errors
    assert len(widths) == report.read_text("utf-8").count("<figure") >= 12
    assert min(widths) > 100
    assert all(
        name in shown
        for name in (AWKWARD[0], AWKWARD[1], AWKWARD[4], "<i>alone</i>", "random_seed=0")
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
