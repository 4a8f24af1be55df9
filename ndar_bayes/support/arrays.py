"""Array types, seeds and threads: what every numerical module needs."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ndar_bayes.errors import whole_number
from ndar_bayes.support.interrupts import deferring_interrupts

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Item = TypeVar("Item")
Result = TypeVar("Result")

# On smaller panels, threads lose more waiting for the interpreter than they gain.
PARALLEL_CELLS = 60_000
# Enough to keep the threads busy behind a slow item. Queueing all of a long run takes seconds.
_QUEUED_PER_THREAD = 16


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
) -> Generator[Result, None, None]:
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
