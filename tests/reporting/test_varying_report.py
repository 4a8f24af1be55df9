"""What the report says of the nodes agrees with the estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.connectedness_finding import connectedness_finding
from ndar_bayes.reporting.findings.nodes_finding import nodes_finding
from ndar_bayes.reporting.page import nodes, page
from tests import varying

pytestmark = pytest.mark.usefixtures("quiet")
MARKUP = "<b>$x$"


def sampled(pooling):
    data, network, truth = varying.panel(pooling, nodes=12, periods=400)
    names = {truth["beta[1]"].idxmax(): MARKUP}
    data, network = data.rename(columns=names), network.rename(index=names, columns=names)
    return ndar.NDAR(data, network, varying="mean").sample(500, chains=2, random_seed=0)


def analysed(posterior):
    return Analysis(ndar.compare({"model": posterior}), None, None, "")


@pytest.fixture(scope="module")
def posterior():
    return sampled(varying.ALIKE | {"beta[1]": (0.1, 0.25)})


def test_the_finding_names_the_coefficient_and_the_nodes_at_its_ends(posterior):
    values = posterior.model.fit().node_params["beta[1]"]
    answer = str(nodes_finding(analysed(posterior)))
    assert answer.startswith("Yes. Of 2 varying coefficients, 1 has")
    assert (
        f"from {values.min():.2f} for {values.idxmin()} to {values.max():.2f} for {MARKUP}"
        in answer
    )
    section = page.section(nodes.varying(analysed(posterior)))
    assert "&lt;b&gt;" in section
    assert "<b>" not in section


def test_alike_nodes_are_not_said_to_differ():
    assert nodes_finding(analysed(sampled(varying.ALIKE))).verdict == "Not clearly."


def test_a_posteriors_pooling_is_that_of_its_draws(posterior):
    for role in ("centre", "spread"):
        draws = posterior.idata["posterior"][f"beta_{role}"].to_numpy()
        shown = posterior.pooling.loc["beta[1]", [role, f"{role}_lower", f"{role}_upper"]]
        assert_allclose(shown, [draws.mean(), *np.quantile(draws, [0.025, 0.975])])


def test_calibration_widens_the_centre_under_shared_shocks_with_more_nodes_than_periods():
    data, network, _ = varying.panel(varying.ALIKE, nodes=80, periods=60, rho=0.5)
    model = ndar.NDAR(data, network, varying="mean")
    plain = model.sample(500, chains=2, random_seed=0)
    widths = [
        each.pooling.loc["alpha[1]", "centre_upper"] - each.pooling.loc["alpha[1]", "centre_lower"]
        for each in (plain, plain.calibrate(), model.fit(cov_type="clustered"))
    ]
    assert widths[1] > 1.5 * widths[0]
    assert widths[1] == pytest.approx(widths[2], rel=0.25)


def test_the_finding_on_who_moves_whom_names_a_hub_and_no_one_without_links():
    generator = np.random.default_rng(0)
    noise = generator.normal(size=(400, 6))
    star = np.zeros((6, 6))
    star[1:, 0] = star[0, 1] = 1.0
    followers = noise + 0.8 * np.roll(noise[:, [0]], 1, axis=0) * (np.arange(6) > 0)
    answers = []
    for values in (followers, noise):
        model = ndar.NDAR(pd.DataFrame(values, columns=["hub", *"abcde"]), star, varying="mean")
        answers.append(connectedness_finding(analysed(model.sample(300, chains=2, random_seed=0))))
    assert answers[0].verdict == "hub transmits most."
    assert "The largest significant net transmitter is hub;" in answers[0].reasons
    assert answers[1].verdict == "No node clearly leads."
    assert "The largest" not in str(answers[1])
