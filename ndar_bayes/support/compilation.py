"""Compiling functions with Numba, and caching them on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from ndar_bayes.support.progress import working

Function = TypeVar("Function", bound=Callable[..., Any])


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
