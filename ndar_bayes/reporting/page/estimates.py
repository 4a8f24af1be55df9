"""The report's sections on the selected model's parameters."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ndar_bayes import plots
from ndar_bayes.display import text
from ndar_bayes.display.places import places_to_show
from ndar_bayes.display.summary import Summary
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES, OVER_TIME
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.page import mathml
from ndar_bayes.reporting.page.page import definitions, figure, figures, paragraph
from ndar_bayes.reporting.page.readable import P_VALUE, Columns, merged, readable, table
from ndar_bayes.reporting.wording import MEANINGS, capitalised
from ndar_bayes.results.common import with_centres
from ndar_bayes.results.sensitivity import SENSITIVE

_MOST_NODES_TABULATED = 100
_MOST_INTERVALS_DRAWN = 12


def rescaled(analysis: Analysis, frame: pd.DataFrame) -> pd.DataFrame:
    """Multiply the rows of very small or large parameters by a power of ten, which their labels name."""
    layout, sizes = analysis.problem.layout, analysis.plain.conf_int().abs().max(axis=1)
    factors = pd.Series(1.0, sizes.index.append(pd.Index(layout.names_in_role("centre"))))
    for block in layout.blocks.values():
        exponent = math.floor(math.log10(sizes[block.names].median()))
        has_units = block.term and block.term.power
        if exponent < -3 or (has_units and not -1 <= exponent <= 2):
            names = block.names + block.in_role("centre").names
            factors[factors.index.isin(names)] = 10.0**-exponent

    def label(name: str) -> str:
        sign, size = (
            ("\N{MULTIPLICATION SIGN}", factors[name])
            if factors[name] > 1
            else ("/", 1 / factors[name])
        )
        written = f"{size:,.0f}" if size < 1e7 else f"{size:.0e}"
        return name if size == 1 else "\N{NO-BREAK SPACE}".join([name, sign, written])

    return frame.mul(factors[frame.index], axis=0).rename(index=label)


def interval_text(lower: float, upper: float, least_places: int) -> str:
    """Write an interval with the decimal places that its width calls for."""
    if np.isnan(lower):
        return ""
    places = places_to_show((upper - lower) / 2.0, least_places)
    return f"{text.decimals(lower, places)} to {text.decimals(upper, places)}"


def _interval_table(analysis: Analysis, title: str, names: pd.Index, notes: list[str]) -> Summary:
    kind = COVARIANCE_NAMES[analysis.covariance]
    results = {
        f"{capitalised(kind)} interval": analysis.fit,
        "Plain posterior": analysis.plain,
        "Calibrated posterior": analysis.calibrated,
    }
    ends = {
        name: rescaled(analysis, with_centres(each).loc[names, ["lower", "upper"]])
        for name, each in results.items()
        if each
    }
    places = 3 if ends["Plain posterior"].diff(axis=1)["upper"].min() >= 0.02 else 4
    fitted = with_centres(analysis.fit).loc[names]
    frame = rescaled(analysis, fitted[["estimate"]])
    for name, limits in ends.items():
        frame[name] = [interval_text(lower, upper, places) for lower, upper in limits.to_numpy()]
    frame["p_value"] = fitted["p_value"].to_numpy()
    frame["ratio"] = analysis.width_ratios[names].to_numpy()
    ranges: Columns = {name: (name, str) for name in ends}
    first, *posteriors = ranges.items()
    ratio = f"Width, {'calibrated' if analysis.calibrated else kind} over plain"
    columns = [
        ("estimate", ("Estimate", places)),
        first,
        ("p_value", P_VALUE),
        *posteriors,
        ("ratio", (ratio, 2)),
    ]
    return readable(title, frame, dict(columns), notes)


def short_intervals(analysis: Analysis) -> Summary:
    """Return the shared estimates with the frequentist and one Bayesian interval, for a terminal."""
    whole = _interval_table(analysis, "Estimates and 95% intervals", analysis.shared, [])
    unwanted = [whole.table.columns[-1], *["Plain posterior"] * bool(analysis.calibrated)]
    return replace(whole, table=whole.table.drop(columns=unwanted))


def intervals(analysis: Analysis) -> list[str]:
    """Show the equations, what each parameter means, and the estimates with three kinds of interval."""
    layout, kind = analysis.problem.layout, COVARIANCE_NAMES[analysis.covariance]
    allowance = "within a period" + " and over time" * (analysis.covariance == OVER_TIME)
    notes = [
        f"The estimate maximises the likelihood. Its {kind} interval allows for any dependence "
        f"{allowance}. The plain posterior assumes that the model is correctly specified, while the "
        "calibrated posterior allows for the same dependence as that interval. The number in brackets "
        "is the lag r or the half-life k, in periods."
    ]
    if layout.pooled.size:
        notes.append("A coefficient that varies by node is shown by its centre.")
    if (
        with_centres(analysis.fit).loc[layout.common_names, "lower"]
        < layout.common_of(layout.lower)
    ).any():
        notes.append(
            f"A variance coefficient cannot be negative. A {kind} interval ignores this bound. A "
            "posterior interval respects it, and so lies above zero even if the term is not needed. "
            "Judge such a term by its p-value."
        )
    if layout.specification.longest_half_life:
        notes.append(
            "The memory terms of one source are nearly collinear, so a posterior shifts some weight from "
            "the large coefficients to the small ones. Quote their totals, under Sources of variance."
        )
    if analysis.width_ratios[analysis.shared].min() < 0.95:
        notes.append(
            "A width ratio below 1 means that the parameter's score varies less between periods than the "
            "model implies, which can happen by chance. To be safe, use the wider interval."
        )
    meanings = [(mathml.symbol(name), name, MEANINGS.get(name, "")) for name in layout.blocks]
    return [
        mathml.equations(layout),
        paragraph(mathml.notation(layout), "note"),
        definitions(meanings),
        _interval_table(
            analysis, "Estimates and 95% intervals", analysis.shared, notes + _node_ranges(analysis)
        ).to_html(),
        _forest(analysis),
    ]


def _forest(analysis: Analysis) -> str:
    names = analysis.shared
    drawn = list(names[:_MOST_INTERVALS_DRAWN])
    posteriors = filter(None, (analysis.plain, analysis.calibrated))
    caption = "Frequentist and Bayesian intervals on a common scale"
    caption += f", for the first {len(drawn)} parameters." if len(names) > len(drawn) else "."
    forest = partial(plots.intervals, analysis.fit, *posteriors, parameters=drawn)
    return figures(figure(forest, caption, (7.2, 1.5 + 0.45 * len(drawn))))


def _node_ranges(analysis: Analysis) -> list[str]:
    layout, notes = analysis.problem.layout, []
    for name, block in layout.blocks.items():
        if not layout.shared[block.start] and block.term and block.term.by_node:
            values = analysis.fit.params.iloc[block.slots].set_axis(list(block.axes["node"]))
            values = values.where(~analysis.fit.estimate.on_boundary[block.slots], 0.0)
            notes.append(
                f"Each node has its own {name}. The estimates run from {values.min():.3g} for "
                f"{values.idxmin()} "
                f"to {values.max():.3g} for {values.idxmax()}, with a median of {values.median():.3g}. The "
                "posterior shrinks them towards each other, which also moves the other parameters."
            )
    return notes


def spreads(analysis: Analysis) -> list[str]:
    """Show every kind of standard error, and the nodes' own parameters."""
    fit, plain, names = analysis.fit, analysis.plain, analysis.shared
    kinds = dict.fromkeys(["classic", "sandwich", "clustered", analysis.covariance])
    errors = {
        COVARIANCE_NAMES[kind]: with_centres(fit.with_covariance(kind))["std_err"] for kind in kinds
    }
    frame = merged(pd.DataFrame(errors)).assign(
        **{"plain posterior": with_centres(plain)["std_err"]}
    )
    frame = rescaled(analysis, frame.loc[names])
    note = (
        "Classic standard errors assume that the model is correctly specified. The sandwich also allows "
        "for a different error distribution, such as one with heavier tails."
    )
    columns: Columns = {name: (capitalised(name), places_to_show(frame, 4)) for name in frame}
    fragments = [table("Standard errors", frame, columns, [note])]
    if 0 < len(own := fit.params.index.difference(names, sort=False)) <= _MOST_NODES_TABULATED:
        fragments.append(_interval_table(analysis, "Each node's own parameters", own, []).to_html())
    return fragments


def variance_sources(analysis: Analysis) -> list[str]:
    """Show what the variance depends on, and for how long."""
    frame = analysis.totals.assign(mean=analysis.plain.variance_sources["total"])
    kind, places = COVARIANCE_NAMES[analysis.covariance], places_to_show(frame["std_err"], 3)
    columns: dict[str, tuple[str, int]] = {
        "total": ("Estimate", places),
        "std_err": (f"{capitalised(kind)} standard error", places),
        "mean": ("Plain posterior mean", places),
    }
    if analysis.calibrated:
        frame = frame.join(analysis.calibrated.variance_sources.add_prefix("calibrated_"))
        columns["calibrated_total"] = "Calibrated mean", places
        columns["calibrated_std_err"] = "Its standard deviation", places
    notes = [
        "The terms of one source are nearly collinear, so their total is estimated more precisely than "
        "each term. The persistence is the sum of the totals, with the leverage terms at half weight "
        "because only falls enter them. If it is near 1, a shock to the variance fades slowly."
    ]
    bias, held_back = analysis.memory_bias, analysis.held_back_totals
    if bias and held_back is not None:
        frame = frame.join(held_back.add_prefix("later_"))
        columns["later_total"] = f"Estimate without the first {bias.hold_back:,} periods", places
        columns["later_std_err"] = "Its standard error", places
        notes.append("Quote the last two columns: the memory's starting value biases the others.")
    elif bias:
        notes.append("These totals are biased, as the warnings explain. Do not quote them.")
    frame = frame.rename(index={"market_leverage": "market leverage"}, level="source")
    drawn = figure(
        partial(plots.lag_weights, analysis.fit),
        "The weight of each lag in the variance, at the estimates.",
        (6.6, 3.6),
    )
    return [table("Totals by source", frame, columns, notes), figures(drawn)]


def priors(analysis: Analysis) -> list[str]:
    """Show the priors, and how sensitive the posterior is to them."""
    if isinstance(analysis.sensitivity, str):
        return [paragraph(analysis.sensitivity)]
    columns: Columns = {
        "prior": ("To the prior", 3),
        "likelihood": ("To the data", 3),
        "diagnosis": "Diagnosis",
    }
    note = (
        "The table shows how far the plain posterior moves when the prior, or the likelihood, is given "
        f"slightly more or less weight. At {SENSITIVE} or more, the parameter is sensitive to the prior: "
        "try another prior, and check that your conclusion holds."
    )
    sensitivity = analysis.sensitivity
    if not any(sensitivity["diagnosis"]):
        sensitivity, note = (
            sensitivity.drop(columns="diagnosis"),
            f"{note} No parameter here reaches that value.",
        )
    described = analysis.chosen.model.summary()
    return [
        table("Sensitivity of the posterior", sensitivity, columns, [note]),
        table("Priors", described.table, {"prior": "Prior", "source": "Source"}, described.notes),
    ]
