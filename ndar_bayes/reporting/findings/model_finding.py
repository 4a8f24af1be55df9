"""The report's answer on which model: how it was chosen, and how it stands among the others."""

from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead, loo_leads
from ndar_bayes.display import text
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.findings.model_table import model_table
from ndar_bayes.reporting.findings.two_steps import disagreement
from ndar_bayes.reporting.wording import joined


def model_finding(analysis: Analysis) -> Finding:
    """Name the selected model and its standing, above a table of what enters it."""
    verdict = f"One {'with' if analysis.problem.networks_read else 'without'} the network."
    return Finding(verdict, _standing(analysis), model_table(analysis))


def _standing(analysis: Analysis) -> list[str]:
    table, selection = analysis.comparison.table, analysis.selection
    sentences = [f"The selected model is {analysis.name}."]
    if isinstance(selection, ModelSelection):
        searched = f"A search among {counted(len(selection.candidates), 'model')} selected"
        if selection.model.name == analysis.chosen.model.name:
            sentences = [f"{searched} {analysis.name}."]
        else:
            sentences = [
                f"{searched} {selection.model.name}, but the report describes {analysis.name}."
            ]
    sentences.append(_by_loo(analysis))
    if analysis.ranking.table.index[0] not in table.index:
        sentences.append(
            "One of your traces predicts best; the selected model is the best of the rest."
        )
    if (by_bic := table["bic"].idxmin()) != analysis.name:
        lead = table.loc[analysis.name, "bic_diff"]
        is_robust = (
            isinstance(selection, ModelSelection) and selection.orders.criterion == "robust-bic"
        )
        instead = ", but the search chose the nodes' equations by the robust BIC" * is_robust
        sentences.append(f"BIC prefers {analysis.roles[by_bic]}, by {lead:,.1f}{instead}.")
    sentences += disagreement(analysis)
    if selection is None and analysis.orders.order != analysis.chosen.model.order:
        p, q = analysis.orders.order
        lags = f"{counted(p, 'network lag')} and {counted(q, 'own lag')}"
        sentences.append(f"With the same distribution and terms, BIC would choose {lags}.")
    return sentences


def _by_loo(analysis: Analysis) -> str:
    ranking, roles = analysis.ranking, analysis.roles
    if len(ranking.table) == 1:
        return "It is the only model here, so there is nothing to rank."
    standings = []
    for name, (lead, error) in loo_leads(ranking.models, ranking.unit, analysis.name).items():
        gap = f"{abs(lead):,.1f} {'ahead of' if lead > 0 else 'behind'} {roles[name]}"
        clarity = (
            "a clear difference" if is_clear_lead(abs(lead), error) else "not a clear difference"
        )
        standings.append(f"{gap} (standard error {text.stated_error(error)}, {clarity})")
    return f"By LOO it is {joined(standings)}."
