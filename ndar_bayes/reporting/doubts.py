"""The report's doubts, each said once: those that could change a conclusion, and the rest."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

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
    shown += analysis.fit.estimate.interval_doubts(analysis.covariance)
    shown += [doubt for doubt in warned if doubt.kind in _WEIGHTY_KINDS]
    # The data keeps its reader's doubts, for the case that they were warned of long before.
    was_read = any(doubt.kind == "reading" for doubt in warned)
    shown += [each for each in _of_data(analysis) if not (was_read and each.kind == READING_DOUBTS)]
    shown += analysis.selection.doubts if analysis.selection else []
    shown += left_out_doubts(ranking.left_out)
    # A refit's doubts have the refits as their subject. If one fails, the backtest says so itself.
    shown += [doubt for doubt in of_backtest if not doubt.subject]
    of_contenders, of_others = _of_loo(analysis)
    shown = distinct(shown + of_contenders)
    posteriors = {roles[name]: each for name, each in analysis.comparison.models.items()}
    of_rivals = by_model({role: each.doubts for role, each in posteriors.items()}, "Under ")
    said = {doubt.identity for doubt in shown + of_others}
    rest = [
        doubt
        for doubt in distinct([*of_rivals, *of_backtest, *warned])
        if doubt.identity not in said
    ]
    return Doubts(shown, rest + of_others)


def _of_data(analysis: Analysis) -> list[Doubt]:
    """Return the data's doubts, but for those whose remedy a search has tried."""
    tried = SEARCHED_DOUBTS if isinstance(analysis.selection, ModelSelection) else set()
    return [
        doubt
        for doubt in analysis.problem.doubts
        if (doubt.gravity > Gravity.NOTE or doubt.kind == READING_DOUBTS)
        and doubt.kind not in tried
    ]


def _of_loo(analysis: Analysis) -> tuple[list[Doubt], list[Doubt]]:
    """Return LOO's doubts about models that contend for the lead, and those about the others."""
    ranking = analysis.ranking
    leads = ranking.table[["loo_diff", "loo_diff_se"]].itertuples(index=False)
    contends = np.array([not is_clear_lead(*lead) for lead in leads])
    contends &= contends.sum() > 1

    def about(table: pd.DataFrame) -> list[Doubt]:
        by_role = {analysis.roles[name]: ranking.models[name] for name in table.index}
        return pareto_doubts(by_role, table, ranking.unit)

    return about(ranking.table[contends]), about(ranking.table[~contends])
