"""The report's sections on forecasts and spillovers."""

from functools import partial

from ndar_bayes import plots
from ndar_bayes.backtesting.rivals import VARIANCES
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display import text
from ndar_bayes.display.places import common_format
from ndar_bayes.errors import NDARError, recorded_doubts
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.caveats import failed_checks
from ndar_bayes.reporting.findings.forecast_finding import is_of_portfolio
from ndar_bayes.reporting.page.exhibits import Part, Picture
from ndar_bayes.reporting.page.page import paragraph
from ndar_bayes.reporting.page.readable import P_VALUE, Columns, percent, table
from ndar_bayes.support.doubts import distinct

_HORIZON = 10
_TOP_NODES_SHOWN = 8


def copula(analysis: Analysis) -> list[Part]:
    """Show the copula's weights, its next matrix, and its correlations over time."""
    assert analysis.chosen.copula is not None
    summary = analysis.chosen.copula.summary()
    columns: Columns = {
        "weight": ("Weight", 3),
        "std_err": ("Standard error", 3),
        "says": "Meaning",
    }
    note = (
        "Each period's correlation matrix is a weighted average of these matrices, which depend only "
        f"on earlier periods. The copula has {summary.facts['Tails']}."
    )
    drawn = [
        Picture(
            "correlation",
            partial(plots.correlation, analysis.chosen),
            "The correlations for the next period.",
            (5.2, 4.4),
        ),
        Picture(
            "correlation-time",
            partial(plots.correlation, analysis.chosen, "time"),
            "The mean correlation in each period.",
            (5.6, 3.4),
        ),
    ]
    return [table("copula", "The copula's weights", summary.table, columns, [note]), drawn]


def forecast(analysis: Analysis) -> list[Part]:
    """Show the riskiest nodes of the next period, and the fan of an equally weighted portfolio."""
    has_copula, levels = (
        analysis.problem.specification.copula,
        analysis.problem.specification.levels,
    )
    innovations = "model" if has_copula else "bootstrap"
    simulate = partial(analysis.chosen.forecast, innovations=innovations, random_seed=0)
    try:
        with recorded_doubts() as doubts:
            ahead, following = simulate(_HORIZON, simulations=2000), simulate(1)
        caption = (
            "The average of the nodes. The bands contain the stated shares of the simulated paths."
        )
        drawn = Picture(
            "fan", partial(plots.fan, ahead.portfolio()), caption, (6.6, 3.4), analysis.units
        )
        whole = following.summary().table.droplevel("step")
    except NDARError as error:
        return [paragraph("There is no forecast. " + error.args[0])]
    headers = {"mean": "Expected value", "volatility": "Standard deviation"}
    if levels:
        shown, subject = (
            whole.nlargest(_TOP_NODES_SHOWN, "volatility"),
            "The nodes with the most uncertain forecasts",
        )
        headers |= {"lower": "Lower limit", "upper": "Upper limit"}
        note = "The interval contains the next value with probability 95%."
    else:
        shown = whole.nlargest(_TOP_NODES_SHOWN, "value_at_risk")
        subject = "The nodes with the largest value at risk"
        headers |= {"value_at_risk": "Value at risk", "expected_shortfall": "Expected shortfall"}
        note = (
            "The value at risk is the loss that is exceeded in 5% of cases, and the expected "
            "shortfall is the mean loss in those cases."
        )
    source = "the model's copula" if has_copula else "the past periods' residuals"
    places = common_format(shown["volatility"])
    columns = {name: (header, places) for name, header in headers.items()}
    title = f"{subject} after {period_name(following.origin)} ({analysis.units})"
    notes = [f"{note} Innovations are drawn from {source}."]
    notes += [each for each in distinct(doubts) if each not in analysis.chosen.doubts]
    return [table("forecast", title, shown, columns, notes), [drawn]]


def spillovers(analysis: Analysis) -> list[Part]:
    """Show the most influential nodes, and the response to a shock at the first."""
    try:
        found = (analysis.calibrated or analysis.chosen).spillovers(
            draws=40 if analysis.is_large else 100
        )
    except NDARError as error:
        return [paragraph("Spillovers were not computed. " + error.args[0])]
    notes = [
        "A node's influence is the effect that a shock of size 1 at that node has through the network, "
        f"summed over {len(found.mean)} periods and all nodes. The limits are 95% intervals of the "
        f"{'calibrated' if found.calibrated else 'plain'} posterior."
    ]
    if faults := failed_checks((analysis.calibrated or analysis.chosen).estimate):
        notes.append(f"The limits are unreliable, since the sampler's run had {faults}.")
    if doubted := [kind for kind in ("mean", "variance") if kind not in analysis.supported_parts]:
        notes.append(
            "The placebo test does not show that this network matters in the "
            f"{' or the '.join(doubted)}, so "
            "that ranking means little, even where its limits exclude zero."
        )
    columns: dict[str, str] = {}
    for kind in ("variance", "mean"):
        columns |= {
            kind: f"On {kind}s",
            f"{kind}_lower": f"{kind.title()}, lower limit",
            f"{kind}_upper": f"{kind.title()}, upper limit",
        }
    drawn = [
        Picture(
            f"spillovers-{kind}",
            partial(plots.spillovers, found, kind),
            f"The response of the {kind}, summed over all other nodes.",
            (5.2, 3.0),
        )
        for kind in ("variance", "mean")
    ]
    ranking = found.influence.head(_TOP_NODES_SHOWN).rename_axis("node")
    return [table("spillovers", "The most influential nodes", ranking, columns, notes), drawn]


def backtest(analysis: Analysis) -> list[Part]:
    """Show the scores out of sample."""
    result, units, levels = analysis.backtest, analysis.units, analysis.problem.specification.levels
    assert result is not None
    columns: Columns = {
        "log_score": ("Log score", 4),
        "log_score_p": P_VALUE,
        "qlike": ("Variance loss (QLIKE)", 4),
        "qlike_p": ("Its p-value", text.p_value),
        "hits_1": ("Beyond the 1% limit", percent),
        "hits_5": ("Beyond the 5% limit", percent),
        "rmse": "Root mean squared error",
    }
    facts = result.summary().facts
    names = {name: facts[name] for name in result.models if name in VARIANCES and name in facts}
    names["no network"] = "The first model without the network"
    notes = [
        f"Forecasts of {facts['Forecasts']}.",
        "A higher log score is better, as are a lower variance loss and a lower error. The p-values "
        "compare each row with the first. The limits are the forecast "
        f"{'low quantiles' if levels else 'values at risk'}, and 1% and 5% of the outcomes should lie "
        "beyond them.",
    ]
    scores = table("backtest", "Out of sample", result.table.rename(index=names), columns, notes)
    if levels:
        return [scores]
    caption = (
        f"{'The portfolio' if is_of_portfolio(result) else 'One node'}, under the first model."
    )
    drawn = Picture(
        "value-at-risk", partial(plots.value_at_risk, result), caption, (6.6, 3.4), units
    )
    return [scores, [drawn]]
