"""The report's answer on whether this network matters."""

from ndar_bayes.comparison.scoring import is_clear_lead
from ndar_bayes.data.alignment import may_be_daily
from ndar_bayes.diagnostics.placebo import network_verdicts, standard_tests
from ndar_bayes.diagnostics.verdicts import ANY_NETWORK, CORRELATION, LEVEL, THIS_NETWORK
from ndar_bayes.reporting.analysis import TWIN_WITHOUT, Analysis
from ndar_bayes.reporting.wording import joined


def network_finding(analysis: Analysis) -> str:
    """Answer from the placebo tests of the best model that has a network."""
    if (name := analysis.networked) is None:
        return "This was not tested, as no model here has network terms."
    problem = analysis.comparison.models[name].model.problem
    tests = [test for test in standard_tests(problem) if not isinstance(test, str)]
    verdicts = [pair for test in tests for pair in test.table["verdict"].items()]
    places = dict.fromkeys(f"the {part}" for part, verdict in verdicts if verdict == THIS_NETWORK)
    is_tested = any(test.table["nodewise_p"].notna().any() for test in tests)
    if places:
        answer = f"Yes, for {joined(places)}."
    elif any((test.table["nodewise_p"] <= LEVEL).any() for test in tests):
        answer = "That is not established: the two tests disagree."
    elif any(verdict == ANY_NETWORK for _, verdict in verdicts):
        answer = "Not this network in particular."
    else:
        answer = "There is no evidence that it does." if is_tested else "That cannot be told."
    method = (
        "The test gives every node its own level and memory, and shuffles the network's labels."
    )
    if name != analysis.comparison.table.index[0]:
        method = (
            f"The best model has no network, so the test shuffles it in {analysis.roles[name]}."
        )
        method += " The gain is too small to pay for the network's parameters." * bool(places)
    if any(verdict == THIS_NETWORK and part != CORRELATION for part, verdict in verdicts):
        causes = "time zones or " * _are_daily_returns(analysis) + "shared news"
        answer += f" Linked nodes foretell each other, though {causes} may be why."
    text = f"{answer} {method}" if is_tested else answer
    for sentence in network_verdicts(problem):
        text = text + " " + sentence
    table = analysis.comparison.table
    twin = [key for key in table.index if analysis.roles[key] == TWIN_WITHOUT]
    if twin and not places and is_clear_lead(*table.loc[twin[0], ["loo_diff", "loo_diff_se"]]):
        text += (
            " The lead over its twin does not settle this: any average of other nodes can give one."
        )
    return text


def _are_daily_returns(analysis: Analysis) -> bool:
    observations = analysis.problem.observations
    return may_be_daily(observations.periods) and not observations.levels
