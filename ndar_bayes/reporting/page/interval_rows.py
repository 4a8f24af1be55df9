"""The numbers of a report's tables of estimates, and which of them the main table shows."""

import numpy as np
import pandas as pd

from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.diagnostics.verdicts import CLEAR, LEVEL
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.results import variance_sources
from ndar_bayes.results.common import with_centres


def interval_rows(analysis: Analysis, names: pd.Index) -> pd.DataFrame:
    """Tabulate the estimates of parameters or centres, with the ends of each kind of interval."""
    results = {"fit": analysis.fit, "plain": analysis.plain, "calibrated": analysis.calibrated}
    tables = {source: with_centres(each).loc[names] for source, each in results.items() if each}
    ends = [each[["lower", "upper"]].add_prefix(f"{source}_") for source, each in tables.items()]
    rows = pd.concat([tables["fit"][["estimate", "std_err", "p_value"]], *ends], axis=1)
    return rows.assign(width_ratio=analysis.width_ratios[names]).rename_axis("parameter")


def main_rows(analysis: Analysis) -> pd.DataFrame:
    """Return the network's terms, the totals of the variance's sources, and the other terms that matter."""
    rows, layout = interval_rows(analysis, analysis.shared), analysis.problem.layout
    of_network, minor, totals = [], [], _totals(analysis)
    has_totals, has_network_total = len(totals) > 0, totals.index.str.startswith("network").any()
    for block in layout.blocks.values():
        names = rows.index.intersection([*block.names, *block.in_role("centre").names], sort=False)
        is_totalled = has_totals and block.term and block.term.lag and block.kind == "variance"
        if block.term and block.term.is_network:
            at_zero = rows.loc[names, "estimate"].eq(0) & bool(is_totalled and has_network_total)
            of_network += list(names[~at_zero])
            minor += list(names[at_zero])
        elif block.name in SEASON_BLOCKS:
            minor += list(names)
        elif is_totalled:
            minor += list(names[~(rows.loc[names, "p_value"] < LEVEL)])
    parts = [rows.loc[of_network], totals, rows.drop(index=of_network + minor)]
    return pd.concat(each for each in parts if len(each)).rename_axis("parameter")


def _totals(analysis: Analysis) -> pd.DataFrame:
    """Return rows for the totals that add up several terms. A single term is its own total."""
    layout, totals = analysis.problem.layout, analysis.totals
    weights = variance_sources.weights(layout)
    estimates, errors = totals["total"].to_numpy(), totals["std_err"].to_numpy()
    columns = {"estimate": estimates, "std_err": errors}
    columns |= {"fit_lower": estimates - CLEAR * errors, "fit_upper": estimates + CLEAR * errors}
    for source, posterior in {"plain": analysis.plain, "calibrated": analysis.calibrated}.items():
        if posterior:
            ends = np.quantile(
                posterior.estimate.draws @ weights, [LEVEL / 2, 1 - LEVEL / 2], axis=0
            )
            columns[f"{source}_lower"], columns[f"{source}_upper"] = ends
    names = (name.removeprefix("the ") for name in variance_sources.names(layout))
    rows = pd.DataFrame(
        columns, [name.replace("market_leverage", "market leverage") for name in names]
    )
    wide = "calibrated" if analysis.calibrated else "fit"
    widths = {each: rows[f"{each}_upper"] - rows[f"{each}_lower"] for each in (wide, "plain")}
    rows["width_ratio"] = widths[wide] / widths["plain"]
    terms = (weights[layout.slots] != 0).any(axis=0).sum(axis=0)
    return rows[terms > 1]
