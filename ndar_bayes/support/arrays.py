"""Array types, seeds, compilation and threads: what every numerical module needs."""

import hashlib
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ndar_bayes.errors import whole_number
from ndar_bayes.support.interrupts import deferring_interrupts
from ndar_bayes.support.progress import working

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# On smaller panels, threads lose more waiting for the interpreter than they gain.
PARALLEL_CELLS = 60_000
# Enough to keep the threads busy behind a slow item. Queueing all of a long run takes seconds.
_QUEUED_PER_THREAD = 16


@cache
def _announce_compilation() -> None:
    """Report the time that Numba spends on this package's functions as work."""
    from numba.core import event

    class Announcer(event.Listener):
        def __init__(self) -> None:
            self.works: list[ExitStack] = []

        def on_start(self, started: Any) -> None:
            self.works.append(ExitStack())
            if str(started.data["dispatcher"].py_func.__module__).startswith("ndar_bayes"):
                self.works[-1].enter_context(working("Compiling, for the first run only"))

        def on_end(self, ended: Any) -> None:
            self.works.pop().close()

    event.register("numba:compile", Announcer())


@cache
def kernels_digest() -> str:
    """Return a hash of this file and of every file of the package that holds a compiled function."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"\n@(compiled|inner_loop)", source):
            digest.update(source)
    return digest.hexdigest()[:15]


def _compile(
    function: Function, flags: set[str], release: bool = True, inner: bool = False
) -> Function:
    import numba

    _announce_compilation()
    options: dict[str, Any] = {"nogil": release, "fastmath": flags, "error_model": "numpy"}
    # Nothing calls these from C, and the wrapper takes time to compile.
    options["no_cfunc_wrapper"] = True
    if inner:
        return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))
    # Numba renews a cached function only when its own file changes, although the cache holds a copy of
    # all that it calls, and pip leaves the cache behind at an upgrade. The cache's files are named after
    # the function, so the hash in that name makes any change to a kernel renew them all.
    function.__qualname__ += f"_{kernels_digest()}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile with Numba, cached on disk. Sums may be reordered, so that they vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})


def inner_loop(function: Function) -> Function:
    """Compile as `compiled` does, but sooner, a function that only compiled code may call."""
    return _compile(function, {"contract", "reassoc", "nsz"}, inner=True)


def compiled_in_order(function: Function) -> Function:
    """Compile with Numba, for arithmetic whose accuracy depends on the order written."""
    return _compile(function, {"contract"})


def compiled_briefly(function: Function) -> Function:
    """Compile a function so short that releasing the interpreter lock would cost more than it."""
    return _compile(function, {"contract", "reassoc", "nsz"}, release=False)


def generator(random_seed: Seed) -> np.random.Generator:
    """Turn a user's `random_seed` into a generator."""
    if not isinstance(random_seed, np.random.Generator | np.random.SeedSequence | None):
        whole_number(random_seed, "random_seed")
    return np.random.default_rng(random_seed)


def recordable_seed(random_seed: Seed) -> int:
    """Return a whole-number seed that repeats a run, drawing one if the user gave none."""
    source = generator(random_seed)
    return int(random_seed if isinstance(random_seed, int | np.integer) else source.integers(2**31))


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spans(total: int, size: int) -> list[slice]:
    """Cut range(total) into consecutive slices of at most `size`."""
    size = max(size, 1)
    return [slice(first, min(first + size, total)) for first in range(0, total, size)]


def threaded(
    function: Callable[[Item], Result], items: Sequence[Item], cores: int | None = None
) -> Iterator[Result]:
    """Map in order over threads. The items fix the arithmetic, so `cores` changes no result."""
    workers = min(len(items), cores or available_cores())
    if workers <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    remaining = iter(items)
    queued: deque[Future[Result]] = deque()
    try:
        for _ in items:
            # Submitting and waiting both take locks that Ctrl-C could leave broken.
            with deferring_interrupts():
                for item in islice(remaining, workers * _QUEUED_PER_THREAD - len(queued)):
                    queued.append(pool.submit(function, item))
                result = queued.popleft().result()
            yield result
    finally:
        # After Ctrl-C only the items already running are waited for.
        pool.shutdown(cancel_futures=True)


def root_mean_square(values: Array) -> float:
    """Return the size of the values that are not NaN, or 1 if they have none."""
    return float(np.sqrt(np.nansum(values**2) / max(np.sum(~np.isnan(values)), 1))) or 1.0


def read_only(values: Array) -> Array:
    """Lock an array that an immutable object hands out."""
    values.flags.writeable = False
    return values


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run linear algebra in one thread.

    NumPy and SciPy each bring a BLAS whose idle threads spin. A loop that calls both in turn was three
    times slower with two threads than with one.
    """
    with threadpool_limits(1, "blas"):
        yield
