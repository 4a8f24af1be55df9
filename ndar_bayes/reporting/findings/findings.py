"""The report's opening: its questions, answered in plain words from the results."""

from dataclasses import replace

from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings import caveats
from ndar_bayes.reporting.findings.connectedness_finding import connectedness_finding
from ndar_bayes.reporting.findings.failure_finding import failure_finding
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.findings.forecast_finding import forecast_finding
from ndar_bayes.reporting.findings.intervals_finding import intervals_finding
from ndar_bayes.reporting.findings.model_finding import model_finding
from ndar_bayes.reporting.findings.network_finding import network_finding
from ndar_bayes.reporting.findings.nodes_finding import nodes_finding
from ndar_bayes.support.advice import sentences_of


def findings(analysis: Analysis) -> dict[str, Finding]:
    """Return each question with its answer, and with the caveats of the results that it cites."""
    questions = [
        ("Which model?", model_finding, [caveats.of_fit, caveats.of_ranking]),
        ("Does this network matter?", network_finding, [caveats.of_placebo_tests]),
        ("Who moves whom?", connectedness_finding, [caveats.of_connectedness, caveats.of_fit]),
        (
            "How far can the intervals be trusted?",
            intervals_finding,
            [caveats.of_covariance, caveats.of_fit],
        ),
        ("Where does the model fail?", failure_finding, [caveats.of_simulations, caveats.of_fit]),
        ("Does it forecast better than GARCH?", forecast_finding, [caveats.of_backtest]),
    ]
    if analysis.problem.layout.groups is not None:
        questions.append(
            ("Do the groups differ?", _groups, [caveats.of_covariance, caveats.of_fit])
        )
    if analysis.problem.layout.pooled.size:
        questions.insert(2, ("Do the nodes differ?", nodes_finding, [caveats.of_fit]))
    found = {}
    for question, answer, checks in questions:
        qualifications = [sentence for check in checks for sentence in check(analysis)]
        found[question] = replace(answer(analysis), caveats=qualifications)
    return found


def _groups(analysis: Analysis) -> Finding:
    try:
        value = analysis.fit.equality_test(cov_type=analysis.covariance).pvalue
    except NDARError as error:
        return Finding("Not tested.", sentences_of(error.args[0]))
    kind = COVARIANCE_NAMES[analysis.covariance]
    sentence = f"A test of equal coefficients under the {kind} covariance gives {stated(value)}."
    return Finding("Yes." if value < LEVEL else "Not clearly.", [sentence])
