"""The package's one error and one warning, and the argument checks that raise them."""

from __future__ import annotations

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, SupportsInt

from ndar_bayes.support.advice import Message
from ndar_bayes.support.doubts import Doubt


class NDARError(ValueError):
    """The error for input that the package refuses. Its message names the cause and the remedy."""

    def __init__(self, message: str = "", /, **advice: Any) -> None:
        super().__init__(Message(message, **advice))


class NDARWarning(UserWarning):
    """The warning that a result may be unreliable. Its message names the cause and the remedy."""


def warn_of(doubts: Iterable[Doubt]) -> None:
    """Issue each as an `NDARWarning` that points at the user's own line."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, NDARWarning, stacklevel=level)


@contextmanager
def recorded_doubts() -> Iterator[list[Doubt]]:
    """Collect warnings instead of issuing them. If an error follows, issue them, as they may explain it."""
    doubts: list[Doubt] = []

    def record(message: Warning | str, *details: Any) -> None:
        if isinstance(message, NDARWarning):
            doubts.append(message.args[0])

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", NDARWarning)
            warnings.showwarning = record  # type: ignore[assignment]
            yield doubts
    except NDARError:
        warn_of(doubts)
        raise


def warn(kind: str, text: str, /, **details: Any) -> None:
    """Issue a new warning. The arguments are those of `Doubt`."""
    warn_of([Doubt(kind, text, **details)])


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Name the first few items and count the rest."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: SupportsInt, noun: str) -> str:
    """Write '1 node' or '2 nodes'."""
    return f"{int(count):,} {noun}" + ("" if int(count) == 1 else "s")


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Return the argument as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise NDARError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number_between(value: Any, name: str, lower: float = 0.0, upper: float = math.inf) -> float:
    """Return the argument as a float strictly between two limits, or refuse it."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not lower < float(value) < upper:
        wanted = f"above {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
        wanted = "that is finite" if (lower, upper) == (-math.inf, math.inf) else wanted
        raise NDARError(f"{name} must be a number {wanted}, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[Any]) -> Any:
    """Return the argument if it is one of the choices, or refuse it."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        allowed = ", ".join(repr(choice) for choice in choices)
        raise NDARError(f"{name} must be one of {allowed}, not {value!r}.")
    return value
