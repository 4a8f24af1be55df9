"""Looking for a cycle in a panel's mean or in its volatility.

Each period gets one figure for the mean, the average of the nodes' standardised values, and one for the
volatility, the log of their average size. Subtracting the mean of the figure's own week, day or year
removes slow changes, such as a spell of volatility. A cycle is reported if a t test over the weeks, days or
years rejects that some season's effect is zero, with Bonferroni's bound over the seasons.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from ndar_bayes.data.alignment import days_apart, is_dated, local
from ndar_bayes.data.seasons import SEASON, SEASON_VARIANCE, Cycle, season_codes, season_name
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.doubts import Doubt

# Every model runs this check, so a false alarm must be rare.
_LEVEL = 0.001
_FEWEST_ROUNDS = 5
# More nodes would cost time, and hardly sharpen an average.
_MOST_NODES = 200
# Without dates, whole cycles up to this length are tried. It covers the 52 weeks of a year.
_LONGEST_CYCLE = 60
# The smallest cycles to report: the range of the mean in standard deviations, and the ratio of
# volatilities. Ignoring a smaller one costs a forecast under about 0.02 in log score.
_LEAST_RANGE, _LEAST_RATIO = 0.5, 1.5
# A value counts as at most this many standard deviations, so that an error in the data makes no cycle.
_CLIP = 8.0


class _Pattern(NamedTuple):
    """A cycle, with its highest and its lowest season and the distance between them."""

    cycle: Cycle
    highest: str
    lowest: str
    distance: float


def cycle_doubts(
    values: Array, periods: pd.Index, statistics: dict[str, Array], are_levels: bool
) -> list[Doubt]:
    """Name any cycle in (nodes, periods) values, or in the changes of levels."""
    if len(periods) < 2 * _FEWEST_ROUNDS:
        return []
    some = slice(None, None, -(-len(values) // _MOST_NODES))
    values, statistics = values[some], {name: each[some] for name, each in statistics.items()}
    doubts, moves = [], "changes" if are_levels else "values"
    means, sizes = _averages(values, statistics, are_levels, np.zeros(len(periods)))
    if found := _strongest(means, periods, _LEAST_RANGE):
        message = Message(
            f"The mean has a cycle: the {moves} are {found.distance:.1f} standard deviations higher "
            f"{found.highest} than {found.lowest}. Use <season>.",
            season=found.cycle,
        )
        doubts.append(Doubt(SEASON, message))
        expected = pd.Series(means).groupby(season_codes(found.cycle, periods)).transform("mean")
        sizes = _averages(values, statistics, are_levels, expected.to_numpy())[1]
    if found := _strongest(
        np.log(np.where(sizes > 0, sizes, np.nan)), periods, np.log(_LEAST_RATIO)
    ):
        message = Message(
            f"The volatility has a cycle: it is {np.exp(found.distance):.1f} times as high "
            f"{found.highest} as {found.lowest}. Use <season_variance>.",
            season_variance=found.cycle,
        )
        doubts.append(Doubt(SEASON_VARIANCE, message))
    return doubts


def _averages(
    values: Array, statistics: dict[str, Array], are_levels: bool, expected: Array
) -> tuple[Array, Array]:
    """Return each period's mean standardised value, and mean distance from what is `expected`."""
    totals, sizes, counts = np.zeros((3, values.shape[1]))
    for rows in spans(len(values), 2**17 // values.shape[1]):
        if are_levels:
            z = np.diff(values[rows], prepend=np.nan)
            deviations = np.sqrt(np.nansum(z**2, axis=1) / np.maximum(statistics["count"][rows], 1))
        else:
            z, deviations = (
                values[rows] - statistics["mean"][rows, None],
                statistics["deviation"][rows],
            )
        z /= np.where(deviations > 0, deviations, np.nan)[:, None]
        observed = ~np.isnan(z)
        np.clip(z, -_CLIP, _CLIP, out=z)
        totals += z.sum(axis=0, where=observed)
        z -= expected
        sizes += np.abs(z, out=z).sum(axis=0, where=observed)
        counts += observed.sum(axis=0)
    counts[counts == 0] = np.nan
    return totals / counts, sizes / counts


def _strongest(figures: Array, periods: pd.Index, least: float) -> _Pattern | None:
    """Return the significant cycle with the widest range, if that is at least `least`."""
    patterns = (_pattern(figures, periods, least, *each) for each in _candidates(figures, periods))
    return max(filter(None, patterns), key=lambda each: each.distance, default=None)


def _candidates(figures: Array, periods: pd.Index) -> Iterator[tuple[Cycle, Array, int]]:
    """Yield each cycle to try, the number of each period's round of it, and how many it was chosen from."""
    if not is_dated(periods):
        if length := _likeliest_length(figures):
            yield length, np.arange(len(periods)) // length, _LONGEST_CYCLE
        return
    dates, spacing = local(periods), days_apart(periods)
    days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    if spacing < 1:
        yield "time of day", days, 1
    if cycle := calendar_cycle(periods):
        yield cycle, days // 7 if cycle == "weekday" else dates.year.to_numpy(), 1


def calendar_cycle(periods: pd.Index) -> str | None:
    """Return the cycle of whole days, months or quarters that dated periods go through, if any."""
    if not is_dated(periods) or not (spacing := days_apart(periods)) < 365:
        return None
    return "weekday" if spacing < 7 else "month" if spacing < 89 else "quarter"


def _likeliest_length(figures: Array) -> int:
    """Return the first lag at which the autocorrelation has one of its highest local maxima, or 0."""
    known = np.isfinite(figures)
    if (longest := min(_LONGEST_CYCLE, len(figures) // _FEWEST_ROUNDS)) < 2 or not known.any():
        return 0
    centred = np.where(known, figures - figures[known].mean(), 0.0)
    size = fft.next_fast_len(len(centred) + longest + 2, real=True)
    products = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)[: longest + 2]
    is_peak = (products[2:-1] > products[1:-2]) & (products[2:-1] > products[3:])
    heights = np.where(is_peak, products[2:-1], 0.0)
    # Multiples of a cycle have about the same autocorrelation. Noise gives about 1 / sqrt(periods).
    is_high = heights > max(0.7 * heights.max(), 3.0 * products[0] / np.sqrt(known.sum()))
    return int(is_high.argmax()) + 2 if is_high.any() else 0


def _pattern(
    figures: Array, periods: pd.Index, least: float, cycle: Cycle, rounds: Array, choices: int
) -> _Pattern | None:
    known = np.isfinite(figures)
    codes, seasons = np.unique(season_codes(cycle, periods)[known], return_inverse=True)
    rounds = np.unique(rounds[known], return_inverse=True)[1]
    if not 1 < len(codes) <= known.sum() / _FEWEST_ROUNDS:
        return None
    shape = rounds.max() + 1, len(codes)
    cells = rounds * len(codes) + seasons
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    table = np.bincount(cells, figures[known], counts.size).reshape(shape) / np.maximum(counts, 1)
    filled = counts > 0
    table -= table.mean(axis=1, where=filled, keepdims=True)
    is_usual = filled.sum(axis=0) >= _FEWEST_ROUNDS
    if is_usual.sum() < 2:
        return None
    table, filled, codes = table[:, is_usual], filled[:, is_usual], codes[is_usual]
    effects, times = table.mean(axis=0, where=filled), filled.sum(axis=0)
    if np.ptp(effects) < least:
        return None
    errors = table.std(axis=0, ddof=1, where=filled) / np.sqrt(times)
    chances = 2.0 * special.stdtr(times - 1, -np.abs(effects) / np.maximum(errors, 1e-300))
    if chances.min() * len(codes) * choices > _LEVEL:
        return None
    highest, lowest = (_when(cycle, int(codes[at])) for at in (effects.argmax(), effects.argmin()))
    return _Pattern(cycle, highest, lowest, float(np.ptp(effects)))


def _when(cycle: Cycle, code: int) -> str:
    name = season_name(cycle, code)
    if isinstance(cycle, int):
        return f"in period {name} of {cycle}"
    return {"weekday": f"on {name}s", "time of day": f"at {name}"}.get(cycle, f"in {name}")
