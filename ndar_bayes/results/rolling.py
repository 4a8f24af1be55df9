"""Refits of a model on moving windows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, counted, recorded_doubts, warn_of, whole_number
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results.common import with_centres
from ndar_bayes.results.fit import Fit
from ndar_bayes.support.advice import Message, call
from ndar_bayes.support.doubts import Doubt, Gravity
from ndar_bayes.support.progress import progress_bar


@dataclass(frozen=True, repr=False, eq=False)
class Rolling(Displayed):
    """Estimates on moving windows, from a model's `rolling`.

    Attributes
    ----------
    params, std_err : DataFrame, windows x parameters
        In the data's units, and labelled by each window's last period. The centres of varying coefficients
        have columns too. A window that could not be fitted is NaN, as is a node that it lacks.
    window : int
        The number of periods in each window.
    cov_type : str
        The covariance behind `std_err`.
    doubts : list of Doubt
        The fits' warnings, each kind once.
    """

    params: pd.DataFrame
    std_err: pd.DataFrame
    window: int
    cov_type: str
    doubts: list[Doubt]
    _name: str
    _common: list[str]

    def summary(self) -> Summary:
        """Summarise the range of each shared parameter and centre.

        Returns
        -------
        Summary
            One row a parameter, with its `first`, `lowest`, `highest` and `last` estimate, and its median
            `std_err`.
        """
        params = self.params[self._common].dropna(how="all")
        columns = {"first": params.iloc[0], "lowest": params.min(), "highest": params.max()}
        columns |= {"last": params.iloc[-1], "std_err": self.std_err[self._common].median()}
        first, last = map(period_name, self.params.index[[0, -1]])
        facts = {
            "Windows": f"{len(self.params):,} of {self.window:,} periods, which end from {first} to {last}",
            "Covariance": COVARIANCE_NAMES[self.cov_type],
        }
        note = Message(
            "Estimates also move by chance. A fit's <it> tells whether they move by more.",
            it=call("stability_test()"),
        )
        title = f"{self._name} on moving windows"
        return Summary(title, pd.DataFrame(columns), facts, [note, *self.doubts])


def rolling(
    problem: Problem, window: int, step: int, fit: Callable[[Problem], Fit], progressbar: bool
) -> Rolling:
    """Fit each window as if it were the whole data, but for any copula."""
    periods = problem.observations.periods
    if whole_number(window, "window", 2) > len(periods):
        raise NDARError(
            f"The window has {window:,} periods, and the data {len(periods):,}. Use a shorter <window>.",
            window=None,
        )
    stops = range(window, len(periods) + 1, whole_number(step, "step", 1))
    tables, doubts, fitted = {}, dict[str, list[tuple[int, Doubt]]](), None
    with progress_bar(len(stops), "Fitting the windows", progressbar) as bar:
        for stop in stops:
            with recorded_doubts() as met:
                try:
                    fitted = fit(_between(problem, stop - window, stop))
                    if not any(doubt.is_failure for doubt in fitted.doubts):
                        tables[stop] = with_centres(fitted)
                except NDARError as error:
                    met.append(Doubt("refusal", error.args[0], gravity=Gravity.FAILURE))
            for kind, doubt in {doubt.kind: doubt for doubt in met}.items():
                doubts.setdefault(kind, []).append((stop, doubt))
            bar.update(1)
    warned = [_recurring(each, periods, len(stops)) for each in doubts.values()]
    if fitted is None or not tables:
        raise NDARError(
            "No window could be fitted. " + next(each for each in warned if each.is_failure)
        )
    layout = problem.layout
    names = pd.Index([*layout.names, *layout.names_in_role("centre")], name="parameter")
    params, std_err = (
        pd.DataFrame({stop: table[column] for stop, table in tables.items()})
        .T.reindex(index=stops, columns=names)
        .set_axis(periods[window - 1 :: step])
        for column in ("estimate", "std_err")
    )
    warn_of(warned)
    common = layout.in_order(layout.common_names)
    return Rolling(params, std_err, window, fitted.cov_type, warned, layout.name, common)


def _between(problem: Problem, start: int, stop: int) -> Problem:
    observations = problem.observations.between(start, stop)
    specification = replace(problem.specification, copula=False)
    cells = problem.allowed[:, start:stop]
    return Problem(specification, observations, cells=cells).without_idle_nodes()


def _recurring(found: list[tuple[int, Doubt]], periods: pd.Index, windows: int) -> Doubt:
    """Say how many windows had one kind of warning, and give the first."""
    stop, first = found[0]
    outcome = "no estimate" if first.is_failure else "a warning"
    opening = (
        f"{len(found):,} of {counted(windows, 'window')} had {outcome}, first the one that ends in "
        f"{period_name(periods[stop - 1])}: "
    )
    return Doubt(first.kind, opening + first.message, gravity=first.gravity)
