"""The report's opening: five questions, answered in plain words from the results."""

import pandas as pd

from ndar_bayes.advice import Advice, Message
from ndar_bayes.backtesting.backtest import RIVALS
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead
from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.diagnostics.law_checks import CORRELATION, SIZES
from ndar_bayes.diagnostics.placebo import network_verdicts, standard_tests
from ndar_bayes.diagnostics.verdicts import ANY_NETWORK, LEVEL, THIS_NETWORK, stated
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.reporting.analysis import TWIN_WITHOUT, Analysis
from ndar_bayes.reporting.wording import FEATURES, capitalised, joined, model_in_words

# There are many checks, so each is held to a stricter level than a single test.
CHECK_LEVEL = 0.01
# What each measure of the residuals shows, if it is below and if it is above the law's.
_MISFITS = {
    CORRELATION: (
        "nodes move together less than it assumes",
        "nodes move together more than it allows",
    ),
    SIZES: (
        "large moves coincide less often than it assumes",
        "large moves coincide more often than it allows",
    ),
    "skewness": ("surprises lean towards large falls", "surprises lean towards large rises"),
    "kurtosis": ("the tails are lighter than its law's", "the tails are heavier than its law's"),
}


def findings(analysis: Analysis) -> dict[str, str]:
    """Return each question with its answer."""
    found = {
        "Which model?": _model(analysis),
        "Does this network matter?": _network(analysis),
        "How far can the intervals be trusted?": _intervals(analysis),
        "Where does the model fail?": _failures(analysis),
        "Does it forecast better than GARCH?": _forecasts(analysis),
    }
    if analysis.problem.layout.groups is not None:
        found["Do the groups differ?"] = _groups(analysis)
    return found


def _model(analysis: Analysis) -> str:
    name, winner = analysis.comparison.table.index[0], analysis.ranking.table.index[0]
    sentences = [
        f"In the best model, {model_in_words(analysis.problem.layout, analysis.fit.estimate.theta)}",
        _ranking(analysis),
    ]
    if name != winner:
        sentences.append(f"The winner is a trace, so the best model in all that follows is {name}.")
    elif isinstance(selection := analysis.selection, ModelSelection):
        chosen = selection.model.name
        outcome = "it" if chosen == name else analysis.roles.get(chosen, chosen)
        sentences.append(
            f"A search by BIC among {counted(len(selection.candidates), 'model')} chose {outcome}."
        )
    elif (by_bic := analysis.comparison.table["bic"].idxmin()) != name:
        sentences.append(f"BIC prefers {analysis.roles[by_bic]}.")
    if analysis.selection is None and analysis.orders.order != analysis.best.model.order:
        p, q = analysis.orders.order
        lags = f"{counted(p, 'network lag')} and {counted(q, 'own lag')}"
        sentences.append(f"With the same law and terms, BIC would choose {lags}.")
    return " ".join([*sentences, f"The tables call it {name}."])


def _ranking(analysis: Analysis) -> str:
    table, roles = analysis.ranking.table, analysis.roles
    first = table.index[0]
    subject = "It" if roles[first] != first else first
    if len(table) == 1:
        return f"{subject} is the only model here, so there is nothing to rank."
    beaten: dict[bool, list[str]] = {True: [], False: []}
    for name, lead, error in table.iloc[1:][["loo_diff", "loo_diff_se"]].itertuples():
        beaten[bool(is_clear_lead(lead, error))].append(roles[name])
    outcomes = [
        f"{'clearly' if is_clear else 'not clearly'} better than {joined(names)}"
        for is_clear, names in beaten.items()
        if names
    ]
    method = f"when each {analysis.ranking.unit} in turn is left out"
    return f"{subject} predicts best {method}: {', but '.join(outcomes)}."


def _network(analysis: Analysis) -> str:
    if (name := analysis.networked) is None:
        return "This was not tested, as no model here has network terms."
    problem = analysis.comparison.models[name].model.problem
    tests = [test for test in standard_tests(problem) if not isinstance(test, str)]
    verdicts = [pair for test in tests for pair in test.table["verdict"].items()]
    places = dict.fromkeys(f"the {part}" for part, verdict in verdicts if verdict == THIS_NETWORK)
    if places:
        answer = f"Yes, for {joined(places)}."
    elif any((test.table["p_value"] <= LEVEL).any() for test in tests):
        answer = "That is not established: the two tests disagree."
    elif any(verdict == ANY_NETWORK for _, verdict in verdicts):
        answer = "Not this network in particular."
    else:
        answer = "There is no evidence that it does." if tests else "That cannot be told."
    method = "The test refits the model with the network's labels shuffled."
    if name != analysis.comparison.table.index[0]:
        method = (
            f"The best model has no network, so the test shuffles it in {analysis.roles[name]}."
        )
        method += " The gain is too small to pay for the network's parameters." * bool(places)
    if places:
        answer += " Linked nodes foretell each other, though time zones or shared risks may be why."
    text = f"{answer} {method}" if tests else answer
    for sentence in network_verdicts(problem):
        text = text + " " + sentence
    table = analysis.comparison.table
    twin = [key for key in table.index if analysis.roles[key] == TWIN_WITHOUT]
    if twin and not places and is_clear_lead(*table.loc[twin[0], ["loo_diff", "loo_diff_se"]]):
        text += (
            " The lead over its twin does not settle this: any average of other nodes can give one."
        )
    return text


def _intervals(analysis: Analysis) -> str:
    needed, reason = needed_covariance(
        analysis.fit.residual_checks, analysis.fit.estimate.covariances
    )
    kind, ratios = (
        COVARIANCE_NAMES[analysis.covariance],
        analysis.width_ratios[analysis.shared].dropna(),
    )
    trusted = f"the {kind} intervals" + " or the calibrated posterior" * bool(analysis.calibrated)
    sentences = [f"Trust {trusted}, not the plain posterior: {reason}."]
    if needed == "classic":
        sentences = [f"All three kinds can be used: {reason}."]
    if len(ratios):
        sentences.append(
            f"The {'calibrated' if analysis.calibrated else kind} intervals are {ratios.min():.2f} to "
            f"{ratios.max():.2f} times as wide as the plain ones, with a median of {ratios.median():.2f}."
        )
    if analysis.best.doubts:
        sentences.append("None of them allows for the cautions below.")
    sensitivity = analysis.sensitivity
    if isinstance(sensitivity, pd.DataFrame) and len(
        swayed := sensitivity.query("diagnosis != ''")
    ):
        sentences.append(f"The priors sway {listing(swayed.index, 3)}.")
    return " ".join(sentences)


def _failures(analysis: Analysis) -> str:
    faults = []
    if not isinstance(analysis.diagnostics, str):
        p_values = analysis.diagnostics.table["p_value"]
        for series, failing in p_values[p_values < CHECK_LEVEL].groupby("series"):
            what = "its errors" if series == "residuals" else "the size of its errors"
            whose = {"own": "a node's own", "neighbours'": "the neighbours'"}
            pasts = joined(f"{whose[past]} past ({stated(p)})" for (_, past), p in failing.items())
            faults.append(f"{what} can still be foretold from {pasts}")
    checks = analysis.law_checks
    for measure, row in checks[checks["p_value"] < CHECK_LEVEL].iterrows():
        faults.append(f"{_MISFITS[str(measure)][int(row['z'] > 0)]} ({stated(row['p_value'])})")
    sentences = [capitalised("; ".join(faults)) + "."] if faults else []
    if missed := missed_features(analysis):
        sentences.append(f"Panels simulated from it differ from the data in {joined(missed)}.")
    if (persistence := analysis.fit.persistence) > 1:
        sentences.append(
            f"Its variance has a persistence of {persistence:.3f}, above 1, so far forecasts "
            "rise without end."
        )
    if not sentences:
        sentences.append(
            "It passes every check of its residuals, and panels simulated from it look like the data."
        )
    if isinstance(analysis.diagnostics, str):
        sentences.append(analysis.diagnostics)
    return " ".join(sentences)


def missed_features(analysis: Analysis) -> list[str]:
    """Name the features of the data that lie outside the range of the simulated panels."""
    outside = analysis.predictive.table.query("observed < lower or observed > upper")
    return [FEATURES[name] for name in outside.index]


def _forecasts(analysis: Analysis) -> str:
    if (backtest := analysis.backtest) is None:
        advice = Advice("backtest", True, "backtest=ndar.backtest(model)")
        return Message("This was not tested. Add <it> to find out.", it=advice)
    if "garch" not in backtest.models[1:]:
        return f"GARCH was not among the rivals; it needs the arch package. {backtest.verdict}"
    first, *others = (name for name in backtest.models if name not in RIVALS)
    answer, outcome = _against_garch(backtest, first)
    variants = {name: _against_garch(backtest, name) for name in others}
    if answer != "Yes" and any(word == "Yes" for word, _ in variants.values()):
        answer = "Not in this form, but in another"
    sentences = [
        f"{answer}. Over the last {counted(len(backtest.actual), 'period')}, estimated on the past alone, "
        f"{analysis.roles.get(first, first)} forecast single nodes {outcome}."
    ]
    if isinstance(analysis.selection, ModelSelection) and answer == "Yes":
        sentences.append("The search saw these periods too, which flatters the model a little.")
    if answer != "Yes" and not analysis.problem.layout.law.independent:
        sentences.append(
            "A common shock fits the nodes jointly, which can cost accuracy for each alone."
        )
    sentences += [f"{name} forecast {phrase}." for name, (_, phrase) in variants.items()]
    return " ".join(sentences)


def _against_garch(backtest: Backtest, model: str) -> tuple[str, str]:
    """Return a word and a phrase on a model's log score against GARCH's."""
    gain, p_value = backtest.diebold_mariano(model).loc["garch", ["advantage", "p_value"]]
    answer, verb = ("Yes", "better than") if gain > 0 else ("No", "worse than")
    if not p_value < LEVEL:
        answer, verb = "Not clearly", "about as well as"
    return answer, f"{verb} GARCH ({stated(p_value)})"


def _groups(analysis: Analysis) -> str:
    try:
        value = analysis.fit.equality_test(cov_type=analysis.covariance).pvalue
    except NDARError as error:
        return "This was not tested. " + error.args[0]
    answer = (
        "Yes, their coefficients differ" if value < LEVEL else "The data shows no clear difference"
    )
    return f"{answer} ({stated(value)}, {COVARIANCE_NAMES[analysis.covariance]} covariance)."
