"""Running independent tasks on local processes, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol

from ndar_bayes.errors import NDARError, whole_number
from ndar_bayes.support.arrays import Item, Result, available_cores

_CONNECT_SECONDS = 10


class Cluster(Protocol):
    """A client of Dask, which is optional and so cannot be named here."""

    def submit(self, func: Any, *args: Any) -> Any:
        """Start a task."""


def run_tasks(
    function: Callable[[Item], Result], tasks: Sequence[Item], workers: int | None, scheduler: Any
) -> Iterator[Result]:
    """Yield each task's result as it finishes. `scheduler` is a Dask address or client."""
    if scheduler is None:
        count = available_cores() if workers is None else whole_number(workers, "workers", 1)
        return _locally(function, tasks, min(count, len(tasks)))
    if workers is not None:
        raise NDARError("workers counts local processes, and a cluster has its own. Leave one out.")
    return _on_cluster(function, tasks, scheduler)


def _locally(
    function: Callable[[Item], Result], tasks: Sequence[Item], count: int
) -> Iterator[Result]:
    if count <= 1:
        yield from map(function, tasks)
        return
    import joblib

    # joblib's processes need no __main__ guard, so they also start from a notebook or a bare script.
    pool = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
    results = pool(joblib.delayed(function)(task) for task in tasks)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter below)
            yield result
    except BrokenExecutor as error:
        raise NDARError(
            "A worker process died, perhaps for lack of memory. Run again with fewer workers."
        ) from error
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            results.close()


def _on_cluster(
    function: Callable[[Item], Result], tasks: Sequence[Item], scheduler: Any
) -> Iterator[Result]:
    try:
        import distributed
    except ImportError as error:
        raise NDARError(
            'A scheduler needs Dask. Install the extra: pip install ".[dask]".'
        ) from error
    client = scheduler
    if not isinstance(scheduler, distributed.Client):
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise NDARError(
                f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address, or leave "
                "it out to use local processes."
            ) from error
    futures = [client.submit(function, task, pure=False) for task in tasks]
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
            future.release()
    except distributed.KilledWorker as error:
        raise NDARError(
            "Workers keep dying on one task. Check that each has this package and enough memory."
        ) from error
    finally:
        client.cancel(futures)
        if client is not scheduler:
            client.close()
