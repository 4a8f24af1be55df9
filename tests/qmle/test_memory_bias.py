"""The start of a memory, and nodes' own omegas, do not bias the totals by source in silence."""

import re

import numpy as np
import pytest

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature
from ndar_bayes.qmle import memory_bias
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.findings import findings
from ndar_bayes.reporting.page import estimates
from tests.reference import panel
from tests.results.test_doubts import heard

LONG = {"omega": 0.1, "own_memory[2]": 0.1, "own_memory[20]": 0.4, "own_memory[125]": 0.4}
SHORT = {"omega": 0.1, "own_memory[2]": 0.3, "own_memory[20]": 0.6}


def mid_stream(nodes, truth, seed=0):
    """Return the last 750 periods of a simulated panel, whose persistence is 0.9."""
    return ndar.simulate(ndar.Network.random(nodes, 0), truth, 1750, random_seed=seed)[-750:]


def model_of(data, **options):
    return ndar.NDAR(data, None, 0, 0, memory=True, **options)


def covers_and_warning(result):
    table, warning = heard(lambda: result.variance_sources)
    total, error = table.loc["persistence"]
    return abs(total - 0.9) < 1.96 * error, warning


def named_hold_back(warning):
    return int(re.search(r"hold_back=(\d+)", warning)[1])


def test_the_start_is_warned_of_and_the_hold_back_mends_it():
    runs, before, after = 30, [], []
    for seed in range(runs):
        model = model_of(mid_stream(100, LONG, seed))
        covers, warning = covers_and_warning(model.fit())
        before.append(covers)
        covers, warning = covers_and_warning(
            model.replace(hold_back=named_hold_back(warning)).fit()
        )
        after.append(covers and not warning)
    assert np.mean(before) < 0.5
    assert np.mean(after) > 0.95 - 3 * np.sqrt(0.0475 / runs)


def test_a_truth_without_long_memory_is_seldom_warned_of():
    fits = (model_of(mid_stream(26, SHORT, seed)).fit() for seed in range(30))
    assert np.mean([bool(covers_and_warning(fit)[1]) for fit in fits]) < 0.15


def test_summaries_say_it_and_a_plain_fit_does_not_look(monkeypatch):
    model = model_of(mid_stream(26, LONG))
    with monkeypatch.context() as patch:
        patch.delattr(memory_bias, "_responses")
        fit = model.fit()
    for result in (fit, model.sample(200, random_seed=0)):
        assert "hold_back=" in " ".join(result.summary().notes)


def test_no_hold_back_is_named_if_the_sample_is_too_short_for_one():
    warning = covers_and_warning(model_of(mid_stream(100, LONG)[:170]).fit())[1]
    assert "Use more periods or shorter half-lives" in warning


def test_nodes_own_omegas_are_named_and_no_hold_back():
    covers, warning = covers_and_warning(model_of(mid_stream(26, LONG), omega="node").fit())
    assert not covers
    assert "own omega" in warning
    assert "hold_back" not in warning


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("common_shock", [False, True])
def test_an_excess_along_a_regressor_gives_its_column_of_the_information(common_shock, monkeypatch):
    monkeypatch.setattr("ndar_bayes.likelihood.likelihood._TASK_CELLS", 256)
    data, network = panel(6, 100, gaps=0.05, nu=5, rho=0.4)
    maximum = ndar.NDAR(data, network, errors="t", common_shock=common_shock).fit().estimate
    likelihood, theta = maximum.likelihood, maximum.theta
    assert len(likelihood.parts) > 1
    step = 1.0 * likelihood.layout.among("psi")
    excess = np.nan_to_num(likelihood.moments(theta + step)[1] - likelihood.moments(theta)[1])
    expected = curvature.variance_information(likelihood, theta) @ step
    assert curvature.mean_scores(likelihood, theta, excess) == pytest.approx(expected)


@pytest.mark.usefixtures("quiet")
def test_the_report_quotes_the_persistence_without_the_first_periods():
    model = model_of(mid_stream(26, LONG))
    posterior = model.sample(200, random_seed=0)
    analysis = Analysis(ndar.compare({"a": posterior}), None, None, "percent")
    hold_back = analysis.memory_bias.hold_back
    refit = model.replace(hold_back=hold_back).fit(cov_type=analysis.covariance)
    total, error = refit.variance_sources.loc["persistence"]
    answer = findings(analysis)["How far can the intervals be trusted?"].reasons
    assert (
        f"{hold_back} periods the persistence is {total:.3f} with a standard error of {error:.3f}"
        in answer
    )
    assert f"{total:.3f}" in estimates.variance_sources(analysis)[0].summary.to_html()
