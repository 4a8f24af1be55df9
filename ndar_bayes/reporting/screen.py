"""A report on one screen of a terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.page import estimates, sections
from ndar_bayes.results.description import data_facts
from ndar_bayes.support.advice import spelled

_LINES, _WIDTH = 60, 110
# A table's title, its rule, its header, a note with the line before it, and the two lines at the end.
_AROUND_ESTIMATES = 7
_FEWEST_ESTIMATES = 5
_LABEL = len("Correlations: ")


def screen(analysis: Analysis, answers: Mapping[str, Finding], doubts: Sequence[str]) -> str:
    """Return the findings, the comparison and as many shared estimates as leave room for the warnings."""
    lines = [data_facts(analysis.problem.likelihood)["Data"], ""]
    for question, answer in answers.items():
        lines += [f"{question} {answer.verdict}", *_wrapped(answer.reasons)]
        for part, words in answer.table.items():
            lines += _wrapped(f"{part + ':':<{_LABEL}}{words}", _LABEL)
    lines += ["", *str(sections.short_ranking(analysis)).splitlines(), ""]
    taken = len(lines) + _AROUND_ESTIMATES + sum(len(_wrapped(spelled(each))) for each in doubts)
    table, room = estimates.short_intervals(analysis), max(_LINES - taken, _FEWEST_ESTIMATES)
    if (beyond := len(table.table) - room) > 0:
        table = replace(table, display=table.table[:room], notes=[f"The report has {beyond} more."])
    return "\n".join([*lines, str(table)])


def _wrapped(text: str, hanging: int = 0) -> list[str]:
    later = " " * (2 + hanging)
    return textwrap.wrap(
        text, _WIDTH, initial_indent="  ", subsequent_indent=later, break_on_hyphens=False
    )
