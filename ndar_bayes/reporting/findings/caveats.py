"""What a finding must add when a result that it cites has failed its own checks."""

import numpy as np

from ndar_bayes.bayes.chains import HIGHEST_R_HAT, LOWEST_ESS, Chains
from ndar_bayes.bayes.run import Run
from ndar_bayes.comparison.scoring import is_clear_lead
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.wording import joined


def failed_checks(run: Run) -> str:
    """Give the figures by which a posterior's sampler failed its checks; nothing if it passed them."""
    if not run.sampler_doubts:
        return ""
    runs = dict.fromkeys([run.diagnosed, run.chains])
    figures = next(filter(None, map(_poor_figures, runs)), ["no draws from a spike of the prior"])
    return joined(figures)


def _poor_figures(chains: Chains) -> list[str]:
    health, figures = chains.health, []
    if divergences := int(np.sum(chains.statistics.get("diverging", 0))):
        figures.append(counted(divergences, "divergence"))
    if not (r_hat := np.max(health["r_hat"])) <= HIGHEST_R_HAT:
        figures.append(f"an R-hat of {r_hat:.3f}")
    if not (size := np.min([health["ess_bulk"], health["ess_tail"]])) >= LOWEST_ESS:
        figures.append(f"only {size:.0f} effective draws")
    return figures


def of_fit(analysis: Analysis) -> list[str]:
    """Qualify an answer that rests on the selected model's estimates."""
    if not (doubts := analysis.fit.estimate.doubts):
        return []
    if any(doubt.is_failure for doubt in doubts):
        return ["Do not rely on this answer: the estimation failed, as the warnings below explain."]
    return ["This answer rests on estimates that the warnings below call into question."]


def of_ranking(analysis: Analysis) -> list[str]:
    """Qualify a ranking by LOO, which needs healthy runs and a low Pareto k."""
    ranking, roles, sentences = analysis.ranking, analysis.roles, []
    if len(ranking.table) == 1:
        return []
    failed = [
        f"{figures} for {roles[name]}"
        for name, posterior in analysis.comparison.models.items()
        if (figures := failed_checks(posterior.estimate.calibrated_to(None)))
    ]
    if failed:
        sentences.append(f"LOO is uncertain here, since the sampler had {'; and '.join(failed)}.")
    table = ranking.table
    leads = table[["loo_diff", "loo_diff_se"]].itertuples(index=False)
    # A high Pareto k overstates a score, so it cannot be why a model is clearly behind.
    contenders = table[[not is_clear_lead(*lead) for lead in leads]]
    if count := contenders["high_pareto_k"].max():
        sentences.append(
            f"LOO's approximation fails for up to {counted(count, ranking.unit)} (a high Pareto k), so a "
            "narrow lead may not hold."
        )
    return sentences


def of_placebo_tests(analysis: Analysis) -> list[str]:
    """Qualify the verdicts on the network."""
    tests = [test for _, test in analysis.placebo_tests if not isinstance(test, str)]
    if any(doubt not in analysis.chosen.doubts for test in tests for doubt in test.doubts):
        return ["The test has warnings of its own, which are given below its table."]
    return of_fit(analysis) if tests else []


def of_simulations(analysis: Analysis) -> list[str]:
    """Qualify what is said of panels that were simulated from the posterior."""
    if figures := failed_checks(analysis.chosen.estimate):
        return [f"The panels were simulated from a posterior whose sampling had {figures}."]
    return []


def of_connectedness(analysis: Analysis) -> list[str]:
    """Qualify the intervals of the connectedness."""
    found = analysis.connectedness["mean"]
    figures = failed_checks((analysis.calibrated or analysis.chosen).estimate)
    if figures and not isinstance(found, str) and found.total_interval:
        return [f"The intervals come from a posterior whose sampling had {figures}."]
    return []


def of_backtest(analysis: Analysis) -> list[str]:
    """Qualify a backtest that has warnings on its design. It reports failed estimates itself."""
    doubts = analysis.backtest.doubts if analysis.backtest else []
    if any(not doubt.subject and doubt.kind != "failed refits" for doubt in doubts):
        return ["The backtest has warnings of its own, which are given below."]
    return []


def of_covariance(analysis: Analysis) -> list[str]:
    """Qualify what rests on the robust covariance."""
    if analysis.fit.estimate.interval_doubts(analysis.covariance):
        return ["The robust covariance may be inaccurate, as the warnings below explain."]
    return []
