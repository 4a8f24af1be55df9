"""The report's answer on whether this network matters: a sentence for each part of the model."""

from ndar_bayes.data.alignment import may_be_daily
from ndar_bayes.diagnostics.placebo import PlaceboTest
from ndar_bayes.diagnostics.verdicts import (
    ANY_NETWORK,
    CORRELATION,
    LEVEL,
    PLACES,
    THIS_NETWORK,
    stated,
)
from ndar_bayes.reporting.analysis import Analysis


def network_finding(analysis: Analysis) -> str:
    """Answer from the placebo tests."""
    if not analysis.placebo_tests:
        return "This was not tested, as no model here has a network."
    tests = [(name, test) for name, test in analysis.placebo_tests if not isinstance(test, str)]
    refusals = dict.fromkeys(test for _, test in analysis.placebo_tests if isinstance(test, str))
    if not tests:
        return " ".join(refusals)
    sentences = []
    for part in ("mean", "variance", CORRELATION):
        answers = [
            (f"for {name} " if name else "") + _answer(analysis, test, part)
            for name, test in tests
            if part in test.table.index
        ]
        lacking = "copula" if part == CORRELATION else "network term there"
        untested = f"it was not tested, as the model has no {lacking}"
        sentences.append(f"{PLACES[part]}, {'; '.join(answers) or untested}.")
    if analysis.supported_parts - {CORRELATION}:
        causes = "Time zones or shared news" if _are_daily_returns(analysis) else "A shared cause"
        sentences.append(f"{causes} may be why linked nodes predict each other.")
    return " ".join([*sentences, *refusals])


def _answer(analysis: Analysis, test: PlaceboTest, part: str) -> str:
    """Give a verdict with the p-value that decides it."""
    row = test.table.loc[part]
    if test.table["score_p"].isna()[part]:
        return "there are too few periods to tell"
    shuffled, coefficients = stated(row["nodewise_p"]), stated(row["score_p"])
    if row["verdict"] == THIS_NETWORK:
        specification = analysis.problem.specification
        in_copula = specification.copula and specification.copula_reads_networks
        is_read = in_copula if part == CORRELATION else specification.neighbours
        caveat = "" if is_read else ", though the selected model does without it"
        return f"yes: it beats shuffled networks ({shuffled}){caveat}"
    if row["score_p"] < LEVEL:
        found = "some network helps" if part == CORRELATION else "other nodes matter"
        return f"{found}, but this network does no better than shuffled ones ({shuffled})"
    if row["nodewise_p"] <= LEVEL:
        return f"it is unclear: it beats shuffled networks, but its effect may be zero ({coefficients})"
    if row["wald_p"] < LEVEL:
        return f"its effect vanishes once each node has its own level and memory ({coefficients})"
    beyond = " beyond the average of all other nodes" * (row["verdict"] == ANY_NETWORK)
    if part == CORRELATION:
        beyond = " beyond each pair's own history"
    return f"there is no evidence of an effect{beyond} ({coefficients})"


def _are_daily_returns(analysis: Analysis) -> bool:
    observations = analysis.problem.observations
    return may_be_daily(observations.periods) and not observations.levels
