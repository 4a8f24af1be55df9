"""The report's opening: five questions, answered in plain words from the results."""

import pandas as pd

from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead
from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.diagnostics.law_checks import CORRELATION, SIZES
from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.forecast_finding import forecast_finding
from ndar_bayes.reporting.network_finding import network_finding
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
        "Does this network matter?": network_finding(analysis),
        "How far can the intervals be trusted?": _intervals(analysis),
        "Where does the model fail?": _failures(analysis),
        "Does it forecast better than GARCH?": forecast_finding(analysis),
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
    sentences += _biased_totals(analysis)
    if analysis.best.doubts:
        sentences.append("None of them allows for the doubts below.")
    sensitivity = analysis.sensitivity
    if isinstance(sensitivity, pd.DataFrame) and len(
        swayed := sensitivity.query("diagnosis != ''")
    ):
        sentences.append(f"The priors sway {listing(swayed.index, 3)}.")
    return " ".join(sentences)


def _biased_totals(analysis: Analysis) -> list[str]:
    """Say if a memory biases the persistence, and quote the figure that is free of that."""
    bias, held_back = analysis.memory_bias, analysis.held_back_totals
    if bias is None:
        return []
    if held_back is None:
        return ["The memory terms and the persistence are biased, and no interval holds for them."]
    refit = (
        f"The start of the memory biases its terms. Without the first {bias.hold_back:,} periods"
    )
    if analysis.problem.layout.groups is not None:
        return [f"{refit}, their totals are as shown under Sources of variance."]
    total, error = held_back.loc["persistence"]
    return [
        f"{refit}, the persistence is {total:.3f} with a standard error of {error:.3f}: quote that, "
        f"and not {analysis.fit.persistence:.3f}."
    ]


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


def _groups(analysis: Analysis) -> str:
    try:
        value = analysis.fit.equality_test(cov_type=analysis.covariance).pvalue
    except NDARError as error:
        return "This was not tested. " + error.args[0]
    answer = (
        "Yes, their coefficients differ" if value < LEVEL else "The data shows no clear difference"
    )
    return f"{answer} ({stated(value)}, {COVARIANCE_NAMES[analysis.covariance]} covariance)."
