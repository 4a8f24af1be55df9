"""Which periods a backtest forecasts from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted, whole_number
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# By default a model simulates at most about this many values, which takes some 20 seconds on one core.
_MOST_SIMULATED = 2.5e8
# That limit never leaves fewer origins than this, since the tests need them.
_FEWEST_ORIGINS = 30


@dataclass(frozen=True)
class Schedule:
    """A backtest's timing, in periods. `begin` of `total` come before the first forecast."""

    total: int
    begin: int
    window: int | None
    refit: int
    horizon: int
    every: int = 1

    def __post_init__(self) -> None:
        whole_number(self.horizon, "horizon", 1)
        whole_number(self.refit, "refit", 1)
        whole_number(self.every, "every", 1)
        least = FEWEST_VALUES + self.horizon - 1
        least = least if self.window is None else whole_number(self.window, "window", least)
        if not least <= self.begin <= self.total - 2 * self.horizon:
            length = f" of {self.horizon} periods each" * (self.horizon > 1)
            raise NDARError(
                f"start leaves {self.begin:,} of {self.total:,} periods to estimate on. It must "
                f"leave at least {least:,}, and two to forecast{length}."
            )
        if len(self.origins) < 2:
            raise NDARError("The spacing leaves only one forecast. Lower <every>.", every=None)

    @property
    def origins(self) -> Array:
        """The position of the first period of each forecast."""
        return np.arange(self.begin, self.total - self.horizon + 1, self.every)

    @property
    def overlap(self) -> int:
        """In how many of the forecast sums one period can lie."""
        return math.ceil(self.horizon / self.every)

    def refits(self) -> list[tuple[int, int, Array]]:
        """Return where each window starts and stops, and the origins that it serves."""
        origins = self.origins
        stops = origins - (origins - self.begin) % self.refit
        return [
            (0 if self.window is None else stop - self.window, stop, origins[stops == stop])
            for stop in np.unique(stops).tolist()
        ]

    def affordable_spacing(self, values_per_origin: int) -> int:
        """Return the `every` that bounds the work, if each origin simulates so many values."""
        affordable = max(_MOST_SIMULATED / values_per_origin, _FEWEST_ORIGINS)
        count = len(self.origins)
        return max(min(math.ceil(count / affordable), count // _FEWEST_ORIGINS), 1)

    def spacing_doubt(self) -> Doubt:
        """Warn that the spacing was chosen for the user."""
        return Doubt(
            "spaced origins",
            f"To limit the time spent simulating, the forecasts start {self.every} periods apart, from "
            f"{len(self.origins):,} origins. To forecast from every period, use <every> or lower "
            "<simulations>.",
            every=1,
            simulations=None,
        )

    def __str__(self) -> str:
        kind = "expanding window" if self.window is None else f"rolling window of {self.window:,}"
        spacing = f"origins {self.every} periods apart, " * (self.every > 1)
        return f"{spacing}{kind}, refitted every {counted(self.refit, 'period')}"


def first_position(start: Any, periods: pd.Index) -> int:
    """Return how many periods come before `start`, which is that number or a label."""
    if start is None:
        return len(periods) // 2
    has_numbers = periods.dtype.kind in "iu"
    is_whole = isinstance(start, int | np.integer) and not isinstance(start, bool)
    if is_whole and start <= len(periods) and not (has_numbers and start in periods):
        return int(start)
    try:
        position = int(periods.slice_locs(_as_label(start, periods))[0])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise _not_among(start, periods) from error
    if is_whole and position in (0, len(periods)):
        raise _not_among(start, periods)
    return position


def year_taken_as_count(start: Any, begin: int, periods: pd.Index) -> list[Doubt]:
    """Warn if `start` was read as a number of periods, but is also a year of the sample."""
    if not isinstance(start, int | np.integer) or start != begin or begin not in _years(periods):
        return []
    first_day = f"{start}-01-01"
    # No backtest can begin in the first period, so that year cannot have been meant.
    if first_position(first_day, periods) in (0, begin):
        return []
    counted_to = period_name(periods[begin])
    message = (
        f"The start {start} is read as a number of periods, so the first forecast is for {counted_to}. "
        f"To begin in the year {start}, give <start>."
    )
    return [Doubt("start", message, start=first_day)]


def _years(periods: pd.Index) -> range:
    """Return the years that dated periods span."""
    if not isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        return range(0)
    return range(periods[0].year, periods[-1].year + 1)


def _as_label(start: Any, periods: pd.Index) -> Any:
    """Write a label as the periods are written: a date in their zone, or a number such as 202410."""
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        if isinstance(start, pd.Period):
            return start if isinstance(periods, pd.PeriodIndex) else str(start)
        moment = pd.Timestamp(start if hasattr(start, "year") else str(start))
        zone = getattr(periods, "tz", None)
        if moment.tz is None and zone is not None:
            return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return moment.tz_localize(None) if zone is None else moment
    if periods.dtype.kind in "iu" and not isinstance(start, int | float | np.number):
        digits = len(str(periods[0]))
        if digits not in (4, 6):
            raise ValueError("the periods are neither years nor months")
        return int(pd.Timestamp(start).strftime("%Y%m")[:digits])
    return start


def _not_among(start: Any, periods: pd.Index) -> NDARError:
    span = f"{period_name(periods[0])} to {period_name(periods[-1])}"
    return NDARError(
        f"start={start!r} is not among the periods, which run from {span}. Give one of them, or "
        f"how many of the {len(periods):,} come before the first forecast."
    )
