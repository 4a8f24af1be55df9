"""The `ndar` command. Numerical libraries are imported inside commands, so help is instant."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from cyclopts import App, CycloptsError

from ndar_bayes.cli import comparing, demo, estimating, forecasting, studies
from ndar_bayes.errors import NDARError, NDARWarning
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
    estimating.sample,
    estimating.select,
    comparing.compare,
    comparing.report,
    forecasting.forecast,
    forecasting.backtest,
    estimating.show,
    studies.simulate,
    studies.study,
    studies.replicate,
)
for position, command in enumerate(_COMMANDS):
    app.command(command, sort_key=position)

_OPTIONS = (
    "value|node|time|transform|max_jump|duplicates|decimal|encoding|sheet|gaps|date|exclude|"
    "isolated|errors|criterion|cov_type|innovations|start|omega|intercept|groups"
)
# The library's messages name Python's arguments; here they are respelled as options.
_RESPELLINGS = (
    (r"dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst"),
    (
        r"Pass them as exog(_variance)?=",
        lambda found: "Pass them with --future-exog" + "-variance" * bool(found[1]),
    ),
    (r"directed=False", "--undirected"),
    (r"common_shock=True", "--common-shock"),
    (r"\bkind=", "--network-kind"),
    (r"\bmax_order\b", "--max-order"),
    (r"read_panel\(\.\.\., (\S+)\)", r"\1"),
    (r" in read_panel", ""),
    (
        rf'(?<![\w(-])({_OPTIONS})=(?:"([^"]*)"|(\d[\d.-]*\d))?',
        lambda found: f"--{found[1].replace('_', '-')} {found[2] or found[3] or ''}".strip(),
    ),
)


def _say(kind: str, message: object) -> None:
    text = str(message)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    print(f"{kind}: {text}", file=sys.stderr)


def _stop(message: object, status: int) -> NoReturn:
    _say("error", message)
    raise SystemExit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A mistake ends in one message: status 2 for wrong usage, 1 for bad input."""
    tokens, said = list(sys.argv[1:] if arguments is None else arguments), set()

    def show_once(message: Warning | str, *details: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show_once  # type: ignore[assignment]
        warnings.simplefilter("always", NDARWarning)
        # Libraries' notices about their own future are nothing that a command's user can act on.
        warnings.simplefilter("ignore", FutureWarning)
        try:
            command, bound, unparsed = app.parse_args(
                tokens, print_error=False, exit_on_error=False
            )
            extras = {"arguments": tuple(tokens)} if "arguments" in unparsed else {}
            command(*bound.args, **bound.kwargs, **extras)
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
            # The reader, such as head, has had enough. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
