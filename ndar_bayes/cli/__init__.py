"""The `ndar` command. Numerical libraries are imported inside commands, so help is instant."""

import atexit
import gc
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from contextvars import copy_context
from functools import cache, partial
from typing import Any, NoReturn

from cyclopts import App, CycloptsError

from ndar_bayes.cli import comparing, demo, estimating, forecasting, studies
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.support.advice import SPELLING, Advice, spelled
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import clear_line, working
from ndar_bayes.version import __version__

app = App(
    name="ndar",
    help="Network double autoregression: QMLE, PyMC posteriors and model comparison.",
    version=__version__,
)
_COMMANDS: Sequence[Any] = (
    demo.demo,
    estimating.check,
    estimating.fit,
    estimating.placebo,
    estimating.sample,
    estimating.select,
    comparing.compare,
    comparing.report,
    forecasting.forecast,
    forecasting.backtest,
    forecasting.connectedness,
    estimating.show,
    studies.simulate,
    studies.study,
    studies.replicate,
)
for position, command in enumerate(_COMMANDS):
    app.command(command, sort_key=position)

_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000
# Options whose flag has another name than Python's argument.
_RENAMED = {"kind": "--network-kind", "p": "-p", "q": "-q", "directed": "--undirected"}


@cache
def _arguments(command: Any) -> Any:
    return app[command.__name__].assemble_argument_collection()


def _flag(command: Any, advice: Advice) -> str | None:
    """Write advice as this command takes it, if it does."""
    name = _RENAMED.get(advice.option, "--" + advice.option.replace("_", "-"))
    for argument in _arguments(command):
        if name in argument.names:
            if advice.value is False and argument.negatives:
                return str(argument.negatives[0])
            # Cyclopts parses an optional bool as a switch, but its `is_flag` says otherwise.
            is_switch = argument.hint in (bool, bool | None)
            return " ".join(f"{name} {each}".strip() for each in _values(advice, is_switch))
    return None


def _values(advice: Advice, is_switch: bool) -> list[str]:
    """Write an advised value as it is typed, once for each time that its flag is repeated."""
    value = advice.value
    if value is None or value is ... or is_switch:
        return [""]
    if isinstance(value, dict):
        value = tuple(f"{column}={label}" for column, label in value.items())
    elif isinstance(value, tuple) and advice.option.endswith("skip"):
        value = ",".join(map(str, value)) + "," * (len(value) == 1)
    values = value if isinstance(value, tuple) else ["none" if value is False else value]
    return [shlex.quote(str(each)) for each in values]


def _spell(running: Any, advice: Advice) -> str:
    """Write advice as a flag of the running command, or else say where it can be followed."""
    for command in (running, *_COMMANDS):
        if flag := _flag(command, advice):
            return flag if command is running else f"{flag} (in ndar {command.__name__})"
    return f"{advice} (in Python)"


def _say(kind: str, message: object) -> None:
    text = message.args[0] if isinstance(message, NDARError | NDARWarning) else str(message)
    clear_line()
    print(f"{kind}: {spelled(text)}", file=sys.stderr)


def _stop(message: object, status: int) -> NoReturn:
    _say("error", message)
    raise SystemExit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A mistake ends in one message: status 2 for wrong usage, 1 for bad input."""
    if arguments is None:
        # Run as a program, the command may tune the garbage collector. Scanning the libraries' objects
        # during import and again at exit took a fifth of the demo's time.
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    # A copied context keeps the command's setting, to write advice as flags, from outliving it.
    copy_context().run(_run, list(sys.argv[1:] if arguments is None else arguments))


def _run(tokens: list[str]) -> None:
    said: set[object] = set()

    def show_once(message: Warning | str, *details: Any) -> None:
        # A comparison repeats its models' warnings, with their names in front.
        doubt = message.args[0] if isinstance(message, NDARWarning) else None
        identity = doubt.identity if isinstance(doubt, Doubt) else str(message)
        if identity not in said:
            said.add(identity)
            _say("warning", message)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show_once  # type: ignore[assignment]
        warnings.simplefilter("always", NDARWarning)
        # A command's user cannot act on the libraries' deprecation notices.
        warnings.simplefilter("ignore", FutureWarning)
        # The PyMC model multiplies no matrices for which PyTensor's own BLAS would matter.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        try:
            command, bound, unparsed = app.parse_args(
                tokens, print_error=False, exit_on_error=False
            )
            extras = {"arguments": tuple(tokens)} if "arguments" in unparsed else {}
            if command in _COMMANDS:
                SPELLING.set(partial(_spell, command))
            is_quiet = getattr(bound.kwargs.get("sampling"), "quiet", False)
            # Results wait until the line of progress is gone. Help keeps the terminal's width and colours.
            results = io.StringIO()
            target = results if command in _COMMANDS else sys.stdout
            with working("Working", not is_quiet), redirect_stdout(target):
                command(*bound.args, **bound.kwargs, **extras)
            sys.stdout.write(results.getvalue())
            sys.stdout.flush()
        except CycloptsError as error:
            _stop(f"{error} See --help.", 2)
        except NDARError as error:
            _stop(error, 1)
        except MemoryError:
            _stop("Out of memory. Use fewer nodes, periods or draws.", 1)
        except KeyboardInterrupt:
            _stop("Interrupted.", 130)
        except BrokenPipeError:
            # The reader, such as head, has closed the pipe. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
