"""The report's answer on whether the model forecasts better than GARCH."""

from ndar_bayes.advice import Advice, Message
from ndar_bayes.backtesting.backtest import RIVALS
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis


def forecast_finding(analysis: Analysis) -> str:
    """Answer from the backtest."""
    if (backtest := analysis.backtest) is None:
        advice = Advice("backtest", True, "backtest=ndar.backtest(model)")
        return Message("This was not tested. Add <it> to find out.", it=advice)
    if "garch" not in backtest.models[1:]:
        return f"GARCH was not among the rivals; it needs the arch package. {backtest.verdict}"
    first, *others = (name for name in backtest.models if name not in RIVALS)
    if backtest.failures[first] or backtest.failures["garch"]:
        return "That cannot be told: some of the backtest's estimates failed, as the doubts say."
    answer, outcome = _against_garch(backtest, first)
    sound = [name for name in others if not backtest.failures[name]]
    variants = {name: _against_garch(backtest, name) for name in sound}
    if answer != "Yes" and any(word == "Yes" for word, _ in variants.values()):
        answer = "Not in this form, but in another"
    subject = "the portfolio" if is_of_portfolio(backtest) else "single nodes"
    count = counted(len(backtest.actual), "period")
    if backtest.horizon > 1:
        count = f"{len(backtest.actual):,} sums of {backtest.horizon} periods"
    sentences = [
        f"{answer}. Over {count}, estimated on the past alone, "
        f"{analysis.roles.get(first, first)} forecast {subject} {outcome}."
    ]
    if isinstance(analysis.selection, ModelSelection) and answer == "Yes":
        sentences.append("The search saw these periods too, which flatters the model a little.")
    is_joint = not analysis.problem.layout.law.independent
    if answer != "Yes" and is_joint and not is_of_portfolio(backtest):
        sentences.append(
            "A common shock fits the nodes jointly, which can cost accuracy for each alone."
        )
    sentences += [f"{name} forecast {phrase}." for name, (_, phrase) in variants.items()]
    return " ".join([*sentences, f"The rival is {backtest.summary().facts['garch']}."])


def is_of_portfolio(backtest: Backtest) -> bool:
    """Tell whether a backtest scores one weighted sum of the nodes."""
    return list(backtest.actual.columns) == ["portfolio"]


def _against_garch(backtest: Backtest, model: str) -> tuple[str, str]:
    """Return a word and a phrase on a model's log score against GARCH's."""
    gain, p_value = backtest.diebold_mariano(model).loc["garch", ["advantage", "p_value"]]
    answer, verb = ("Yes", "better than") if gain > 0 else ("No", "worse than")
    if not p_value < LEVEL:
        answer, verb = "Not clearly", "about as well as"
    return answer, f"{verb} GARCH ({stated(p_value)})"
