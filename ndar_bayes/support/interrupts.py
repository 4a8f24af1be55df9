"""Making Ctrl-C end any work with a `KeyboardInterrupt`.

Python raises that exception wherever the main thread happens to be, and it does harm in three places:

- A finaliser or a callback from C, where Python ignores it. Numba runs many of both.
- The return of a Numba kernel with several results, where it becomes a `SystemError`.
- The locks of `threading`, which it can leave held for ever, or released twice with a `RuntimeError`.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# Time for the finaliser to end. If the interrupt lands in another, it is sent once more.
_DELAY_SECONDS = 0.05


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def recovering_interrupts() -> Iterator[None]:
    """Raise a `KeyboardInterrupt` again if Python has ignored it, or another error has replaced it."""
    if not _in_main_thread():
        yield
        return
    earlier_hook = sys.unraisablehook
    earlier_error = sys.exception()

    def resend(ignored: Any) -> None:
        if issubclass(ignored.exc_type, KeyboardInterrupt):
            threading.Timer(_DELAY_SECONDS, _thread.interrupt_main).start()
        else:
            earlier_hook(ignored)

    sys.unraisablehook = resend
    try:
        yield
    except Exception as error:
        context = error.__context__
        # An interrupt that the caller was already handling did not stop this work.
        while context is not None and context is not earlier_error:
            if isinstance(context, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            context = context.__context__
        raise
    finally:
        sys.unraisablehook = earlier_hook


@contextmanager
def deferring_interrupts() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if not (_in_main_thread() and callable(handler)):
        yield
        return
    interrupted: list[FrameType | None] = []
    signal.signal(signal.SIGINT, lambda number, frame: interrupted.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if interrupted:
            handler(signal.SIGINT, interrupted[0])
