"""The report's answer on whether the model forecasts better than GARCH."""

from ndar_bayes.backtesting.backtest import RIVALS
from ndar_bayes.backtesting.rivals import GARCH_RIVALS
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.support.advice import Advice, Message, sentences_of


def forecast_finding(analysis: Analysis) -> Finding:
    """Answer from the backtest, against the better of GARCH and GJR."""
    if (backtest := analysis.backtest) is None:
        advice = Advice("backtest", True, "backtest=ndar.backtest(model)")
        return Finding("Not tested.", [Message("Add <it> to find out.", it=advice)])
    if not (rivals := [name for name in backtest.models[1:] if name in GARCH_RIVALS]):
        return Finding(
            "Not tested.", ["GARCH was not among the benchmarks.", *sentences_of(backtest.verdict)]
        )
    models = [name for name in backtest.models if name not in RIVALS]
    rival = str(backtest.table.loc[rivals, "log_score"].idxmax())
    if backtest.failures[models[0]] or backtest.failures[rival]:
        return Finding(
            "Unknown.", ["Some of the backtest's refits failed, as the warnings explain."]
        )
    models = [name for name in models if not backtest.failures[name]]
    subject = analysis.chosen.model.name if analysis.chosen.model.name in models else models[0]
    answer, outcome = _against(backtest, subject, rival)
    target = "the portfolio" if is_of_portfolio(backtest) else "single nodes"
    count = counted(len(backtest.actual), "period")
    if backtest.horizon > 1:
        count = f"{len(backtest.actual):,} sums of {backtest.horizon} periods"
    sentences = [
        f"Over {count} out of sample, {analysis.roles.get(subject, subject)} "
        f"forecast {target} {outcome}."
    ]
    if analysis.selection is not None:
        sentences.append("The search also used these periods, so this overstates the accuracy.")
    models.remove(subject)
    sentences += [f"{name} forecast {_against(backtest, name, rival)[1]}." for name in models]
    sentences.append(f"The benchmark is {backtest.summary().facts[rival]}.")
    is_joint = not analysis.problem.layout.law.independent
    if answer != "Yes" and is_joint and not is_of_portfolio(backtest):
        sentences.append(
            "A common shock fits the nodes jointly, which can cost accuracy for single nodes."
        )
    return Finding(f"{answer}.", sentences)


def is_of_portfolio(backtest: Backtest) -> bool:
    """Tell whether a backtest scores one weighted sum of the nodes."""
    return list(backtest.actual.columns) == ["portfolio"]


def _against(backtest: Backtest, model: str, rival: str) -> tuple[str, str]:
    """Return a word and a phrase on a model's log score against a benchmark's."""
    gain, p_value = backtest.diebold_mariano(model).loc[rival, ["advantage", "p_value"]]
    answer, verb = ("Yes", "better than") if gain > 0 else ("No", "worse than")
    if not p_value < LEVEL:
        answer, verb = "Not clearly", "about as well as"
    return answer, f"{verb} {rival.upper()} (log score {gain:+z.4f}, {stated(p_value)})"
