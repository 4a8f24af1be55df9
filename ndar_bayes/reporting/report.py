"""One self-contained HTML page on a comparison of models."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from ndar_bayes.arguments import TraceLike
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, compare, named_results
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.files.writing import PathLike, check_writable, write_text
from ndar_bayes.progress import working
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.doubts import all_doubts
from ndar_bayes.reporting.findings import findings
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.posterior import Posterior


@working("Writing the report")
def report(
    models: Mapping[str, Posterior | TraceLike] | Comparison | Posterior,
    path: PathLike,
    *,
    title: str = "Network double autoregression",
    description: str = "",
    units: str = "the data's units",
    selection: ModelSelection | OrderSelection | None = None,
    backtest: Backtest | None = None,
    command: str | None = None,
) -> Path:
    """Write a report that opens offline and prints. Its doubts hold any warning on the way.

    Parameters
    ----------
    models : dict of Posterior, Comparison or Posterior
        Of identical cells. The best posterior by LOO is reported in detail; traces of your own
        models, as `compare` takes them, are only ranked.
    path : path
        The HTML file to write.
    title, description : str
        Shown at the top; the description is the place to credit the data.
    units : str
        What the data is measured in, such as "percent", for the axes.
    selection : ModelSelection or OrderSelection, optional
        The search that led to these models. By default the report has a BIC grid of the best model,
        up to order 5.
    backtest : Backtest, optional
        Shown in a section of its own, and among the findings.
    command : str, optional
        How the report was made, shown with the settings.

    Returns
    -------
    Path
    """
    from ndar_bayes.reporting import estimates, page, sections

    check_writable(path)
    given = models.models if isinstance(models, Comparison) else models
    posteriors = named_results(given, (Posterior,))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NDARWarning)
        ranking = models if isinstance(models, Comparison) else compare(posteriors)
        analysis = Analysis(ranking, selection, backtest, units)
        if not analysis.comparison.models:
            raise NDARError(
                "A report needs a posterior: use model.sample() or model.posterior_from."
            )
        shown = {
            "Findings": [page.answers(findings(analysis))],
            "The models compared": sections.models(analysis),
            "The best model": estimates.intervals(analysis),
        }
        folded = _details(analysis, command)
    warned = [each.message.args[0] for each in caught if isinstance(each.message, NDARWarning)]
    shown["Findings"].append(page.doubts(all_doubts(analysis, warned)))
    subtitle = f"{description} {data_facts(analysis.problem.likelihood)['Data']}.".strip()
    write_text(path, page.document(title, subtitle, shown, folded))
    return Path(path)


def _details(analysis: Analysis, command: str | None) -> dict[str, list[str]]:
    """Return the sections that fold away, as far as they apply."""
    from ndar_bayes.reporting import estimates, health, outlook, sections

    specification = analysis.problem.specification
    found = {
        "Data and network": sections.data(analysis),
        "How the model was chosen": sections.search(analysis),
    }
    if analysis.networked:
        found["The network against shuffled ones"] = sections.placebo(analysis, analysis.networked)
    found["More on the intervals"] = estimates.spreads(analysis)
    if specification.extends_variance:
        found["Sources of variance"] = estimates.variance_sources(analysis)
    found["Priors and their weight"] = estimates.priors(analysis)
    found["Checks of the residuals"] = health.residuals(analysis) + health.dynamics(analysis)
    found["Checks by simulation"] = health.simulated(analysis)
    if specification.copula:
        found["How the nodes move together"] = outlook.copula(analysis)
    found["Forecast"] = outlook.forecast(analysis)
    if analysis.backtest:
        found["Backtest"] = outlook.backtest(
            analysis.backtest, analysis.units, specification.levels
        )
    if specification.neighbours:
        found["Spillovers"] = outlook.spillovers(analysis)
    found["Checks of the computation"] = health.sampler(analysis) + health.cross_check(analysis)
    found["To redo this"] = sections.settings(analysis, command)
    return found
