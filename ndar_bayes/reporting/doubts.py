"""The report's doubts, each said once: those that could change a conclusion, and the rest."""

from collections.abc import Iterable
from typing import NamedTuple

from ndar_bayes.comparison.compare import left_out_doubts
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead, pareto_doubts
from ndar_bayes.comparison.search_space import SEARCHED_DOUBTS
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.doubts import Doubt, Gravity, by_model, distinct
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis

# Of the doubts that are only warned of on the way, these concern the data or the chosen model.
_WEIGHTY_KINDS = {"reading", "no calibration", "cross-check"}


class Doubts(NamedTuple):
    """The doubts that are `shown`, gravest first, and those that are `folded` away."""

    shown: list[Doubt]
    folded: list[Doubt]


def sorted_doubts(analysis: Analysis, warned: Iterable[Doubt]) -> Doubts:
    """Sort the doubts about the data, the models, the search and the backtest, and any other warned of."""
    ranking, roles, warned = analysis.ranking, analysis.roles, list(warned)
    of_backtest = analysis.backtest.doubts if analysis.backtest else []
    # Among doubts of one gravity, those nearest to the estimates come first.
    shown = [*analysis.chosen.doubts]
    if analysis.calibrated:
        shown += by_model({CALIBRATED: analysis.calibrated.doubts}, "Under ")
    shown += [doubt for doubt in warned if doubt.kind in _WEIGHTY_KINDS]
    shown += _of_data(analysis)
    shown += analysis.selection.doubts if analysis.selection else []
    shown += left_out_doubts(ranking.left_out)
    # A refit's doubts have the refits as their subject. If one fails, the backtest says so itself.
    shown += [doubt for doubt in of_backtest if not doubt.subject]
    by_role = {roles[name]: result for name, result in ranking.models.items()}
    of_loo = pareto_doubts(by_role, ranking.table, ranking.unit)
    shown = distinct(shown + of_loo * _is_ranking_at_stake(analysis))
    posteriors = {roles[name]: each for name, each in analysis.comparison.models.items()}
    of_rivals = by_model({role: each.doubts for role, each in posteriors.items()}, "Under ")
    said = {doubt.identity for doubt in shown}
    others = distinct([*of_rivals, *of_loo, *of_backtest, *warned])
    return Doubts(shown, [doubt for doubt in others if doubt.identity not in said])


def _of_data(analysis: Analysis) -> list[Doubt]:
    """Return the data's doubts, but for those whose remedy a search has tried."""
    tried = SEARCHED_DOUBTS if isinstance(analysis.selection, ModelSelection) else set()
    return [
        doubt
        for doubt in analysis.problem.doubts
        if (doubt.gravity > Gravity.NOTE or doubt.kind == READING_DOUBTS)
        and doubt.kind not in tried
    ]


def _is_ranking_at_stake(analysis: Analysis) -> bool:
    """Tell whether LOO may flatter a model that is ahead of another by no clear lead."""
    table = analysis.ranking.table
    leads = table[["loo_diff", "loo_diff_se"]].itertuples(index=False)
    contenders = table[[not is_clear_lead(*lead) for lead in leads]]
    return len(contenders) > 1 and bool(contenders["high_pareto_k"].any())
