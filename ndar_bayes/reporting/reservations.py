"""The report's cautions: every doubt and warning, each said once."""

import re
from collections.abc import Iterable

from ndar_bayes.comparison.scoring import pareto_doubts
from ndar_bayes.data.checks import READING_DOUBTS
from ndar_bayes.reporting.analysis import CALIBRATED, Analysis
from ndar_bayes.reporting.wording import joined

# Two messages say the same thing if they agree in this many letters at the start.
_GIST = 20


def _letters(message: str) -> str:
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
    known = {
        _letters(doubt)[:_GIST]
        for each in analysis.comparison.models.values()
        for doubt in each.doubts
    }
    known |= {_letters(message)[:_GIST] for message in (*found, *own)}
    for message in (*later, *warned):
        if not any(gist in _letters(message) for gist in known):
            found.append(message)
            known.add(_letters(message)[:_GIST])
    return found


def _about_models(analysis: Analysis) -> list[str]:
    """Give each kind of doubt with the figures of the best model that has it."""
    messages: dict[str, str] = {}
    models: dict[str, list[str]] = {}
    for name, posterior in analysis.comparison.models.items():
        for doubt in posterior.doubts:
            # One model's doubts are all different, however they begin.
            gist = _letters(doubt)[:_GIST]
            gist = doubt if analysis.roles[name] in models.get(gist, ()) else gist
            messages.setdefault(gist, doubt)
            models.setdefault(gist, []).append(analysis.roles[name])
    return [
        f"Under {first}{', and likewise ' + joined(others) if others else ''}: " + messages[gist]
        for gist, (first, *others) in models.items()
    ]
