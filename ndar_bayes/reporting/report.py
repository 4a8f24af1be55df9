"""One self-contained HTML page on a comparison of models."""

from collections.abc import Mapping
from pathlib import Path

from ndar_bayes.arguments import TraceLike
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, compare, named_results
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection
from ndar_bayes.doubts import Doubt
from ndar_bayes.errors import NDARError, recorded_doubts
from ndar_bayes.files.writing import PathLike, check_writable, write_text
from ndar_bayes.progress import working
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.doubts import sorted_doubts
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
        Of identical cells. The best posterior by LOO is reported in detail, or the winner of a
        `selection` among its short list. Traces of your own models are only ranked.
    path : path
        The HTML file to write.
    title, description : str
        Shown at the top; the description is the place to credit the data.
    units : str
        What the data is measured in, such as "percent", for the axes.
    selection : ModelSelection or OrderSelection, optional
        The search that led to these models. By default the report has a BIC grid of the chosen model,
        up to order 5.
    backtest : Backtest, optional
        Shown in a section of its own, and among the findings.
    command : str, optional
        How the report was made, shown with the settings.

    Returns
    -------
    Path
    """
    check_writable(path)
    given = models.models if isinstance(models, Comparison) else models
    posteriors = named_results(given, (Posterior,))
    with recorded_doubts() as warned:
        ranking = models if isinstance(models, Comparison) else compare(posteriors)
    write(Analysis(ranking, selection, backtest, units), path, title, description, command, warned)
    return Path(path)


@working("Writing the report")
def write(
    analysis: Analysis,
    path: PathLike,
    title: str,
    description: str,
    command: str | None,
    warned: list[Doubt],
) -> tuple[dict[str, str], list[Doubt]]:
    """Write the page, with the doubts that were `warned` of before. Return its findings and main doubts."""
    from ndar_bayes.reporting import estimates, page, sections

    if not analysis.comparison.models:
        raise NDARError("A report needs a posterior: use model.sample() or model.posterior_from.")
    with recorded_doubts() as met:
        answers, pictures = findings(analysis), sections.pictures(analysis)
        shown = {
            "The models compared": sections.models(analysis),
            "The chosen model": estimates.intervals(analysis),
        }
        folded = _details(analysis, command)
    doubts = sorted_doubts(analysis, warned + met)
    opening = [page.answers(answers), pictures, page.doubts(doubts.shown, "Doubts")]
    if doubts.folded:
        lead = page.paragraph("These are unlikely to change a finding beyond what it says itself.")
        folded = {"Lesser doubts": [lead, page.doubts(doubts.folded)], **folded}
    subtitle = f"{description} {data_facts(analysis.problem.likelihood)['Data']}.".strip()
    write_text(path, page.document(title, subtitle, {"Findings": opening, **shown}, folded))
    return answers, doubts.shown


def _details(analysis: Analysis, command: str | None) -> dict[str, list[str]]:
    """Return the sections that fold away, as far as they apply."""
    from ndar_bayes.reporting import estimates, health, outlook, sections

    specification = analysis.problem.specification
    found = {
        "Data and network": sections.data(analysis),
        "How the model was chosen": sections.search(analysis),
    }
    if analysis.placebo_tests:
        found["The network against shuffled ones"] = sections.placebo(analysis)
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
