"""One self-contained HTML page on a comparison of models."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ndar_bayes.arguments import TraceLike
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, compare, named_results, of_posteriors
from ndar_bayes.comparison.orders import OrderSelection, select_within
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.files.writing import PathLike, check_writable, write_text
from ndar_bayes.progress import working
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.reporting.findings import findings
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.posterior import Posterior

_PAPERS_MAX_ORDER = 5


@working("Writing the report")
def report(
    models: Mapping[str, Posterior | TraceLike] | Comparison | Posterior,
    path: PathLike,
    *,
    title: str = "Network double autoregression",
    description: str = "",
    selection: OrderSelection | None = None,
    backtest: Backtest | None = None,
    command: str | None = None,
) -> Path:
    """Write a report that opens offline and prints. Its cautions hold any warning on the way.

    Parameters
    ----------
    models : dict of Posterior, Comparison or Posterior
        Of identical cells. The best posterior by LOO is reported in detail; traces of your own
        models, as `compare` takes them, are only ranked.
    path : path
        The HTML file to write.
    title, description : str
        Shown at the top; the description is the place to credit the data.
    selection : OrderSelection, optional
        The BIC grid to show. By default it is computed for the best model, up to order 5.
    backtest : Backtest, optional
        Shown in a section of its own, and among the findings.
    command : str, optional
        How the report was made, shown with the settings.

    Returns
    -------
    Path
    """
    from ndar_bayes.reporting import outlook, page, sections

    check_writable(path)
    given = models.models if isinstance(models, Comparison) else models
    posteriors = named_results(given, (Posterior,))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NDARWarning)
        ranking = models if isinstance(models, Comparison) else compare(posteriors)
        comparison = of_posteriors(ranking)
        if not comparison.models:
            raise NDARError(
                "A report needs a posterior: use model.sample() or model.posterior_from."
            )
        best = comparison.best
        fit, selection = best.model.fit(), selection or _grid(best.model.problem)
        opening = [ranking.verdict]
        if ranking.best is not best:
            name = comparison.table.index[0]
            opening.append(
                f"The winner is a trace, so the best model in all that follows is {name}."
            )
        opening += findings(comparison, fit) + ([backtest.verdict] if backtest else [])
        extended = best.model.problem.specification.extends_variance
        body = {
            "Data and network": sections.data(comparison),
            "Order": sections.orders(selection),
            "Models": sections.models(ranking),
            "Is it this network?": sections.placebo(comparison),
            "Estimates": sections.estimates(fit, best),
            **({"Sources of variance": sections.variance_sources(fit, best)} if extended else {}),
            "MAP cross-check": sections.cross_check(fit),
            "Sampler health": sections.sampler(comparison),
            "Stationarity": sections.stationarity(best),
            "Residuals": sections.residuals(fit),
            "Dynamics": outlook.dynamics(fit, best),
            "Forecast": outlook.forecast(best),
            "Spillovers": outlook.spillovers(best),
            **({"Backtest": outlook.backtest(backtest)} if backtest else {}),
            "To redo this": sections.settings(comparison, command),
        }
    noticed = best.model.problem.findings
    cautions = [each.message for each in noticed if each.serious or each.kind == READING_DOUBTS]
    cautions += ranking.doubts + (backtest.doubts if backtest else [])
    cautions += sections.sampler_problems(comparison)
    warned = [each.message.args[0] for each in caught if isinstance(each.message, NDARWarning)]
    for message in (*warned, *selection.doubts):
        # A model's doubts come again from every section, without its name.
        if not any(caution.endswith(message) for caution in cautions):
            cautions.append(message)
    summary = [page.bullets(opening, "findings")]
    if cautions:
        summary += [page.paragraph("Cautions:"), page.bullets(cautions, "cautions")]
    subtitle = f"{description} {data_facts(best.estimate.likelihood)['Data']}.".strip()
    write_text(path, page.document(title, subtitle, {"Findings": summary} | body))
    return Path(path)


def _grid(problem: Problem) -> OrderSelection:
    """Select among the orders up to the paper's largest, or up to what a short panel allows."""
    p, q = (order if isinstance(order, int) else 0 for order in problem.specification.order)
    most = min(_PAPERS_MAX_ORDER, len(problem.likelihood.active) // 10)
    most_p = max(p, most) if problem.observations.network.edge_count else 0
    problem = replace(problem, hold_back=None)
    try:
        return select_within(problem.with_order(most_p, max(q, most), problem.cells))
    except NDARError:
        return select_within(problem.with_order(p, q, problem.cells))
