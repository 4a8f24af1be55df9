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
from ndar_bayes.errors import counted
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES, OVER_TIME
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.page import mathml
from ndar_bayes.reporting.page.exhibits import Part, Picture, Table
from ndar_bayes.reporting.page.interval_rows import interval_rows, main_rows
from ndar_bayes.reporting.page.page import definitions, paragraph
from ndar_bayes.reporting.page.readable import P_VALUE, Columns, merged, readable, table
from ndar_bayes.reporting.wording import MEANINGS, capitalised
from ndar_bayes.results.common import with_centres
from ndar_bayes.results.sensitivity import SENSITIVE

_MOST_NODES_TABULATED = 100
_MOST_INTERVALS_DRAWN = 12
_MAIN_TITLE = "Estimates and 95% intervals"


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

    # The totals of the variance's sources have no units.
    factors = factors.reindex(frame.index, fill_value=1.0)
    return frame.mul(factors, axis=0).rename(index=label)


def interval_text(lower: float, upper: float, least_places: int) -> str:
    """Write an interval with the decimal places that its width calls for."""
    if np.isnan(lower):
        return ""
    places = places_to_show((upper - lower) / 2.0, least_places)
    return f"{text.decimals(lower, places)} to {text.decimals(upper, places)}"


def _interval_table(
    analysis: Analysis, title: str, numbers: pd.DataFrame, notes: list[str]
) -> Summary:
    """Show rows of `interval_rows`, with each interval in one column."""
    kind = COVARIANCE_NAMES[analysis.covariance]
    headers = {
        "fit": f"{capitalised(kind)} interval",
        "plain": "Plain posterior",
        "calibrated": "Calibrated posterior",
    }
    frame = rescaled(analysis, numbers.drop(columns=["p_value", "width_ratio"]))
    places = 3 if (frame["plain_upper"] - frame["plain_lower"]).min() >= 0.02 else 4
    for name in ("p_value", "width_ratio"):
        frame[name] = numbers[name].to_numpy()
    for source in (each for each in headers if f"{each}_lower" in frame):
        limits = frame[[f"{source}_lower", f"{source}_upper"]].to_numpy()
        frame[source] = [interval_text(lower, upper, places) for lower, upper in limits]
    ratio = f"Width, {'calibrated' if analysis.calibrated else kind} over plain"
    centres = tuple(analysis.problem.layout.names_in_role("centre"))
    frame = frame.rename(
        index=lambda name: name.replace("_centre", "", 1) if name.startswith(centres) else name
    )
    columns: Columns = {
        "estimate": ("Estimate", places),
        "fit": (headers["fit"], str),
        "p_value": P_VALUE,
        "plain": (headers["plain"], str),
        "calibrated": (headers["calibrated"], str),
        "width_ratio": (ratio, 2),
    }
    return replace(readable(title, frame, columns, notes), table=numbers)


def short_intervals(analysis: Analysis) -> Summary:
    """Return the main estimates with the frequentist and one Bayesian interval, for a terminal."""
    whole = _interval_table(analysis, _MAIN_TITLE, main_rows(analysis), [])
    assert whole.display is not None
    unwanted = [whole.display.columns[-1], *["Plain posterior"] * bool(analysis.calibrated)]
    return replace(whole, table=whole.display.drop(columns=unwanted), display=None)


def intervals(analysis: Analysis) -> list[Part]:
    """Show the equations, what each parameter means, and the estimates with three kinds of interval."""
    layout, kind = analysis.problem.layout, COVARIANCE_NAMES[analysis.covariance]
    allowance = "within a period" + " and over time" * (analysis.covariance == OVER_TIME)
    notes = [
        f"The estimate maximises the likelihood. Its {kind} interval allows for any dependence "
        f"{allowance}. The plain posterior assumes that the model is correctly specified, while the "
        "calibrated posterior allows for the same dependence as that interval. The number in brackets "
        "is the lag r or the half-life k, in periods."
    ]
    rows = main_rows(analysis)
    if left_out := len(analysis.shared.difference(rows.index)):
        notes.append(
            f"The table leaves out {counted(left_out, 'parameter')}: any seasons, and those terms of "
            "the variance that are zero or, outside the network, not significant at 5%. The totals include "
            "them."
        )
    notes += _on_centres(analysis)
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
            "the large coefficients to the small ones. Quote their totals."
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
        Table(
            "estimates",
            _interval_table(analysis, _MAIN_TITLE, rows, notes + _node_ranges(analysis)),
        ),
        _forest(analysis, rows.index.intersection(analysis.shared, sort=False)),
    ]


def _on_centres(analysis: Analysis) -> list[str]:
    is_pooled = bool(analysis.problem.layout.pooled.size)
    return ["A coefficient that varies by node is shown by its centre."] * is_pooled


def _forest(analysis: Analysis, names: pd.Index) -> list[Picture]:
    drawn = list(names[:_MOST_INTERVALS_DRAWN])
    posteriors = filter(None, (analysis.plain, analysis.calibrated))
    caption = "Frequentist and Bayesian intervals on a common scale"
    caption += f", for the first {len(drawn)} parameters." if len(names) > len(drawn) else "."
    forest = partial(plots.intervals, analysis.fit, *posteriors, parameters=drawn)
    return [Picture("intervals", forest, caption, (7.2, 1.5 + 0.45 * len(drawn)))]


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


def spreads(analysis: Analysis) -> list[Part]:
    """Show all estimates, every kind of standard error, and the nodes' own parameters."""
    fit, plain, names = analysis.fit, analysis.plain, analysis.shared
    kinds = dict.fromkeys(["classic", "sandwich", "clustered", analysis.covariance])
    errors = {
        COVARIANCE_NAMES[kind]: with_centres(fit.with_covariance(kind))["std_err"] for kind in kinds
    }
    frame = merged(pd.DataFrame(errors)).assign(
        **{"plain posterior": with_centres(plain)["std_err"]}
    )
    numbers = frame.loc[names]
    frame = rescaled(analysis, numbers)
    note = (
        "Classic standard errors assume that the model is correctly specified. The sandwich also allows "
        "for a different error distribution, such as one with heavier tails."
    )
    columns: Columns = {name: (capitalised(name), places_to_show(frame, 4)) for name in frame}
    whole = _interval_table(
        analysis, "All shared parameters", interval_rows(analysis, names), _on_centres(analysis)
    )
    errors_table = replace(readable("Standard errors", frame, columns, [note]), table=numbers)
    parts: list[Part] = [Table("all-estimates", whole), Table("standard-errors", errors_table)]
    if 0 < len(own := fit.params.index.difference(names, sort=False)) <= _MOST_NODES_TABULATED:
        rows = interval_rows(analysis, own)
        parts.append(
            Table(
                "node-estimates", _interval_table(analysis, "Each node's own parameters", rows, [])
            )
        )
    return parts


def variance_sources(analysis: Analysis) -> list[Part]:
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
    drawn = Picture(
        "lag-weights",
        partial(plots.lag_weights, analysis.fit),
        "The weight of each lag in the variance, at the estimates.",
        (6.6, 3.6),
    )
    return [table("variance-sources", "Totals by source", frame, columns, notes), [drawn]]


def priors(analysis: Analysis) -> list[Part]:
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
        table("sensitivity", "Sensitivity of the posterior", sensitivity, columns, [note]),
        table(
            "priors",
            "Priors",
            described.table,
            {"prior": "Prior", "source": "Source"},
            described.notes,
        ),
    ]
