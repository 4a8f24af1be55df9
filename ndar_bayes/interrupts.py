"""Keeping Ctrl-C from being lost.

Python ignores an exception in a finaliser or in a callback from C. Numba runs many of both, while it
compiles and whenever its leftovers are collected, so an interrupt can land in one and vanish.
"""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Time for the finaliser to end. If the interrupt lands in another, it is sent once more.
_DELAY_SECONDS = 0.05


@contextmanager
def resending_interrupts() -> Iterator[None]:
    """Send a `KeyboardInterrupt` again whenever Python has had to ignore it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = sys.unraisablehook

    def resend(ignored: Any) -> None:
        if issubclass(ignored.exc_type, KeyboardInterrupt):
            threading.Timer(_DELAY_SECONDS, _thread.interrupt_main).start()
        else:
            earlier(ignored)

    sys.unraisablehook = resend
    try:
        yield
    finally:
        sys.unraisablehook = earlier
