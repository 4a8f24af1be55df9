"""A model in words and equations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.data.networks.changes import network_facts
from ndar_bayes.data.observations import dropped_in_words
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.diagnostics.verdicts import NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.equations.hierarchy import variable_and_role
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import counted, listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.advice import Advice, Message, spelled

_MOST_NODE_ROWS = 30


def data_facts(likelihood: Likelihood) -> dict[str, str]:
    """Describe the observations and the network behind a result."""
    observations, periods = likelihood.observations, likelihood.periods
    facts = {
        "Data": f"{counted(len(observations.nodes), 'node')}, {counted(len(periods), 'period')} "
        f"({period_name(periods[0])} to {period_name(periods[-1])}), "
        f"{counted(likelihood.nobs, 'observation')}",
    }
    facts |= network_facts(observations.networks, observations.periods)
    if observations.dropped:
        reasons = observations.dropped.items()
        facts["Left out"] = "; ".join(dropped_in_words(why, nodes) for why, nodes in reasons)
    return facts


def abridged(summary: Summary, layout: Layout, params: pd.Series) -> Summary:
    """Leave out the rows of the nodes' own parameters, if they are many or pooled."""
    shown = layout.local.size <= _MOST_NODE_ROWS and not layout.pooled.size
    return with_node_rows(summary, layout, params, shown)


def with_node_rows(summary: Summary, layout: Layout, params: pd.Series, shown: bool) -> Summary:
    """Return a summary that shows the rows of the nodes' own parameters, or else a note on them."""
    if not layout.local.size:
        return summary
    has_centres = set(layout.names_in_role("centre")) <= set(summary.table.index)
    note = _node_note(layout, params, has_centres)
    others = [each for each in summary.notes if each != spelled(note)]
    if shown:
        return replace(summary, display=None, notes=others)
    rows = summary.table.drop(index=params.index[layout.local.ravel()], errors="ignore")
    if layout.pooled.size:
        rows = rows.loc[layout.in_order(rows.index)]
    return replace(summary, display=rows, notes=[note, *others])


def _node_note(layout: Layout, params: pd.Series, has_centres: bool) -> Message:
    sentences = []
    if layout.pooled.size and has_centres:
        logarithm = "; for omega, that of its logarithm" * layout.terms[layout.mean_terms].pooled
        sentences.append(
            "The nodes' values of a varying coefficient scatter around its centre, and the spread is their "
            f"standard deviation{logarithm}. "
        )
    for name, block in layout.blocks.items():
        if block.term and (block.term.by_node or (block.term.pooled and not has_centres)):
            values = params.iloc[block.slots]
            sentences.append(
                f"The nodes' {name} runs from {text.number(values.min())} for {values.idxmin()} to "
                f"{text.number(values.max())} for {values.idxmax()}, with median "
                f"{text.number(values.median())}. "
            )
    count = counted(layout.local.size, "row")
    hidden = (
        f"The {count} of node-specific parameters are not shown; <it> and the CSV form have them."
    )
    return "".join(sentences) + Message(hidden, it=Advice("node_rows", True, "`node_params`"))


def network_note(layout: Layout, significant: pd.Series, rule: str) -> list[str]:
    """Return a caveat if `significant`, made by `rule`, marks a network's shared term or centre."""
    of_network = layout.common_of(layout.where(lambda term: term.is_network)) > 0
    candidates = significant.reindex(np.array(layout.common_names)[of_network], fill_value=False)
    names = candidates.index[candidates]
    note = f"{rule}: {listing(names, 3)}. " + NOT_THIS_NETWORK_ALONE
    return [note] * bool(len(names))


def equations(likelihood: Likelihood) -> dict[str, str]:
    """Write out the mean, the variance and the distribution of the innovations."""
    layout, law = likelihood.layout, likelihood.law
    levels = layout.specification.levels
    terms: dict[str, dict[str, None]] = {"mean": {}, "variance": {}}
    for term in layout.terms:
        terms[term.equation][term.printed(layout.blocks[term.name].varies_by, levels)] = None
    link = "independent" if law.independent else "correlated at rho"
    link = "joined by a t copula" if layout.specification.copula else link
    notes = ["dy is the change from the period before"] if levels else []
    for seasons in likelihood.observations.seasons:
        notes.append(f"{seasons.block}[t] is 0 in {seasons.reference_name}")
    if any(each.stage > 1 for each in layout.specification.neighbours):
        notes.append("W2 averages over the nodes that are two links away, and so on")
    if layout.specification.market or layout.specification.market_mean:
        notes.append("M averages over all other nodes")
    if layout.specification.longest_half_life:
        notes.append("ewm is the exponentially weighted mean, at the half-life in brackets")
    return {
        "Mean": "y[t] = " + " + ".join([*terms["mean"], "sqrt(h[t]) eta[t]"]),
        "Variance": "; ".join(["h[t] = " + " + ".join(terms["variance"]), *notes]),
        "Errors": f"eta is {law.marginal.description}, with variance 1, {link} across nodes",
    }


def describe(likelihood: Likelihood, priors: Priors) -> Summary:
    """Return what printing a model shows."""
    chosen = likelihood.specification.priors
    rows = {
        priors.targets[name].name: (repr(prior), "chosen" if name in chosen else "default")
        for name, prior in priors.by_name.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["prior", "source"])
    facts = data_facts(likelihood) | equations(likelihood)
    notes = {
        "_spread": "The values of the nodes or groups are normal around their centre, and the spread is "
        "their standard deviation. For omega this holds on the log scale, and other variance terms are "
        "truncated at zero.",
        "_scale": "Each lag's coefficient is normal around zero with its own _scale: a horseshoe prior.",
    }
    roles = {"_" + variable_and_role(name)[1] for name in priors.by_name}
    used = [note for role, note in notes.items() if role in roles]
    return Summary(likelihood.layout.name, table.rename_axis("variable"), facts, used)
