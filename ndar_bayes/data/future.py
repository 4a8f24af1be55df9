"""The periods that a forecast is for, and the covariates and seasons of those periods."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import is_dated, is_one_per_day, local, rows_for, span
from ndar_bayes.data.attributes import Covariate
from ndar_bayes.data.continuation import Calendar, next_periods
from ndar_bayes.data.given_periods import alike
from ndar_bayes.data.newer_data import realigned, supplied
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import as_frame, as_panel, flags_as_numbers, period_name
from ndar_bayes.data.seasons import DATED_CYCLES, slipping_seasons
from ndar_bayes.errors import NDARError, counted, listing, warn
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt


class Future:
    """The coming steps of some data.

    Their periods are the user's `periods`, or else those of labelled future covariates, or else the next
    on the data's calendar. `covariates` holds the user's `exog` and `exog_variance`.
    """

    def __init__(
        self,
        observations: Observations,
        horizon: int,
        covariates: dict[str, Any],
        periods: pd.Index | None = None,
    ) -> None:
        self._observations, self._horizon, self._given = observations, horizon, periods
        self._past = observations.periods
        self._calendar = Calendar(self._past) if is_dated(self._past) else None
        self._items = supplied(observations, covariates, "the future values")
        timed = {(each.block, each.name) for each in observations.given_covariates if each.timed}
        self._frames = {
            key: as_panel(flags_as_numbers(as_frame(item)))
            for key, item in self._items.items()
            if isinstance(item, pd.DataFrame) or (key in timed and isinstance(item, pd.Series))
        }
        self._labels = {
            key: frame.index
            for key, frame in self._frames.items()
            if self._are_periods(frame.index)
        }
        self._cycles = {each.cycle for each in observations.seasons}

    def _are_periods(self, labels: pd.Index) -> bool:
        """Tell whether labels are dates or years as the data's are, and do not just count the steps."""
        past = self._past
        if not (past.dtype.kind in "iu" and labels.dtype.kind in "iu"):
            return is_dated(past) and is_dated(labels)
        counts_steps = len(labels) == self._horizon and labels[0] in (0, 1)
        return past.is_monotonic_increasing and labels.max() >= past[-1] and not counts_steps

    @cached_property
    def periods(self) -> pd.Index | None:
        """The label of each step; None if the data's labels cannot be continued."""
        if self._given is not None:
            return self._given
        if self._labels:
            return self._periods_of_covariates()
        if self._cycles & set(DATED_CYCLES):
            return next_periods(self._past, self._horizon)
        # Nothing else needs the dates, so a horizon beyond the last possible date is no obstacle.
        with suppress(NDARError):
            return next_periods(self._past, self._horizon)
        return None

    def _periods_of_covariates(self) -> pd.Index:
        """Return the first coming periods that all labelled covariates have."""
        first, calendar = next(iter(self._labels.values())), self._calendar
        if calendar is None or len(calendar.irregular):
            own = alike(first, self._past)
            coming = own[own > self._past[-1]].sort_values()
        else:
            coming = calendar.until(local(first).max() + pd.Timedelta(days=1))
        has = {key: self._rows(coming, labels) >= 0 for key, labels in self._labels.items()}
        steps = np.flatnonzero(np.all(list(has.values()), axis=0))[: self._horizon]
        if len(steps) < self._horizon:
            raise self._too_few(min(has, key=lambda key: has[key].sum()), len(steps))
        for (_, name), found in has.items():
            if len(skipped := coming[: steps[-1]][~found[: steps[-1]]]):
                warn(
                    "skipped periods",
                    f"{name!r} lacks {counted(len(skipped), 'coming period')} of the data's calendar "
                    f"({listing(map(period_name, skipped), 3)}), so the steps are "
                    f"{span(coming[steps])}. Add them, or if they are holidays, give <periods>.",
                    periods=None,
                )
        if calendar is None:
            _warn_of_leaps(self._past, coming[steps], next(iter(has))[1])
        return coming[steps]

    def _rows(self, periods: pd.Index, labels: pd.Index) -> Array:
        # Times within a day are compared as instants, and days keep their own date in any zone.
        if self._calendar and is_one_per_day(self._past):
            periods, labels = (
                each.tz_localize(None) if isinstance(each, pd.DatetimeIndex) else each
                for each in (periods, labels)
            )
        return rows_for(periods, labels)

    def _too_few(self, key: tuple[str, str], count: int) -> NDARError:
        return NDARError(
            f"{key[1]!r} has {count:,} future values, and the horizon is {self._horizon}. Its labels "
            f"are {span(self._frames[key].index)}, and the data's are {span(self._past)}. Give one for "
            "each step."
        )

    def scaled_covariates(self) -> Array:
        """Return the scaled covariates and seasons of the steps, (covariates, steps, nodes)."""
        shape = self._horizon, len(self._observations.nodes)
        covariates = (*map(self._continued, self._observations.given_covariates), *self._seasons())
        out = [np.broadcast_to(each.values.T / each.scale, shape) for each in covariates]
        return np.reshape(out, (len(out), *shape))

    def _continued(self, old: Covariate) -> Covariate:
        if (key := (old.block, old.name)) not in self._items:
            return old
        item, nodes, steps = (
            self._items[key],
            self._observations.nodes,
            pd.RangeIndex(self._horizon),
        )
        if np.ndim(item) == 0:
            item = np.full(self._horizon if old.timed else len(nodes), item)
        if key in self._frames:
            frame = self._rows_of_steps(key).set_axis(steps)
            item = frame.iloc[:, 0] if isinstance(item, pd.Series) else frame
        new = realigned(old, item, steps, nodes)
        if np.isnan(new.values).any():
            raise NDARError(f"The future values of {old.name!r} have gaps. Fill them in.")
        return new

    def _rows_of_steps(self, key: tuple[str, str]) -> pd.DataFrame:
        """Take the rows of the coming periods if the labels say which, and otherwise all."""
        frame, origin = self._frames[key], self._past[-1]
        if key in self._labels:
            rows = self._rows(self.periods, frame.index)
            frame = frame.iloc[rows[rows >= 0]]
        elif len(frame) != self._horizon and origin in frame.index:
            frame = frame.iloc[frame.index.get_loc(origin) + 1 :][: self._horizon]
        if len(frame) != self._horizon:
            raise self._too_few(key, len(frame))
        return frame

    def _seasons(self) -> Iterator[Covariate]:
        for seasons in self._observations.seasons:
            steps = pd.RangeIndex(self._horizon) if isinstance(seasons.cycle, int) else self.periods
            ahead = seasons.after(len(self._past))
            if unseen := ahead.unknown(steps):
                raise NDARError(
                    f"The forecast reaches {listing(unseen)}, which the fitted data lacks. Use a "
                    "shorter horizon, data with every season, or <periods> without it.",
                    periods=None,
                )
            yield from ahead.covariates(steps)

    @property
    def is_inferred(self) -> bool:
        """Whether the periods are dates that come from the data's calendar alone."""
        return self._calendar is not None and self._given is None and not self._labels

    @property
    def has_holidays(self) -> bool:
        """Whether the data's last year lacks whole days of its calendar."""
        return self._calendar is not None and len(self._calendar.holidays) > 0

    @property
    def doubts_of_periods(self) -> list[Doubt]:
        """Say if the data's last periods follow no rule by which to continue them."""
        if not (self._calendar and self.is_inferred and self.periods is not None):
            return []
        return self._uncertain(self._calendar.irregular, "The data's last periods break")

    @property
    def doubts_of_figures(self) -> list[Doubt]:
        """Say if the steps may have the wrong seasons."""
        if not self._cycles:
            return []
        if self._calendar is None or not self.is_inferred:
            return self._slips()
        found = []
        if self._cycles & set(DATED_CYCLES):
            found = self.doubts_of_periods or self._uncertain(
                self._calendar.lately_absent, "The data's last periods have gaps in"
            )
        # A holiday takes away a whole day, which leaves the times of day as they are.
        if not found and self._cycles & (set(DATED_CYCLES) - {"time of day"}):
            found = self._uncertain(
                self._calendar.holidays, "The data has holidays or other gaps in"
            )
        return found

    def _slips(self) -> list[Doubt]:
        """Say if chosen periods shift a cycle that counts rows. The model has warned of the past."""
        seasons = self._observations.seasons
        if self.periods is None or slipping_seasons(seasons, self._past):
            return []
        return slipping_seasons(seasons, self._past.append(self.periods))

    def _uncertain(self, dates: pd.DatetimeIndex, finding: str) -> list[Doubt]:
        if not len(dates):
            return []
        message = (
            f"{finding} its usual calendar ({listing(map(period_name, dates[::-1]), 3)}). The forecast "
            f"takes its steps to be {span(self.periods)}. If they are not, its dates and any seasons "
            "are wrong. Give the dates with <periods>."
        )
        return [Doubt("coming periods", message, periods=None)]


def _warn_of_leaps(periods: pd.Index, taken: pd.Index, name: str) -> None:
    if len(periods) > 1 and np.any(np.diff([periods[-1], *taken]) > np.diff(periods).max()):
        warn(
            "skipped periods",
            f"{name!r} skips periods after {periods[-1]}, so the steps are {span(taken)}. Add the "
            "missing ones.",
        )
