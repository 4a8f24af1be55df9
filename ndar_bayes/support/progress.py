"""Progress on standard error: a bar or a passing line on a terminal, and plain lines in a log."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ndar_bayes.support.interrupts import recovering_interrupts

# Work is reported once nothing has been said for this long.
_SILENT_SECONDS = 4.0
# Each piece of work under way, innermost last.
_under_way: list["_Work"] = []
# What the work is part of, such as "Model 2 of 3".
_headings: list[str] = []
_last_line = 0.0
_reporter: threading.Thread | None = None
# The length of the line that stands on the terminal.
_shown = 0


class _Work:
    """Something that takes time. It has a count if `total` is given, and a bar if there is room for one."""

    def __init__(self, description: str, total: int | None, done: int, bar: Any) -> None:
        self.description, self.total, self.done, self.bar = description, total, done, bar
        self.start = time.monotonic()

    def update(self, count: int) -> None:
        """Count more of the total as done."""
        self.done += count
        if self.bar is not None:
            self.bar.update(count)

    def __str__(self) -> str:
        count = f" {self.done:,} of {self.total:,}" if self.total else ""
        return f"{self.description}{count}"


def _is_interactive() -> bool:
    return sys.stderr is not None and (
        sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
    )


def _heard() -> None:
    """Note that something was just printed, so that no line of progress is due."""
    global _last_line
    _last_line = time.monotonic()


def _show(line: str) -> None:
    """Print a line of progress. On a terminal the next one replaces it, so that results stay in view."""
    global _shown
    if not sys.stderr.isatty():
        sys.stderr.write(f"{line}\n")
        return
    line = line[: shutil.get_terminal_size().columns - 1]
    sys.stderr.write(f"{line.ljust(_shown)}\r")
    _shown = len(line)


def clear_line() -> None:
    """Remove any line of progress from the terminal."""
    if _shown:
        _show("")


def _report() -> None:
    """Print the innermost task whenever nothing has been printed for a while, until all tasks end."""
    while True:
        time.sleep(_SILENT_SECONDS / 8)
        if not (works := list(_under_way)):
            return
        if _HUSHED in works or time.monotonic() - _last_line < _SILENT_SECONDS:
            continue
        _heard()
        # The stream may have been closed under us.
        with suppress(OSError, ValueError, AttributeError):
            if bars := [work.bar for work in works if work.bar is not None]:
                bars[-1].update(0)
            else:
                seconds = time.monotonic() - works[0].start
                _show(f"{works[-1]} ({seconds:.0f} s)")


_HUSHED = _Work("", None, 0, None)


@contextmanager
def _during(work: _Work) -> Iterator[None]:
    global _reporter
    if not _under_way:
        _heard()
    _under_way.append(work)
    if work is not _HUSHED and not (_reporter and _reporter.is_alive()):
        _reporter = threading.Thread(target=_report, daemon=True)
        _reporter.start()
    try:
        yield
    finally:
        with suppress(ValueError):
            _under_way.remove(work)
        if not _under_way:
            clear_line()


@contextmanager
def progress_bar(
    total: int | None, description: str, show: bool = True, initial: int = 0
) -> Iterator[_Work]:
    """Report work while it lasts. Short work shows nothing, and without `show` nor does any within it."""
    show = show and _HUSHED not in _under_way
    description, bar = ": ".join([*_headings[-1:], description]), None
    if show and total is not None and _is_interactive():
        from tqdm import tqdm

        clear_line()
        options = {"leave": False, "delay": 0.5, "mininterval": 0.2, "miniters": 0}
        bar = tqdm(total=total, initial=initial, desc=description, file=sys.stderr, **options)
    work = _Work(description, total, initial, bar)
    try:
        with recovering_interrupts(), _during(work if show else _HUSHED):
            yield work
    finally:
        if bar is not None:
            bar.close()


def working(description: str, show: bool = True) -> Any:
    """Report work that has no count, as a context or as a decorator."""
    return progress_bar(None, description, show)


@contextmanager
def heading(text: str, show: bool = True) -> Iterator[None]:
    """Report work, and put this text in front of any work within it."""
    with working(text, show):
        _headings.append(text)
        try:
            yield
        finally:
            _headings.pop()


if hasattr(os, "register_at_fork"):
    # A forked child has no reporting thread, and none of its parent's work.
    os.register_at_fork(after_in_child=_under_way.clear)
