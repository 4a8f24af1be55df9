"""The report's cautions: every doubt and warning, each said once."""

import re
from collections.abc import Iterable

from ndar_bayes.comparison.scoring import pareto_doubts
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis
from ndar_bayes.reporting.wording import joined


def _wording(message: str) -> str:
    """Return a message without its figures, which differ between models and refits."""
    return re.sub(r"[\W\d]", "", message)


def cautions(analysis: Analysis, warned: Iterable[str]) -> list[str]:
    """List the doubts about the data, the models and the search, and then any other warning."""
    ranking, roles = analysis.ranking, analysis.roles
    noticed = analysis.problem.findings
    found = [each.message for each in noticed if each.serious or each.kind == READING_DOUBTS]
    found += [f"{name} is left out. " + reason for name, reason in ranking.left_out.items()]
    found += _about_models(analysis)
    own = [
        each
        for each in (analysis.calibrated or analysis.best).doubts
        if each not in analysis.best.doubts
    ]
    found += [f"Under {CALIBRATED}: " + doubt for doubt in own]
    by_role = {roles[name]: result for name, result in ranking.models.items()}
    found += pareto_doubts(by_role, ranking.table, ranking.unit)
    later = list(analysis.selection.doubts) if analysis.selection else []
    later += analysis.backtest.doubts if analysis.backtest else []
    # Other functions repeat a model's doubts, with or without some words in front.
    said = [doubt for each in analysis.comparison.models.values() for doubt in each.doubts]
    known = [_wording(message) for message in (*said, *found, *own)]
    for message in (*later, *warned):
        if not any(_wording(message).endswith(each) for each in known):
            found.append(message)
            known.append(_wording(message))
    return found


def _about_models(analysis: Analysis) -> list[str]:
    """Give each kind of doubt with the figures of the best model that has it."""
    messages: dict[str, str] = {}
    models: dict[str, list[str]] = {}
    for name, posterior in analysis.comparison.models.items():
        kinds = {doubt.message: doubt.kind for doubt in posterior.estimate.doubts}
        for doubt in posterior.doubts:
            kind = kinds.get(doubt, _wording(doubt))
            # One model's doubts are all different, even those of one kind.
            kind = doubt if analysis.roles[name] in models.get(kind, ()) else kind
            messages.setdefault(kind, doubt)
            models.setdefault(kind, []).append(analysis.roles[name])
    return [
        f"Under {first}{', and likewise ' + joined(others) if others else ''}: " + messages[kind]
        for kind, (first, *others) in models.items()
    ]
