"""Taking a user's trace as a run of a model, if it is one."""

import numpy as np

from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.run import Run
from ndar_bayes.bayes.traces import checksum
from ndar_bayes.bayes.traces.user_trace import Trace
from ndar_bayes.errors import NDARError, listing, warn
from ndar_bayes.likelihood.dense import Design
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array

# Enough draws to tell two densities apart.
_CHECKED_DRAWS = 20
# Log-densities that differ by a constant up to this standard deviation are the same.
_ROUNDING = 1e-3
# Up to this standard deviation the posteriors are close. Other data gives about sqrt(2 x parameters).
_GAP_OF_CLOSE_POSTERIORS = 0.5
_COMPARE = "ndar.compare takes such a trace after pm.compute_log_likelihood."


def adopt(problem: Problem, priors: Priors, trace: Trace) -> Run:
    """Return the run. Refuse other data and another likelihood, and note other priors."""
    likelihood, layout = problem.likelihood, problem.layout
    trace.require_data(Design(likelihood).panel)
    thetas = trace.values(layout.blocks) / likelihood.units
    inside = np.isfinite(thetas) & (thetas >= layout.lower) & (thetas <= layout.upper)
    if (outside := ~inside.all(axis=(0, 1))).any():
        raise NDARError(
            f"The trace has draws of {listing(np.array(layout.names)[outside])} that the model does "
            f"not allow. Give them priors within their range. {_COMPARE}"
        )
    by_period = likelihood.by_period(thetas.reshape(-1, layout.size)).reshape(*thetas.shape[:2], -1)
    has_hyper = all(name in trace.posterior for name in priors.hyper)
    hyper = trace.values(priors.hyper) if priors.hyper and has_hyper else None
    tune = int(trace.posterior.attrs.get("tuning_steps", 0))
    chains = Chains(thetas, by_period, trace.statistics, "trace", tune, hyper)
    is_checked = _require_likelihood(trace, likelihood, by_period)
    gap = _density_gap(trace, problem, priors, chains) if has_hyper else None
    if not is_checked and gap is None:
        warn(
            "unknown likelihood",
            "Nothing in the trace shows its likelihood, so it is taken to be this model's. A trace of "
            "pymc_model or pymc_observed, after pm.compute_log_likelihood, can be checked.",
        )
    elif not is_checked and gap is not None and not gap <= _GAP_OF_CLOSE_POSTERIORS:
        raise NDARError(
            "The trace's log-density is not this model's, and nothing in it shows whether the data, "
            "the likelihood or only the priors differ. Build its model with pymc_observed, and call "
            "pm.compute_log_likelihood."
        )
    settings = {
        "sampler": "trace",
        "target_accept": None,
        "random_seed": 0,
        "own_priors": not has_hyper or (gap is not None and not gap <= _ROUNDING),
        "efficiency": trace.efficiency,
    }
    return Run(problem, priors, chains, settings)


def _require_likelihood(trace: Trace, likelihood: Likelihood, by_period: Array) -> bool:
    """Refuse another likelihood, and tell whether the trace had a record of its own to check."""
    theirs = trace.log_likelihood(Design(likelihood).panel, "period")
    recorded = trace.group("constant_data").get(checksum.NAME)
    if theirs is not None:
        same = np.allclose(theirs, by_period, rtol=1e-5, atol=_ROUNDING)
    elif recorded is not None:
        tolerance = max(10.0 * np.finfo(recorded.dtype).eps, 1e-10)
        ours = checksum.checksum(likelihood)
        same = abs(recorded.item() - ours) <= tolerance * (abs(ours) + likelihood.nobs)
    else:
        return False
    if not same:
        raise NDARError(
            "The trace was sampled under another likelihood: its data, network, terms or error "
            "distribution are not this model's, so forecasts and tests from it would be wrong. "
            f"{_COMPARE}"
        )
    return True


def _density_gap(trace: Trace, problem: Problem, priors: Priors, chains: Chains) -> float | None:
    """Return how much the sampler's log-density varies around this model's, if it was recorded."""
    if trace.posterior.attrs.get("inference_library") == "ndar_bayes":
        return _prior_gap(trace, priors)
    recorded = chains.statistics.get("lp", chains.statistics.get("logp"))
    if recorded is None:
        return None
    from ndar_bayes.bayes.backend.pymc_model import log_prior

    draws = np.linspace(0, recorded.shape[1] - 1, _CHECKED_DRAWS).astype(int)
    hyper = None if chains.hyper is None else chains.hyper[0, draws]
    prior, jacobian = log_prior(problem, priors, chains.thetas[0, draws], hyper)
    ours = chains.by_period[0, draws].sum(axis=1) + prior
    if not np.isfinite(ours + jacobian).all():
        return np.inf
    # Samplers record the density or its negative, with the transforms' Jacobian or without.
    theirs = recorded[0, draws]
    return min(np.std(sign * theirs - each) for sign in (1, -1) for each in (ours, ours + jacobian))


def _prior_gap(trace: Trace, priors: Priors) -> float:
    """Return 0 if a tree of this package's holds this model's log priors, and otherwise infinity."""
    theirs = trace.group("log_prior")
    for name, prior in priors.by_name.items():
        variable = priors.targets[name].name
        ours = prior.log_density(trace.posterior[variable].to_numpy())
        if variable not in theirs or not np.allclose(theirs[variable], ours):
            return np.inf
    return 0.0
