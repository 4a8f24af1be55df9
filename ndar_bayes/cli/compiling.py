"""Compiling ahead on a second core, the first time that a report is made.

A search begins with the kernels of normal and t errors. Meanwhile another process runs the later steps of a
report on a tiny panel, which leaves their compiled code in Numba's cache for this one to load.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run the compiling process for the length of the context, unless the cache is already filled."""
    process = None
    if _is_worthwhile():
        quiet = subprocess.DEVNULL
        # -P keeps the user's folder, and any module in it, off the path.
        command = [sys.executable, "-P", "-m", __name__]
        with suppress(OSError):
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


def _is_worthwhile() -> bool:
    from ndar_bayes.bayes.scores import psis
    from ndar_bayes.support.arrays import available_cores
    from ndar_bayes.support.compilation import kernels_digest

    # Every report compiles this function, so its cache shows whether one was made before. The folder is
    # None if no cache can be written.
    folder = psis.summarise.stats.cache_path  # type: ignore[attr-defined]
    if folder is None or available_cores() < 2:
        return False
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    return not any(Path(folder).glob(f"psis.summarise_{kernels_digest()}-*.{version}.nbi"))


def _run_later_steps() -> None:
    """Call each kernel in the order in which a report needs it, and fit nothing."""
    import numpy as np

    import ndar_bayes as ndar
    from ndar_bayes.bayes.scores import criteria
    from ndar_bayes.qmle.search import starting_values

    generator, network = np.random.default_rng(0), ndar.Network.random(8, 0)
    data = generator.normal(size=(60, 8))
    for model in (ndar.NDAR(data, network, common_shock=True), ndar.NDAR(data, network, 5, 5)):
        likelihood = model.problem.likelihood
        theta = starting_values(likelihood)
        likelihood.value_and_gradient(theta)
    likelihood.by_period(np.tile(theta, (2, 1)))
    criteria.score_stored(generator.normal(size=(2, 100, 5)), "period", 1.0)
    ndar.simulate(network, {"omega": 1.0, "psi[1]": 0.1}, 10, random_seed=0)


if __name__ == "__main__":
    _run_later_steps()
