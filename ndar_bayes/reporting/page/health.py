"""The report's sections that check the model and the arithmetic."""

from functools import partial

import numpy as np
import pandas as pd

from ndar_bayes import plots
from ndar_bayes.bayes.chains import HIGHEST_R_HAT, LOWEST_ESS
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis
from ndar_bayes.reporting.findings.failure_finding import CHECK_LEVEL, missed_features
from ndar_bayes.reporting.page.exhibits import Part, Picture
from ndar_bayes.reporting.page.page import paragraph
from ndar_bayes.reporting.page.readable import P_VALUE, Columns, table
from ndar_bayes.reporting.wording import FEATURES, capitalised, joined, law_in_words
from ndar_bayes.results.cross_check import AGREEMENT

_PARAMETERS_SHOWN = 5
_FAILS = f"A check fails if its p-value is below {CHECK_LEVEL}."


def residuals(analysis: Analysis) -> list[Part]:
    """Show the residuals against the fitted distribution."""
    law = analysis.problem.layout.law
    notes = [f"The model assumes innovations that are {law_in_words(law)}. {_FAILS}"]
    if analysis.problem.specification.copula:
        notes = [f"These checks are of single nodes, and not of the copula. {_FAILS}"]
    if not law.is_papers:
        notes.append(
            "The residuals are first transformed to normal scores, whose kurtosis is 3 under the model."
        )
    columns: Columns = {
        "value": ("Residuals", 3),
        "null": ("Under the model", 3),
        "z": ("z", 1),
        "p_value": P_VALUE,
    }
    frame = analysis.law_checks.rename(index=lambda measure: measure.partition(" (")[0])
    drawn = [
        Picture(
            "qq",
            partial(plots.residual_qq, analysis.fit),
            "The points lie on the line if the error distribution is right.",
        ),
        Picture(
            "pit",
            partial(plots.pit, analysis.fit),
            "The bars are level if the error distribution is right.",
        ),
    ]
    return [
        table("residuals", "The residuals against the fitted distribution", frame, columns, notes),
        drawn,
    ]


def dynamics(analysis: Analysis) -> list[Part]:
    """Show what autocorrelation is left, and where the model fits worst."""
    if isinstance(found := analysis.diagnostics, str):
        return [paragraph(found)]
    notes = [
        f"Each row tests whether the last 10 periods predict the residuals, or their squares. {_FAILS}"
    ]
    for what, worst in (("nodes", found.worst_nodes), ("periods", found.worst_periods)):
        ratios = worst["variance_ratio"].head(3).items()
        named = joined(f"{period_name(label)} ({ratio:.2f})" for label, ratio in ratios)
        notes.append(
            f"The {what} that fit worst are {named}. The figure in brackets is the mean squared "
            "residual, which should be near 1."
        )
    columns: Columns = {
        "statistic": ("Chi-square", 1),
        "df": "Degrees of freedom",
        "p_value": P_VALUE,
    }
    drawn = [
        Picture(
            f"autocorrelation-{series}",
            partial(plots.autocorrelation, found, series),
            f"The autocorrelation that remains in the {series}.",
            (5.2, 3.0),
        )
        for series in ("residuals", "squares")
    ]
    return [
        table("autocorrelation", "Autocorrelation of the residuals", found.table, columns, notes),
        drawn,
    ]


def stability(analysis: Analysis) -> list[Part]:
    """Show the joint test of constant parameters, and the parameters that fail their own most clearly."""
    try:
        tests = analysis.fit.stability_test().table
    except NDARError as error:
        return [paragraph("The stability of the parameters was not tested. " + error.args[0])]
    each = tests.iloc[:-1].nsmallest(_PARAMETERS_SHOWN, "p_value")
    shown = pd.concat([tests.iloc[-1:].set_axis(["All together"]), each]).rename_axis("parameter")
    columns: Columns = {
        "statistic": ("Nyblom's statistic", 2),
        "p_value": P_VALUE,
        "furthest": ("Most likely change", period_name),
    }
    note = (
        "Each row tests whether parameters are constant over time. The first tests all together, and the "
        f"others are the {len(each)} of {len(tests) - 1} with the smallest p-values. If a test fails, the "
        "estimates describe an average over the periods, and recent periods may forecast better."
    )
    return [table("stability", "Stability of the parameters", shown, columns, [note])]


def simulated(analysis: Analysis) -> list[Part]:
    """Show panels simulated from the posterior against the data, and whether the process is stable."""
    check = analysis.predictive
    missed = [FEATURES[name] for name in missed_features(analysis).index]
    outcome = (
        f"outside that range in {joined(missed)}"
        if missed
        else "within that range in every feature"
    )
    notes = [
        f"The range holds 95% of {len(check.statistics)} simulated panels. The data lies {outcome}."
    ]
    notes += check.summary().notes[1:]
    frame = check.table.rename(index=FEATURES).rename_axis("feature")
    places = 3 if check.observed["volatility"] > 0.1 else 5
    headers = {
        "observed": "Data",
        "lower": "Simulated, lower limit",
        "median": "Median",
        "upper": "Upper limit",
    }
    features = table(
        "predictive-check",
        "Features of the panel",
        frame,
        {name: (each, places) for name, each in headers.items()},
        notes,
    )
    stationarity = analysis.chosen.stationarity(300 if analysis.is_large else 1000).summary()
    columns: Columns = {
        "value": ("Value", 3),
        "limit": "Holds below",
        "probability": ("Posterior probability", 2),
        "verdict": "Verdict",
    }
    return [
        features,
        table(
            "stationarity",
            "Stationarity, at the posterior mean",
            stationarity.table,
            columns,
            stationarity.notes,
        ),
    ]


def cross_check(analysis: Analysis) -> list[Part]:
    """Say how close the PyMC model's mode is to Newton's estimate."""
    check, part = analysis.cross_check.result
    gap = check["difference"].abs().max()
    outcome = f"agree within {AGREEMENT}" if gap <= AGREEMENT else f"differ by up to {gap:.2f}"
    sentence = (
        "The estimates were computed twice: by Newton's method, and as the mode (MAP) of the "
        f"PyMC model under flat priors. The two {outcome} standard errors.{part}"
    )
    columns: Columns = {
        "difference": ("MAP minus Newton, in standard errors", 4),
        "se_ratio": ("Sandwich standard error over PyMC's", 2),
    }
    note = (
        "PyMC's standard error comes from the curvature at the mode. The ratio is near 1 if the "
        "innovations follow the assumed distribution."
    )
    shared = check[check["is_shared"]]
    return [paragraph(sentence), table("cross-check", "MAP cross-check", shared, columns, [note])]


def sampler(analysis: Analysis) -> list[Part]:
    """Show each run's health, and the chains of the selected model's slowest parameter."""
    rows, runs = (
        {},
        {name: each.estimate.chains for name, each in analysis.comparison.models.items()},
    )
    if analysis.calibrated and (run := analysis.calibrated.estimate).diagnosed is not run.chains:
        runs[capitalised(CALIBRATED)] = run.diagnosed
    for name, chains in runs.items():
        rows[name] = {
            "sampler": {"nuts": "NUTS"}.get(chains.sampler, chains.sampler),
            "bulk": chains.health["ess_bulk"].min(),
            "tail": chains.health["ess_tail"].min(),
            "r_hat": chains.health["r_hat"].max(),
            "divergences": int(np.sum(chains.statistics.get("diverging", 0))),
        }
    columns: Columns = {
        "sampler": "Sampler",
        "bulk": ("Effective draws, bulk", 0),
        "tail": ("Effective draws, tails", 0),
        "r_hat": ("R-hat", 3),
        "divergences": "Divergences",
    }
    note = (
        f"Each figure is for the worst parameter. A run is healthy with {LOWEST_ESS} effective "
        f"draws or more, R-hat up to {HIGHEST_R_HAT} and no divergence."
    )
    frame, best = pd.DataFrame.from_dict(rows, "index").rename_axis("model"), analysis.plain
    slowest = best.params.index[
        best.estimate.chains.health["ess_bulk"][: len(best.params)].argmin()
    ]
    drawn = [
        Picture(
            "trace",
            partial(plots.trace, best, slowest),
            "The selected model's parameter with the fewest effective draws.",
            (5.2, 3.0),
        ),
        Picture(
            "ranks",
            partial(plots.ranks, best, slowest),
            "Chains that agree are level with the dashed lines.",
            (5.2, 3.0),
        ),
    ]
    return [table("samplers", "The samplers' runs", frame, columns, [note]), drawn]
