"""The report's section on who moves whom."""

from dataclasses import replace
from functools import partial

from ndar_bayes import plots
from ndar_bayes.connectedness.connectedness import Connectedness, extremes
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.page.estimates import interval_text
from ndar_bayes.reporting.page.exhibits import Part, Picture, Table
from ndar_bayes.reporting.page.page import paragraph
from ndar_bayes.reporting.page.readable import Columns, readable

_NODES_AT_EACH_END = 5


def connectedness(analysis: Analysis, of: str) -> list[Part]:
    """Show the largest net transmitters and receivers of one equation, and the flows between them."""
    if isinstance(found := analysis.connectedness[of], str):
        return [paragraph(f"The connectedness of the {of} was not computed. " + found)]
    caption = (
        "An arrow runs from the node that explains more of the other than the other does of it."
    )
    drawn = [
        Picture(f"connectedness-{of}", partial(plots.connectedness, found), caption, (5.8, 6.2))
    ]
    # A large panel's matrices for all periods would take as long as the rest of the report.
    if analysis.problem.specification.copula and not analysis.is_large:
        caption = (
            "The total under each period's volatilities and correlations. The copula starts from "
            "independence, so the first periods are too low."
        )
        drawn.append(
            Picture(
                f"connectedness-{of}-time", partial(plots.connectedness, found, "time"), caption
            )
        )
    return [_ranking(found), drawn]


def _ranking(found: Connectedness) -> Table:
    frame, facts = extremes(found.nodes, _NODES_AT_EACH_END).copy(), found.summary().facts
    if found.total_interval:
        ends = frame[["net_lower", "net_upper"]].to_numpy()
        frame["interval"] = [interval_text(lower, upper, 1) for lower, upper in ends]
    columns: Columns = {
        "from": ("From others", 1),
        "to": ("To others", 1),
        "net": ("Net", 1),
        "interval": ("Its 95% interval", str),
    }
    notes = [
        f"The total is {facts['Total']}." + (f" {facts['Caution']}." if "Caution" in facts else ""),
        f"These are the measures of Diebold and Yilmaz (2012), over {facts['Horizon']}. From others is the "
        "percentage of a node's forecast error variance that is due to shocks at other nodes, and the "
        "total is its mean. To others is the sum of a node's shares in the others' variances. They "
        "describe prediction and correlation, and are not causal.",
    ]
    title = f"The largest net transmitters and receivers of shocks to the {found.of}"
    # The CSV form has all nodes.
    summary = replace(readable(title, frame, columns, notes), table=found.nodes)
    return Table(f"connectedness-{found.of}", summary)
