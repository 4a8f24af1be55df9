"""Tasks that a second process works through, while this one goes on with other work.

Threads would not do: such tasks spend most of their time in the interpreter, and record warnings.
"""

import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, Generic

from ndar_bayes.errors import recorded_doubts, warn_of
from ndar_bayes.support.arrays import Result, available_cores, one_blas_thread
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import working


class Task(Generic[Result]):
    """A call whose result is needed later. It is made here, unless the second process has begun it."""

    def __init__(self, description: str, function: Callable[..., Result], *arguments: Any) -> None:
        self.description, self.call = description, partial(function, *arguments)
        self.future: Future[tuple[Result, list[Doubt]]] | None = None

    @cached_property
    def result(self) -> Result:
        """What the call returns. Its warnings are issued when this is first read."""
        if self.future is not None and not self.future.cancel():
            # If the other process has failed, the call is repeated here, where any error is raised.
            with working(self.description), suppress(Exception):
                found, doubts = self.future.result()
                warn_of(doubts)
                return found
        return self.call()


def _quietly(call: Callable[[], Result]) -> tuple[Result, list[Doubt]]:
    with recorded_doubts() as doubts, working("", show=False), one_blas_thread():
        return call(), doubts


def _ignore_signals_and_warnings() -> None:
    """Leave Ctrl-C and all messages to the first process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")


def _block_interrupts() -> None:
    """Block Ctrl-C in this thread. A process that it starts inherits that from its first moment."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        # The pool would start this helper otherwise, and starting it lifts the block.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


@contextmanager
def in_background(tasks: Sequence[Task[Any]]) -> Iterator[None]:
    """Begin the tasks in order, if there is a second core. The process ends with the context."""
    if not tasks or available_cores() < 2:
        yield
        return
    from joblib.externals import loky

    process = loky.ProcessPoolExecutor(1, initializer=_ignore_signals_and_warnings)
    # A process pool takes tasks ahead of time, which could then not be taken back.
    queue = ThreadPoolExecutor(1, initializer=_block_interrupts)
    try:
        for task in tasks:
            task.future = queue.submit(
                lambda call: process.submit(_quietly, call).result(), task.call
            )
        yield
    finally:
        queue.shutdown(wait=False, cancel_futures=True)
        process.shutdown(kill_workers=True)
