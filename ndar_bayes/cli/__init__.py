"""The `ndar` command. Numerical libraries are imported inside commands, so help is instant."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App

from ndar_bayes.cli import demo, studies
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.version import __version__

app = App(
    name="ndar",
    help="Network double autoregression: QMLE, PyMC posteriors and model comparison.",
    version=__version__,
    result_action="return_value",
)
for command in (demo.demo, studies.study, studies.replicate):
    app.command(command)


def _show_warning(message: Warning | str, *details: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake ends in one message and exit status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        warnings.simplefilter("default", NDARWarning)
        # The libraries' notices about their own future are nothing that a command's user can act on.
        warnings.simplefilter("ignore", FutureWarning)
        try:
            app(arguments)
        except NDARError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
