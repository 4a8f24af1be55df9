"""The report's sections, each a list of HTML fragments."""

import hashlib
import platform
import warnings
from dataclasses import replace
from functools import partial
from importlib import metadata

import numpy as np
import pandas as pd

from ndar_bayes import plots
from ndar_bayes.comparison.compare import Comparison
from ndar_bayes.comparison.orders import OrderSelection
from ndar_bayes.comparison.uncertainty import compare_uncertainty
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.diagnostics.dependence import safest_covariance
from ndar_bayes.diagnostics.placebo import standard_tests
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import NDARError, NDARWarning, counted, warn
from ndar_bayes.plots.networks import MOST_DRAWN
from ndar_bayes.reporting.findings import networked
from ndar_bayes.reporting.outlook import is_large
from ndar_bayes.reporting.page import figure, figures, paragraph
from ndar_bayes.results.description import abridged, data_facts
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.version import __version__

_CHECKED_VALUES, _FEWEST_CHECKED_PERIODS = 1_000_000, 60
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz-stats", "numba", "numpy", "scipy", "pandas")


def data(comparison: Comparison) -> list[str]:
    """Describe the panel and the network, with everything that was left out."""
    model = comparison.best.model
    likelihood = model.problem.likelihood
    observed = int(likelihood.regressors.observed.sum())
    facts = data_facts(likelihood) | {
        "Gaps": f"{counted(likelihood.mask.size - observed, 'missing value')}. "
        f"{observed - model.nobs:,} observed values are not predicted, since they lack "
        "a lag that one of the models needs",
    }
    left_out: dict[str, list[str]] = {}
    for name, posterior in comparison.models.items():
        for reason, nodes in posterior.model.dropped.items():
            left_out.setdefault(
                f"{counted(len(nodes), 'node')} with {reason}: {', '.join(nodes)}", []
            ).append(name)
    notes = [
        f"Left out{'' if len(names) == len(comparison.models) else ' of ' + ', '.join(names)}, {what}."
        for what, names in left_out.items()
    ]
    noticed = model.problem.findings
    notes += [each.message for each in noticed if not each.serious and each.kind != READING_DOUBTS]
    networks = [
        each.model.network for each in comparison.models.values() if each.model.network.edge_count
    ]
    average = partial(plots.average_return, model.data)
    drawn = [figure(average, "The average across nodes in each period.")]
    drawn.append(
        figure(partial(plots.volatility, comparison.best), "Volatility under the best model.")
    )
    if networks and len(networks[0]) <= MOST_DRAWN:
        caption = "The network of the best model that has one."
        drawn.append(figure(partial(plots.network, networks[0]), caption, (5.2, 4.4)))
    if networks:
        caption = "How many nodes follow each node."
        drawn.append(figure(partial(plots.in_degrees, networks[0]), caption, (5.2, 4.4)))
    return [Summary("What was analysed", pd.DataFrame(), facts, notes).to_html(), figures(*drawn)]


def orders(selection: OrderSelection) -> list[str]:
    """Show the criterion over the grid of orders."""
    caption = f"Darker is better. The frame marks {selection.best.model.name}."
    return [
        selection.summary().to_html(),
        figures(figure(partial(plots.bic_grid, selection), caption, (5.2, 4.0))),
    ]


def models(comparison: Comparison) -> list[str]:
    """Show BIC beside WAIC and LOO."""
    scores = ("elpd_{}", "{}_se", "p_{}")
    names = [score.format(kind) for kind in ("waic", "loo") for score in scores]
    names = ["bic", *names, "high_pareto_k"]
    note = (
        "Lower BIC and higher elpd are better. p_waic and p_loo are effective numbers of "
        f"parameters. high_pareto_k counts the {comparison.unit}s at which LOO is unreliable."
    )
    totals = Summary("Totals", comparison.table[names], {}, [note], dict.fromkeys(names[:-1], 1))
    size = (7.2, 1.6 + 0.5 * len(comparison.table))
    drawn = figure(
        partial(plots.comparison, comparison), "Distance behind the best model; zero is best.", size
    )
    gaps = comparison.summary()
    gaps = replace(
        gaps,
        display=gaps.table[[name for name in gaps.formats if name not in ("elpd_loo", "p_loo")]],
    )
    return [gaps.to_html(), totals.to_html(), figures(drawn)]


def placebo(comparison: Comparison) -> list[str]:
    """Show each network's gain among those of its shuffles."""
    if (name := networked(comparison)) is None:
        return [paragraph("No model here has network terms.")]
    fragments = []
    for test in standard_tests(comparison.models[name].model.problem):
        if isinstance(test, str):
            fragments.append(paragraph(test))
            continue
        drawn = [
            figure(partial(plots.placebo, test, part), f"The network in the {part}.", (5.2, 3.0))
            for part in test.table.index
        ]
        fragments += [test.summary().to_html(), figures(*drawn)]
    return fragments


def _uncalibrated(posterior: Posterior) -> Posterior:
    return Posterior(posterior.model, posterior.estimate.calibrated_to(None))


def _abridged(summary: Summary, fit: Fit) -> str:
    return abridged(summary, fit.model.problem.layout, fit.params).to_html()


def estimates(fit: Fit, posterior: Posterior) -> list[str]:
    """Show the best model's estimates with frequentist and Bayesian intervals."""
    posteriors, safest = [_uncalibrated(posterior)], safest_covariance(fit.estimate.covariances)
    try:
        posteriors.append(posterior if posterior.calibration else posterior.calibrate(safest))
    except NDARError as error:
        warn("The report has no calibrated posterior. " + error.args[0])
    table = compare_uncertainty(fit, posteriors[0])
    advice = table.attrs["advice"]
    kinds = list(dict.fromkeys(["sandwich", "clustered", safest]))
    errors = [f"se_{kind}".replace("-", "_") for kind in ("classic", *kinds)]
    spreads = table[["estimate", "posterior_mean", *errors, "posterior_sd"]]
    results: dict[str, Fit | Posterior] = {name: fit.with_covariance(name) for name in kinds}
    results |= dict(zip(("posterior", "calibrated posterior"), posteriors, strict=False))
    ends = {name: each.conf_int().map(text.number) for name, each in results.items()}
    ranges = pd.DataFrame({name: each.agg(" to ".join, axis=1) for name, each in ends.items()})
    ranges[f"p-value, {safest}"] = fit.with_covariance(safest).pvalues.map(text.p_value)
    names = list(fit.params.index[fit.model.problem.layout.shared])
    chosen = [
        next((name for name in names if name.startswith(start)), None)
        for start in ("alpha", "own_memory", "phi", "psi", "omega")
    ]
    densities = [
        figure(
            partial(plots.posterior_density, posteriors[0], name, fit),
            f"The posterior of {name} against the QMLE's normal curves.",
            (5.2, 3.0),
        )
        for name in list(filter(None, chosen))[:2]
    ]
    size = (7.2, 1.5 + 0.5 * min(len(names), 24))
    forest = figure(
        partial(plots.intervals, fit, *posteriors), "All kinds of interval on a common scale.", size
    )
    described = replace(fit.model.summary(), title=f"The best model: {fit.model.name}")
    if not posterior.estimate.has_models_priors:
        note = (
            "The posterior is a trace with priors of its own. These are the calibrated posterior's."
        )
        described = replace(described, notes=[note, *described.notes])
    return [
        described.to_html(),
        _abridged(Summary("Estimates and their spread", spreads), fit),
        _abridged(Summary("95% intervals", ranges, {}, [advice], dict.fromkeys(ranges, str)), fit),
        figures(forest, *densities),
    ]


def variance_sources(fit: Fit, posterior: Posterior) -> list[str]:
    """Show what the variance depends on, and for how long."""
    safest = safest_covariance(fit.estimate.covariances)
    estimated = fit.with_covariance(safest).variance_sources
    table = pd.concat([estimated, posterior.variance_sources], axis=1)
    table.columns = pd.Index(
        ["estimate", f"se_{safest}".replace("-", "_"), "posterior_mean", "posterior_sd"]
    )
    note = (
        "Each source's coefficients, added up. The persistence counts those of losses half; above 1, "
        "far forecasts of variance rise without end."
    )
    totals = Summary("Totals by source", table, {}, [note], dict.fromkeys(table, 3))
    drawn = figure(partial(plots.lag_weights, fit), "The QMLE's weights.", (6.6, 3.6))
    return [totals.to_html(), figures(drawn)]


def cross_check(fit: Fit) -> list[str]:
    """Show the PyMC model's mode against Newton's estimate."""
    problem = fit.model.problem
    periods = max(_CHECKED_VALUES // problem.layout.slots.size, _FEWEST_CHECKED_PERIODS)
    if periods >= fit.periods or problem.layout.local.size:
        return [_abridged(fit.model.cross_check().summary(), fit)]
    # The check is of the arithmetic, for which a part of a large panel serves as well.
    part = fit.model.replace(hold_back=len(problem.observations.periods) - periods)
    with warnings.catch_warnings(action="ignore", category=NDARWarning):
        table = part.cross_check().summary().to_html()
    return [paragraph(f"To save time, this check uses only the last {periods} periods."), table]


def sampler_problems(comparison: Comparison) -> list[str]:
    """List what is wrong with each model's run."""
    runs = {name: each.estimate for name, each in comparison.models.items()}
    return [f"{name}: " + problem for name, run in runs.items() for problem in run.sampler_problems]


def sampler(comparison: Comparison) -> list[str]:
    """Show each run's health, and the chains of the best model's slowest parameter."""
    rows = {}
    for name, posterior in comparison.models.items():
        health = posterior.estimate.chains.health
        rows[name] = {
            "sampler": posterior.sampler,
            "lowest bulk ESS": health["ess_bulk"].min(),
            "lowest tail ESS": health["ess_tail"].min(),
            "highest R-hat": health["r_hat"].max(),
            "divergences": int(np.sum(posterior.estimate.chains.statistics.get("diverging", 0))),
        }
    notes = sampler_problems(comparison)
    formats = {"lowest bulk ESS": 0, "lowest tail ESS": 0, "highest R-hat": 3}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    best = _uncalibrated(comparison.best)
    slowest = best.params.index[
        best.estimate.chains.health["ess_bulk"][: len(best.params)].argmin()
    ]
    trace = partial(plots.trace, best, slowest)
    ranks = partial(plots.ranks, best, slowest)
    drawn = figures(
        figure(trace, "The best model's parameter with the lowest ESS.", (5.2, 3.0)),
        figure(ranks, "Chains that agree are level with the dashed lines.", (5.2, 3.0)),
    )
    return [
        Summary("Runs", table, {}, notes or ["No run shows a problem."], formats).to_html(),
        drawn,
    ]


def stationarity(posterior: Posterior) -> list[str]:
    """Show the three checks, with their posterior probabilities."""
    steps = 300 if is_large(posterior) else 1000
    return [replace(posterior.stationarity(steps).summary(), title=posterior.name).to_html()]


def residuals(fit: Fit) -> list[str]:
    """Show the tests of the residuals and their quantiles."""
    drawn = figure(
        partial(plots.residual_qq, fit), "Points on the line follow the model's law.", (5.2, 4.0)
    )
    checks = replace(fit.residual_checks.summary(), title="Dependence across nodes, and tails")
    level = figure(partial(plots.pit, fit), "The bars are level if the law is right.", (5.2, 4.0))
    return [checks.to_html(), figures(drawn, level)]


def settings(comparison: Comparison, command: str | None) -> list[str]:
    """List what is needed to redo the report."""
    rows = {}
    for name, posterior in comparison.models.items():
        run, chosen = posterior.estimate, posterior.model.problem.specification.priors
        priors = (
            "; ".join(f"{variable} ~ {prior}" for variable, prior in chosen.items()) or "default"
        )
        chains, draws, _ = run.chains.thetas.shape
        options = {"draws": draws, "chains": chains, "tune": run.chains.tune}
        if posterior.sampler != "trace":
            options |= {
                key: run.settings[key] for key in ("sampler", "target_accept", "random_seed")
            }
        rows[name] = {
            "model": posterior.name,
            "links": posterior.model.network.edge_count,
            "priors": priors if run.has_models_priors else "those of the user's trace",
            "sampling": ", ".join(f"{key}={value}" for key, value in options.items()),
        }
    versions = [f"ndar_bayes {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    values = np.nan_to_num(comparison.best.model.problem.observations.values)
    facts = {
        "Versions": ", ".join(versions),
        "Data checksum (SHA-256)": hashlib.sha256(values.tobytes()).hexdigest()[:16],
    }
    if command:
        facts["Command"] = command
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("name")
    method = (
        "The model is the network double autoregression of Li and Wang (2024), arXiv 2412.19251."
    )
    return [Summary("Settings", table, facts).to_html(), paragraph(method)]
