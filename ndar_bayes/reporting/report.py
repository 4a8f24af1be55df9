"""One self-contained HTML page on a comparison of models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, compare, named_results
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection
from ndar_bayes.errors import NDARError, recorded_doubts
from ndar_bayes.files.writing import PathLike, check_writable, write_text
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.doubts import sorted_doubts
from ndar_bayes.reporting.export import check_folder, files_of, write_files
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.findings.findings import findings
from ndar_bayes.reporting.page.exhibits import Part
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.arguments import TraceLike
from ndar_bayes.support.arrays import one_blas_thread
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import working

Sections = dict[str, Callable[[], list[Part]]]
# These read results that a second process may still be computing, so they are made last, in this order.
_WAITING = ("Checks of the computation", "Findings", "Backtest")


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
    export: PathLike | None = None,
) -> Path:
    """Write an HTML report on one or more posteriors, as a single file that opens offline and prints.

    The report opens with its findings: which model is best, whether the network matters, which intervals
    to trust, where the model fails, and whether it forecasts better than GARCH. The warnings, estimates
    and checks follow. Warnings that arise while it is written are listed in the report, and not raised.

    Parameters
    ----------
    models : dict of Posterior, Comparison or Posterior
        The models to report on, all estimated on the same observations. The best posterior by LOO is
        described in detail. If that is on the short list of a `selection`, the model that the search
        selected is described instead. A dict may also hold traces of your own PyMC models, which are
        only ranked.
    path : str or Path
        The HTML file to write. Its folder must exist.
    title : str, default "Network double autoregression"
        The heading of the page.
    description : str, optional
        A text below the heading, which is the place to credit the data.
    units : str, default "the data's units"
        What the data is measured in, such as "percent". It labels the axes of the figures.
    selection : ModelSelection or OrderSelection, optional
        The search that led to these models, from `select_model` or `select_order`. By default the
        report computes the BIC of the selected model at each order up to 5.
    backtest : Backtest, optional
        A result of `backtest`, which gets a finding and a section of its own. By default the report
        says that the forecasts were not tested.
    command : str, optional
        The command that made the report, to be shown with the settings.
    export : str or Path, optional
        A folder to which every table is written as CSV and LaTeX, and every figure as PDF, under names
        such as `estimates.tex` and `network.pdf`. It is created if need be. An earlier export is replaced,
        but a folder is refused if any other file in it, or one that you edited, has such a name.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> rates = ndar.datasets.ecb()
    >>> model = ndar.NDAR(rates.data.iloc[:200, :8], rates.network, errors="t")
    >>> posterior = model.sample(random_seed=0, progressbar=False)
    >>> path = ndar.report(posterior, "rates.html", title="Exchange rates", units="percent")
    >>> path.name
    'rates.html'
    """
    check_destinations(path, export)
    given = models.models if isinstance(models, Comparison) else models
    posteriors = named_results(given, (Posterior,))
    with recorded_doubts() as warned:
        ranking = models if isinstance(models, Comparison) else compare(posteriors)
    analysis = Analysis(ranking, selection, backtest, units)
    write(analysis, path, title, description, command, warned, export)
    return Path(path)


def check_destinations(path: PathLike, export: PathLike | None) -> None:
    """Refuse the page's path or the export's folder, before any long work is done for them."""
    check_writable(path)
    if export is not None:
        check_folder(export)


@working("Writing the report")
@one_blas_thread()
def write(
    analysis: Analysis,
    path: PathLike,
    title: str,
    description: str,
    command: str | None,
    warned: list[Doubt],
    export: PathLike | None,
) -> tuple[dict[str, Finding], list[Doubt]]:
    """Write the page, including the earlier warnings in `warned`. Return its findings and main warnings."""
    from ndar_bayes.reporting.page import page, sections

    if not analysis.comparison.models:
        raise NDARError("A report needs a posterior: use model.sample() or model.posterior_from.")
    with recorded_doubts() as met:
        shown, folded = _main_sections(analysis), _details(analysis, command)
        makers, parts, html = shown | folded, {}, {}
        for heading in [*(each for each in makers if each not in _WAITING), *_WAITING]:
            if heading in makers:
                parts[heading] = makers[heading]()
                # A figure can warn while it is drawn.
                html[heading] = page.section(parts[heading])
        answers = findings(analysis)
        exhibits = [part for heading in makers for part in parts[heading]]
        files = {} if export is None else files_of([sections.model(analysis), *exhibits])
    bodies, folds = ({heading: html[heading] for heading in each} for each in (shown, folded))
    doubts = sorted_doubts(analysis, warned + met)
    bodies["Findings"] = (
        page.answers(answers) + bodies["Findings"] + page.doubts(doubts.shown, "Warnings")
    )
    if doubts.folded:
        lead = page.paragraph("These warnings are unlikely to change the findings.")
        folds = {"Minor warnings": lead + page.doubts(doubts.folded), **folds}
    if further := page.further_answers(answers):
        folds = {"More on the findings": further, **folds}
    subtitle = f"{description} {data_facts(analysis.problem.likelihood)['Data']}.".strip()
    write_text(path, page.document(title, subtitle, bodies, folds))
    if export is not None:
        write_files(export, files)
    return answers, doubts.shown


def _main_sections(analysis: Analysis) -> Sections:
    """Return the sections that are open."""
    from ndar_bayes.reporting.page import estimates, nodes, sections, transmission

    found: Sections = {
        "Findings": lambda: sections.pictures(analysis),
        "The models compared": lambda: sections.models(analysis),
        "The selected model": lambda: estimates.intervals(analysis),
    }
    if analysis.problem.layout.pooled.size:
        found["How the nodes differ"] = lambda: nodes.varying(analysis)
    found["Who moves whom"] = lambda: transmission.connectedness(analysis, "mean")
    return found


def _details(analysis: Analysis, command: str | None) -> Sections:
    """Return the sections that fold away, as far as they apply."""
    from ndar_bayes.reporting.page import estimates, health, outlook, sections, transmission

    specification = analysis.problem.specification
    found: Sections = {
        "Data and network": lambda: sections.data(analysis),
        "How the model was selected": lambda: sections.search(analysis),
    }
    if analysis.placebo_tests:
        found["The network against shuffled ones"] = lambda: sections.placebo(analysis)
    found["All estimates and standard errors"] = lambda: estimates.spreads(analysis)
    if specification.extends_variance:
        found["Sources of variance"] = lambda: estimates.variance_sources(analysis)
    found["Priors and sensitivity"] = lambda: estimates.priors(analysis)
    found["Checks of the residuals"] = lambda: [
        *health.residuals(analysis),
        *health.dynamics(analysis),
        *health.stability(analysis),
    ]
    found["Checks by simulation"] = lambda: health.simulated(analysis)
    if specification.copula:
        found["How the nodes move together"] = lambda: outlook.copula(analysis)
    found["Forecast"] = lambda: outlook.forecast(analysis)
    if analysis.given_backtest:
        found["Backtest"] = lambda: outlook.backtest(analysis)
    found["Connectedness of the variance"] = lambda: transmission.connectedness(
        analysis, "variance"
    )
    if specification.neighbours:
        found["Spillovers"] = lambda: outlook.spillovers(analysis)
    found["Checks of the computation"] = lambda: (
        health.sampler(analysis) + health.cross_check(analysis)
    )
    found["How to reproduce this report"] = lambda: sections.settings(analysis, command)
    return found
