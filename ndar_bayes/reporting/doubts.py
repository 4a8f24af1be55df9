"""The report's doubts, each said once and the gravest first."""

from collections.abc import Iterable

from ndar_bayes.comparison.compare import left_out_doubts
from ndar_bayes.comparison.scoring import pareto_doubts
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.doubts import Doubt, Gravity, by_model, distinct
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis


def all_doubts(analysis: Analysis, warned: Iterable[Doubt]) -> list[Doubt]:
    """List the doubts about the data, the models, the search and the backtest, and any other warned of."""
    ranking, roles = analysis.ranking, analysis.roles
    found = [
        doubt
        for doubt in analysis.problem.doubts
        if doubt.gravity > Gravity.NOTE or doubt.kind == READING_DOUBTS
    ]
    found += left_out_doubts(ranking.left_out)
    posteriors = {roles[name]: each for name, each in analysis.comparison.models.items()}
    found += by_model({role: each.doubts for role, each in posteriors.items()}, "Under ")
    if analysis.calibrated:
        found += by_model({CALIBRATED: analysis.calibrated.doubts}, "Under ")
    by_role = {roles[name]: result for name, result in ranking.models.items()}
    found += pareto_doubts(by_role, ranking.table, ranking.unit)
    found += analysis.selection.doubts if analysis.selection else []
    found += analysis.backtest.doubts if analysis.backtest else []
    return distinct([*found, *warned])
