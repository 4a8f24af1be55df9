"""Seasons as covariates whose future is known: a dummy for each season but one, the reference.

The mean's reference is the first season. The variance's is the calmest, since its effects cannot be
negative.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import days_apart, is_dated, local
from ndar_bayes.data.attributes import Covariate
from ndar_bayes.data.continuation import first_slip
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted, listing, whole_number
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import LIMITS, within_limit

# The option of each equation's seasons, which is also the variable of their effects.
SEASON, SEASON_VARIANCE = SEASON_BLOCKS = ("season", "season_variance")
DATED_CYCLES = ("weekday", "month", "quarter", "time of day")
Cycle = str | int
# The calendar module would follow the locale, and parameters' names must not.
_WEEKDAYS = tuple(pd.date_range("2024-01-01", periods=7).day_name())
_MONTHS = tuple(pd.date_range("2024-01-01", periods=12, freq="MS").month_name())


def read_cycle(given: Any, option: str) -> Cycle | None:
    """Check a user's `season` or `season_variance`."""
    if given is None or (isinstance(given, str) and given in DATED_CYCLES):
        return given
    if isinstance(given, str | bool):
        raise NDARError(
            f"{option} must be a whole number of periods or one of {listing(map(repr, DATED_CYCLES))}, "
            f"not {given!r}."
        )
    within_limit("terms", whole_number(given, option, 2), option)
    return int(given)


def season_codes(cycle: Cycle, periods: pd.Index, phase: int = 0) -> Array:
    """Return a number for each period's season. A whole cycle counts rows, from `phase` on."""
    if isinstance(cycle, int):
        return (phase + np.arange(len(periods))) % cycle
    if not is_dated(periods):
        raise NDARError(
            f'Seasons by "{cycle}" need dates, and the periods have none. Give the data a '
            "DatetimeIndex, or give the cycle's length as a whole number of periods."
        )
    if cycle == "time of day":
        dates = local(periods)
        return ((dates - dates.normalize()) // pd.Timedelta(seconds=1)).to_numpy()
    return getattr(periods, "day_of_week" if cycle == "weekday" else cycle).to_numpy()


def count_seasons(cycle: Cycle, periods: pd.Index) -> int:
    """Return how many seasons of a cycle the periods have."""
    return len(np.unique(season_codes(cycle, periods)))


def season_name(cycle: Cycle, code: int) -> str:
    """Name a season, such as Monday, March, Q1, 09:30, or its place in a whole cycle from 1."""
    if cycle == "weekday":
        return _WEEKDAYS[code]
    if cycle == "month":
        return _MONTHS[code - 1]
    if cycle == "quarter":
        return f"Q{code}"
    if cycle == "time of day":
        seconds = f":{code % 60:02d}" if code % 60 else ""
        return f"{code // 3600:02d}:{code // 60 % 60:02d}{seconds}"
    return str(code + 1)


@dataclass(frozen=True)
class Seasons:
    """One equation's seasons.

    Attributes
    ----------
    block : {"season", "season_variance"}
    codes : tuple of int
        Those of the seasons that the fitted data has, rising.
    reference : int
        The code of the season without an effect.
    phase : int
        The first period's place in a whole cycle.
    """

    block: str
    cycle: Cycle
    codes: tuple[int, ...]
    reference: int
    phase: int = 0

    @classmethod
    def of(cls, block: str, cycle: Cycle, periods: pd.Index, movements: Array) -> Self:
        """Find the seasons of the periods that have a value, given (nodes, periods) movements."""
        has_value = ~np.isnan(movements).all(axis=0)
        codes = np.unique(season_codes(cycle, periods)[has_value])
        if len(codes) < 2 or 2 * len(codes) > has_value.sum():
            raise NDARError(
                f"<{block}> gives {counted(len(codes), 'season')} in "
                f"{counted(has_value.sum(), 'period')}. It needs two seasons or more, and the data must "
                "go through them twice. Choose another cycle, or leave it out.",
                **{block: cycle},
            )
        # The dummies take memory for every season and period, so this cannot wait for the model's limit.
        if len(codes) > (most := LIMITS["terms"][0]):
            raise NDARError(
                f"<{block}> gives {len(codes):,} seasons, over the limit of {most:,} terms. Use longer "
                "periods, or another cycle.",
                **{block: cycle},
            )
        found = cls(block, cycle, tuple(codes.tolist()), int(codes[0]))
        return found.with_reference(periods, movements)

    def with_reference(self, periods: pd.Index, movements: Array) -> Self:
        """Return it with the reference that suits these periods."""
        if self.block == SEASON:
            return self
        return replace(self, reference=_calmest(self._codes_of(periods), movements))

    @property
    def reference_name(self) -> str:
        """The season without an effect, in words."""
        name = season_name(self.cycle, self.reference)
        return f"period {name} of {self.cycle}" if isinstance(self.cycle, int) else name

    def after(self, count: int) -> Self:
        """Return it for data that starts this many periods later."""
        return replace(self, phase=self.phase + count)

    def _codes_of(self, periods: pd.Index) -> Array:
        return season_codes(self.cycle, periods, self.phase)

    def unknown(self, periods: pd.Index) -> list[str]:
        """Name the seasons of these periods that the fitted data lacks."""
        codes = np.setdiff1d(self._codes_of(periods), self.codes)
        return [season_name(self.cycle, code) for code in codes.tolist()]

    def require_observations(self, periods: pd.Index, is_used: Array) -> None:
        """Refuse seasons that have none of the periods marked in (periods,) as in the likelihood."""
        if len(lost := np.setdiff1d(self.codes, self._codes_of(periods)[is_used])):
            names = listing(season_name(self.cycle, code) for code in lost.tolist())
            raise NDARError(
                f"<{self.block}> cannot be estimated, because no observation of the season {names} "
                "is usable. An observation needs its lags, so blank rows such as weekends also cost "
                'the periods after them. Drop the blank rows with data.dropna(how="all"), or read the '
                "file with <calendar>.",
                calendar="unpadded",
                **{self.block: self.cycle},
            )

    def covariates(self, periods: pd.Index) -> tuple[Covariate, ...]:
        """Return the dummies, with gaps in unknown seasons. Their scale is a season's share of time."""
        codes = self._codes_of(periods)[None]
        known = np.where(np.isin(codes, self.codes), 1.0, np.nan)
        share = 1.0 / len(self.codes)
        return tuple(
            Covariate(
                self.block, season_name(self.cycle, code), known * (codes == code), True, share
            )
            for code in self.codes
            if code != self.reference
        )


def slipping_seasons(seasons: Iterable[Seasons], periods: pd.Index) -> list[Doubt]:
    """Say if absent or extra periods shift a cycle that counts rows."""
    for each in seasons:
        if isinstance(each.cycle, int) and (slip := first_slip(periods, each.cycle)) is not None:
            message = (
                f"A cycle of {each.cycle} periods counts rows, but a period is absent or extra before "
                f"{period_name(slip)}, so the seasons are shifted from there on. Keep absent periods in "
                "the data as rows of gaps"
            )
            if named := _dated_equivalent(each.cycle, days_apart(periods)):
                advice: dict[str, Any] = {each.block: named}
                return [Doubt("shifted seasons", f"{message}, or use <{each.block}>.", **advice)]
            return [Doubt("shifted seasons", message + ".")]
    return []


def _dated_equivalent(cycle: int, spacing: float) -> str | None:
    """Return the cycle by dates that a cycle of rows, `spacing` days apart, probably stands for."""
    days = cycle * spacing
    if days <= 7:
        return "time of day" if days <= 1 else "weekday"
    return {12: "month", 4: "quarter"}.get(cycle) if 350 < days < 380 else None


def _calmest(codes: Array, movements: Array) -> int:
    """Return the season whose shocks are smallest, given the size of the movements before them.

    The absolute shocks are regressed on the previous absolute movements, both averaged over the nodes,
    with a constant for each season. The calmest season has the lowest constant.
    """
    frame = pd.DataFrame(movements.T)
    surprises = (frame - frame.groupby(codes).transform("mean")).abs().mean(axis=1)
    sizes = pd.DataFrame({"now": surprises, "before": frame.abs().mean(axis=1).shift()}).dropna()
    if sizes.empty:
        return int(codes.min())
    by_season = sizes.groupby(codes[sizes.index])
    within = sizes - by_season.transform("mean")
    slope = max(within["now"] @ within["before"], 0.0) / max(
        within["before"] @ within["before"], 1e-300
    )
    means = by_season.mean()
    return int((means["now"] - slope * means["before"]).idxmin())
