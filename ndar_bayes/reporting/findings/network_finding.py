"""The report's answer on whether this network matters, in each part of the model."""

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
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.wording import joined
from ndar_bayes.support.advice import sentences_of

_PARTS = {"mean": "the mean", "variance": "the variance", CORRELATION: "the correlations"}


def network_finding(analysis: Analysis) -> Finding:
    """Answer from the placebo tests."""
    if not analysis.placebo_tests:
        return Finding("Not tested.", ["No model here has a network."])
    tests = [(name, test) for name, test in analysis.placebo_tests if not isinstance(test, str)]
    reasons = dict.fromkeys(test for _, test in analysis.placebo_tests if isinstance(test, str))
    refusals = [sentence for reason in reasons for sentence in sentences_of(reason)]
    if not tests:
        return Finding("Not tested.", refusals)
    wins: dict[str, list[str]] = {}
    others, untested = [], []
    for part in _PARTS:
        answers = []
        for name, test in tests:
            if part not in test.table.index:
                continue
            if test.table.loc[part, "verdict"] == THIS_NETWORK:
                wins.setdefault(name, []).append(_win(analysis, test, part))
            else:
                answers.append((f"for {name} " if name else "") + _answer(test, part))
        if answers:
            others.append(f"{PLACES[part]}, {'; '.join(answers)}.")
        if not any(part in test.table.index for _, test in tests):
            lacking = "copula" if part == CORRELATION else "network term there"
            untested.append(f"{PLACES[part]}, it was not tested, as the model has no {lacking}.")
    sentences = [
        f"{f'The network {name}' if name else 'It'} beats shuffled networks in {joined(parts)}."
        for name, parts in wins.items()
    ]
    if analysis.supported_parts - {CORRELATION}:
        causes = "Time zones or shared news" if _are_daily_returns(analysis) else "A shared cause"
        others.append(f"{causes} may be why linked nodes predict each other.")
    verdict = "There is no clear evidence."
    if supported := [words for part, words in _PARTS.items() if part in analysis.supported_parts]:
        verdict = f"Yes, in {joined(supported)}."
    return Finding(verdict, [*sentences, *others, *untested, *refusals])


def _win(analysis: Analysis, test: PlaceboTest, part: str) -> str:
    """Name a part in which the network beats its shuffles, with the p-value."""
    specification = analysis.problem.specification
    in_copula = specification.copula and specification.copula_reads_networks
    is_read = in_copula if part == CORRELATION else specification.neighbours
    caveat = "" if is_read else ", though the selected model does without it"
    return f"{_PARTS[part]} ({stated(test.table.loc[part, 'nodewise_p'])}{caveat})"


def _answer(test: PlaceboTest, part: str) -> str:
    """Say why the test does not support the network, with the p-value that decides it."""
    row = test.table.loc[part]
    if test.table["score_p"].isna()[part]:
        return "there are too few periods to tell"
    shuffled, coefficients = stated(row["nodewise_p"]), stated(row["score_p"])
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
