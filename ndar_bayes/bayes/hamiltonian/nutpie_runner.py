"""Running nutpie on Python functions, so that neither a failure nor Ctrl-C leaves a thread behind.

When one chain fails, nutpie raises at once and lets the others run on. If they call into Python
while it shuts down, the process dies. So failures are kept from nutpie, and its threads are awaited.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from ndar_bayes.bayes.chains import Request
from ndar_bayes.errors import NDARError
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compatibility import as_datatree, low_rank_adaptation
from ndar_bayes.support.interrupts import deferring_interrupts
from ndar_bayes.support.progress import progress_bar

LogDensity = Callable[[Array], tuple[float, Array]]
# From nutpie's names to those that ArviZ looks for.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}
# Threads that have made no call for this long have ended.
_QUIET_SECONDS = 0.5
# The regularisation of the low-rank correction. With nutpie's 1e-5, runs with 130 to 460 parameters took
# two to four times as long, and their draws were no better.
_MASS_MATRIX_GAMMA = 1e-3


class _Callbacks:
    """What nutpie's threads call. Once stopped, they answer at once, as a standard normal."""

    def __init__(
        self, log_density: LogDensity, record: Callable[[Array], Array], size: int
    ) -> None:
        self._log_density = log_density
        self._record = record
        # Compiled here, Ctrl-C can still stop the compiler.
        log_density(np.zeros(size))
        self.width = len(record(np.zeros(size)))
        self.steps = 0
        self.last_call = time.monotonic()
        self.stopped = False
        self.error: Exception | None = None

    def log_density(self, point: Array) -> tuple[float, Array]:
        self.last_call = time.monotonic()
        if not self.stopped:
            try:
                return self._log_density(point)
            except Exception as error:
                self._fail(error)
        return -0.5 * float(point @ point), -point

    def record(self, point: Array) -> dict[str, Array]:
        self.steps += 1
        if not self.stopped:
            try:
                return {"value": self._record(point)}
            except Exception as error:
                self._fail(error)
        return {"value": np.zeros(self.width)}

    def await_quiet(self) -> None:
        self.last_call = time.monotonic()
        while time.monotonic() - self.last_call < _QUIET_SECONDS:
            time.sleep(0.05)

    def _fail(self, error: Exception) -> None:
        self.error = error
        self.stopped = True


def run_nutpie(
    log_density: LogDensity,
    record: Callable[[Array], Array],
    size: int,
    request: Request,
    seed: int,
) -> tuple[Array, dict[str, Array]]:
    """Sample `size` free coordinates, starting near zero.

    Returns the (chains, draws, width) values of `record`, and the (chains, draws) statistics.
    """
    callbacks = _Callbacks(log_density, record, size)
    sampler = None
    try:
        with deferring_interrupts():
            sampler = _start(callbacks, size, request, seed)
        trace = as_datatree(_wait(sampler, callbacks, request))
    except BaseException as error:
        # After Ctrl-C, nutpie's own handling would return the draws so far as a complete run.
        with deferring_interrupts():
            callbacks.stopped = True
            if sampler is not None:
                with suppress(RuntimeError):
                    sampler.cancel()
            callbacks.await_quiet()
        if isinstance(error, RuntimeError):
            cause = str(error).partition("\n")[0]
            raise NDARError(
                f"NUTS failed ({cause}): the posterior is not finite around the estimate. Look "
                "for exact zeros or extreme values, and for priors that the data contradicts."
            ) from error
        raise
    statistics = {
        ours: trace["sample_stats"][name].to_numpy() for name, ours in _STATISTICS.items()
    }
    return trace["posterior"]["value"].to_numpy(), statistics


def _start(callbacks: _Callbacks, size: int, request: Request, seed: int) -> Any:
    model = from_pyfunc(
        size,
        lambda: callbacks.log_density,
        lambda *seeds: callbacks.record,
        [np.dtype(float)],
        [(callbacks.width,)],
        ["value"],
        make_initial_point_fn=lambda chain: np.random.default_rng(chain).uniform(-1.0, 1.0, size),
    )
    low_rank = low_rank_adaptation() | {"mass_matrix_gamma": _MASS_MATRIX_GAMMA}
    return nutpie.sample(
        model,
        draws=request.draws,
        tune=request.tune,
        chains=request.chains,
        cores=request.cores,
        seed=seed,
        target_accept=request.target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **(low_rank if request.low_rank else {}),
    )


def _wait(sampler: Any, callbacks: _Callbacks, request: Request) -> Any:
    total = request.chains * ((request.tune or 0) + request.draws)
    shown = 0
    with progress_bar(total, "NUTS", request.progressbar) as bar:
        trace = None
        while trace is None:
            try:
                trace = sampler.wait(timeout=0.2)
            except TimeoutError:
                steps = callbacks.steps
                bar.update(steps - shown)
                shown = steps
            if callbacks.error is not None:
                raise callbacks.error
    return trace
