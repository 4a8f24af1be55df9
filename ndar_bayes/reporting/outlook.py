"""The report's sections on checks of the dynamics, forecasts and spillovers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ndar_bayes import plots
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.diagnostics.dependence import safest_covariance
from ndar_bayes.errors import NDARError
from ndar_bayes.reporting.page import figure, figures, paragraph
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior

_HORIZON = 10
_MOST_ROWS = 8


def is_large(posterior: Posterior) -> bool:
    """Tell whether a panel has so many nodes that the report simulates less."""
    return len(posterior.model.network) > 200


def _side_by_side(
    plot: Callable[..., object], result: object, kinds: tuple[str, ...], caption: str
) -> str:
    return figures(
        *(figure(partial(plot, result, kind), caption.format(kind), (5.2, 3.0)) for kind in kinds)
    )


def dynamics(fit: Fit, posterior: Posterior) -> list[str]:
    """Show what autocorrelation is left, and simulated panels against the data."""
    draws = 40 if is_large(posterior) else 100
    check = posterior.predictive_check(draws, keep_panels=False).summary().to_html()
    try:
        found = fit.diagnostics()
    except NDARError as error:
        return [paragraph("Autocorrelation was not tested. " + error.args[0]), check]
    caption = "What the model leaves in the {}."
    drawn = _side_by_side(plots.autocorrelation, found, ("residuals", "squares"), caption)
    return [found.summary().to_html(), drawn, check]


def forecast(posterior: Posterior) -> list[str]:
    """Show the riskiest nodes of the next period, and the fan of an equally weighted portfolio."""
    try:
        ahead = posterior.forecast(
            _HORIZON, innovations="bootstrap", simulations=2000, random_seed=0
        )
        summary = posterior.forecast(1, innovations="bootstrap", random_seed=0).summary()
        caption = "The average of all nodes, from resampled periods of residuals."
        drawn = figure(partial(plots.fan, ahead.portfolio()), caption, (6.6, 3.4))
    except NDARError as error:
        return [paragraph("There is no forecast. " + error.args[0])]
    riskiest = summary.table.droplevel("step").nlargest(_MOST_ROWS, "value_at_risk")
    title = f"The next period under {posterior.name}: nodes with the most at risk"
    # The last note, if any rows were hidden, counts other rows than are shown here.
    notes = summary.notes if summary.display is summary.table else summary.notes[:-1]
    return [replace(summary, title=title, notes=notes, display=riskiest).to_html(), figures(drawn)]


def spillovers(posterior: Posterior) -> list[str]:
    """Show the most influential nodes, and the response to a shock at the first."""
    if not posterior.model.problem.specification.neighbours:
        others = ", except through the market" * posterior.model.problem.specification.market
        return [paragraph(f"The best model has no network terms, so no shock spills over{others}.")]
    try:
        safest = safest_covariance(posterior.estimate.covariances)
        found = (posterior.calibrate(safest) if posterior.notices else posterior).spillovers(
            draws=40 if is_large(posterior) else 100
        )
    except NDARError as error:
        return [paragraph("Spillovers were not computed. " + error.args[0])]
    caption = "The response of the {}, summed over all other nodes."
    drawn = _side_by_side(plots.spillovers, found, ("mean", "variance"), caption)
    return [found.summary().to_html(), drawn]


def backtest(result: Backtest) -> list[str]:
    """Show the scores out of sample."""
    summary = result.summary()
    shown = result.table[
        ["log_score", "log_score_p", "qlike", "hits_1", "hits_5", "kupiec_5", "christoffersen_5"]
    ]
    caption = f"The first node under {result.models[0]}."
    drawn = figure(partial(plots.value_at_risk, result), caption, (6.6, 3.4))
    return [replace(summary, display=shown).to_html(), figures(drawn)]
