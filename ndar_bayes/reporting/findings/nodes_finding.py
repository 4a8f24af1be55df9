"""The report's answer on which coefficients differ between the nodes, and by how much."""

import pandas as pd

from ndar_bayes.display import text
from ndar_bayes.display.places import places_to_show
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding

_MOST_DESCRIBED = 2


def differing(analysis: Analysis) -> pd.Index:
    """Return the coefficients whose spread is significant at 5%, the most precisely known first."""
    table = analysis.fit.pooling
    clear = table[table["spread_lower"] > 0]
    return (
        (clear["spread_lower"] / clear["spread_upper"])
        .sort_values(ascending=False, kind="stable")
        .index
    )


def nodes_finding(analysis: Analysis) -> Finding:
    """Answer from the fit's spreads. A posterior's interval never includes zero, so it cannot decide."""
    table, names = analysis.fit.pooling, differing(analysis)
    varying = counted(len(table), "varying coefficient")
    if names.empty:
        return Finding(
            "Not clearly.", [f"Of {varying}, none has a spread that is significant at 5%."]
        )
    sentences = [
        f"Of {varying}, {len(names)} {'has' if len(names) == 1 else 'have'} a spread that is "
        "significant at 5%."
    ]
    for name in names[:_MOST_DESCRIBED]:
        values = analysis.fit.node_params[name]
        places = places_to_show(values.std(), 2)
        lowest, highest = (text.decimals(each, places) for each in (values.min(), values.max()))
        sentences.append(
            f"{name} runs from {lowest} for {values.idxmin()} to {highest} for {values.idxmax()}, around "
            f"a centre of {text.decimals(table.loc[name, 'centre'], places)}."
        )
    return Finding("Yes.", sentences)
