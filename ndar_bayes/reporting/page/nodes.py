"""The report's section on the coefficients that vary by node."""

from dataclasses import replace
from functools import partial

from ndar_bayes import plots
from ndar_bayes.display import text
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.nodes_finding import differing
from ndar_bayes.reporting.page.estimates import interval_text
from ndar_bayes.reporting.page.exhibits import Part, Picture, Table
from ndar_bayes.reporting.page.readable import Columns, readable

_MOST_DRAWN = 1
_MOST_ROWS = 60


def varying(analysis: Analysis) -> list[Part]:
    """Show each coefficient's spread, and draw the one that differs most clearly."""
    fitted, posterior = analysis.fit.pooling, analysis.calibrated or analysis.plain
    frame, clear = fitted[["centre", "spread"]].copy(), differing(analysis)
    for column, pooling in (("fit", fitted), ("posterior", posterior.pooling)):
        limits = pooling.reindex(frame.index)[["spread_lower", "spread_upper"]].to_numpy()
        frame[column] = [interval_text(lower, upper, 3) for lower, upper in limits]
    values = analysis.fit.node_params[frame.index]
    for column, nodes in (("lowest", values.idxmin()), ("highest", values.idxmax())):
        frame[column] = [str(nodes[name]) if name in clear else "" for name in frame.index]
    columns: Columns = {
        "centre": ("Centre", text.number),
        "spread": ("Spread", text.number),
        "fit": ("Its 95% interval", str),
        "posterior": ("Its posterior interval", str),
        "lowest": "Lowest node",
        "highest": "Highest node",
    }
    note = (
        "The spread is the standard deviation of a coefficient over the nodes; for omega it is that of "
        "the logarithm. Nodes are named where the spread is significant at 5%. A posterior interval lies "
        "above zero even if the nodes are alike."
    )
    size = (7.2, 1.4 + 0.15 * min(len(values), _MOST_ROWS))
    drawn = [
        Picture(
            "node-params",
            partial(plots.node_params, posterior, name),
            f"Each node's {name}. Pooling moves a node from its cross towards the centre.",
            size,
        )
        for name in clear[:_MOST_DRAWN]
    ]
    summary = readable("The coefficients that vary by node", frame, columns, [note])
    numbers = fitted.join(posterior.pooling.add_prefix("posterior_"))
    return [Table("pooling", replace(summary, table=numbers)), drawn]
