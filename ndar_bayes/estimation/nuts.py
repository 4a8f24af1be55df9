"""NUTS on the PyMC model, run by nutpie. Importing this imports PyMC."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from ndar_bayes.arrays import Array, available_cores
from ndar_bayes.compatibility import as_datatree
from ndar_bayes.estimation.approximation import Approximation
from ndar_bayes.estimation.chains import Chains, Request
from ndar_bayes.estimation.density import Density, model_density
from ndar_bayes.estimation.whitening import Whitening, constrain, fit_whitening, pull_back
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.progress import progress_bar

# The curvature already serves as mass matrix, so the warm-up has little but the step size to find.
_WARM_UP = 200
# On smaller panels, threads lose more waiting for the interpreter than they gain.
_PARALLEL_CELLS = 60_000
# From nutpie's names to those that ArviZ looks for.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
    target_accept: float,
) -> Chains:
    """Run NUTS from near the mode, in coordinates whitened by the curvature."""
    priors, units = approximation.priors, likelihood.units
    rough = approximation.draw(max(2000, 20 * len(units)), generator)[0]
    whitening = fit_whitening(
        rough * units, priors.lower * units, priors.upper * units, approximation.surface.logged
    )
    tune = _WARM_UP if request.tune is None else request.tune
    threads = (
        min(request.cores or available_cores(), request.chains)
        if likelihood.nobs > _PARALLEL_CELLS
        else 1
    )
    density = model_density(likelihood, priors.by_name, threads > 1)
    values, statistics = _run(
        density, whitening, replace(request, cores=threads), tune, generator, target_accept
    )
    thetas = values / units
    flat = thetas.reshape(-1, len(units))
    by_period = likelihood.by_period(flat, request.cores)
    total = by_period.sum(axis=1) + priors.log_density(flat).sum(axis=1)
    statistics["lp"] = total.reshape(thetas.shape[:2])
    return Chains(thetas, by_period.reshape(*thetas.shape[:2], -1), statistics, "nuts", tune)


def _run(
    density: Density,
    whitening: Whitening,
    request: Request,
    tune: int,
    generator: np.random.Generator,
    target_accept: float,
) -> tuple[Array, dict[str, Array]]:
    size, factor, settings = len(whitening.centre), whitening.factor, tuple(whitening)
    stopping, finished = threading.Event(), [0]

    def log_density(z: Array) -> tuple[float, Array]:
        if stopping.is_set():
            # Ends the current trajectory at once, however large the panel.
            return -np.inf, np.zeros(size)
        values, jacobian, slopes = constrain(z, *settings)
        value, gradient = density(values)
        return float(value) + jacobian, pull_back(gradient, slopes, factor)

    def record(z: Array) -> dict[str, Array]:
        finished[0] += 1
        return {"value": constrain(z, *settings)[0]}

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: record,
        [np.dtype(float)],
        [(size,)],
        ["value"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1.0, 1.0, size),
    )
    # Compiled here, Ctrl-C can still stop the compiler.
    log_density(np.zeros(size))
    sampler = nutpie.sample(
        model,
        draws=request.draws,
        tune=tune,
        chains=request.chains,
        cores=request.cores,
        seed=int(generator.integers(1, 2**31)),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )
    try:
        with progress_bar(
            request.chains * (tune + request.draws), "NUTS", request.progressbar
        ) as bar:
            trace = as_datatree(_wait(sampler, bar, finished))
    except BaseException:
        # nutpie's own handling would return the draws so far as if the run were complete.
        stopping.set()
        sampler.cancel()
        raise
    statistics = {
        ours: trace["sample_stats"][name].to_numpy() for name, ours in _STATISTICS.items()
    }
    return trace["posterior"]["value"].to_numpy(), statistics


def _wait(sampler: Any, bar: Any, finished: list[int]) -> Any:
    shown = 0
    while True:
        try:
            return sampler.wait(timeout=0.2)
        except TimeoutError:
            bar.update(-shown + (shown := finished[0]))
