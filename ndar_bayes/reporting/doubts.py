"""Split a report's warnings into two lists, without repeats.

"Warnings" could change a conclusion, and stand below the findings. "Minor warnings" are all others, such
as those about a model that is far behind, and stand in a section that opens on a click.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ndar_bayes.comparison.compare import left_out_doubts
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead, pareto_doubts
from ndar_bayes.comparison.search_space import SEARCHED_DOUBTS
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis
from ndar_bayes.support.doubts import Doubt, Gravity, by_model, distinct

# Of the warnings that are raised while the report is made, these kinds concern the data or the selected
# model, and so count as main warnings.
_WEIGHTY_KINDS = {"reading", "no calibration", "cross-check", "fonts"}


class Doubts(NamedTuple):
    """The main warnings (`shown`), most serious first, and the minor ones (`folded`)."""

    shown: list[Doubt]
    folded: list[Doubt]


def sorted_doubts(analysis: Analysis, warned: Iterable[Doubt]) -> Doubts:
    """Split the warnings that the results store, and those raised on the way (`warned`), by importance."""
    ranking, roles, warned = analysis.ranking, analysis.roles, list(warned)
    of_backtest = analysis.backtest.doubts if analysis.backtest else []
    # Equally serious warnings keep this order, so those about the estimates are listed first.
    shown = [*analysis.chosen.doubts]
    if analysis.calibrated:
        shown += by_model({CALIBRATED: analysis.calibrated.doubts}, "Under ")
    shown += analysis.fit.estimate.interval_doubts(analysis.covariance)
    shown += [doubt for doubt in warned if doubt.kind in _WEIGHTY_KINDS]
    # The data stores the warnings from reading its file. Skip them if `warned` has them already.
    was_read = any(doubt.kind == "reading" for doubt in warned)
    shown += [each for each in _of_data(analysis) if not (was_read and each.kind == READING_DOUBTS)]
    shown += analysis.selection.doubts if analysis.selection else []
    shown += left_out_doubts(ranking.left_out)
    # Backtest warnings with a subject concern single refits and are minor. Failed refits have no subject.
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
    """Return the warnings about the data, except those whose remedy the search has already tried."""
    tried = SEARCHED_DOUBTS if isinstance(analysis.selection, ModelSelection) else set()
    return [
        doubt
        for doubt in analysis.problem.doubts
        if (doubt.gravity > Gravity.NOTE or doubt.kind == READING_DOUBTS)
        and doubt.kind not in tried
    ]


def _of_loo(analysis: Analysis) -> tuple[list[Doubt], list[Doubt]]:
    """Return the Pareto k warnings of the models that are not clearly behind, and those of the others."""
    ranking = analysis.ranking
    leads = ranking.table[["loo_diff", "loo_diff_se"]].itertuples(index=False)
    contends = np.array([not is_clear_lead(*lead) for lead in leads])
    # If the best model is clearly ahead of all others, an error in its LOO is unlikely to matter.
    contends &= contends.sum() > 1

    def about(table: pd.DataFrame) -> list[Doubt]:
        by_role = {analysis.roles[name]: ranking.models[name] for name in table.index}
        return pareto_doubts(by_role, table, ranking.unit)

    return about(ranking.table[contends]), about(ranking.table[~contends])
