"""The half-lives of the variance's memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import days_apart
from ndar_bayes.equations.terms import VARIANCE_SOURCES
from ndar_bayes.errors import NDARError, listing, number_between
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit

HalfLives = dict[str, tuple[float, ...]]
# In periods, for daily returns: two days, a month and half a year. On five real panels, longer
# memories of other nodes were estimated at zero.
DEFAULT_HALF_LIVES: HalfLives = {
    "own": (2, 20, 125),
    "network": (2,),
    "leverage": (2, 20),
    "market": (2,),
    "market_leverage": (2,),
}
# The longest half-life in periods, by the days between periods: one year for weekly data, two for monthly,
# three for quarterly and six for annual. Less frequent data needs more time to average enough squares.
_LONGEST_BY_SPACING = {7: 52, 28: 24, 89: 12, 365: 6}
# This many of a node's first values only initialise its memories. Saved files rely on this number.
WARM_UP = 20
# At longer half-lives the weights are practically equal over any real panel.
_LONGEST = 1e6


def suited_half_lives(periods: pd.Index) -> HalfLives:
    """Return half-lives like the default ones, but no longer than the frequency and the length suit."""
    spacing = days_apart(periods)
    longest = min(
        (half_life for days, half_life in _LONGEST_BY_SPACING.items() if spacing >= days),
        default=DEFAULT_HALF_LIVES["own"][-1],
    )
    # After three half-lives a memory has seven eighths of its weight.
    longest = max(min(longest, len(periods) // 3), _LONGEST_BY_SPACING[365])
    short, middle, long = DEFAULT_HALF_LIVES["own"]
    if longest == long:
        return dict(DEFAULT_HALF_LIVES)
    shortened = {short: short, middle: round(math.sqrt(short * longest)), long: longest}
    return {
        name: tuple(shortened[each] for each in own) for name, own in DEFAULT_HALF_LIVES.items()
    }


def unsuited_half_lives(half_lives: HalfLives, periods: pd.Index) -> list[Doubt]:
    """Warn if the half-lives are probably not those that were meant."""
    return _decays(half_lives) + _daily_on_slow_data(half_lives, periods)


def _decays(half_lives: HalfLives) -> list[Doubt]:
    """Warn if a half-life is below one period, since the user probably gave a decay factor."""
    short = sorted({each for own in half_lives.values() for each in own if each < 1})
    if not short:
        return []
    # RiskMetrics gives the weight of the past, 0.94, and pandas that of the latest value, 0.06.
    latest = {each: min(each, 1 - each) for each in short}
    meant = {each: round(math.log(0.5) / math.log1p(-latest[each]), 1) for each in short}
    message = (
        f"The memory takes half-lives in periods, so {listing(short)} gives most of the weight to "
        f"the last period. A decay of {listing(f'{1 - each:g}' for each in latest.values())} is a "
        f"half-life of {listing(meant.values())}. If that was meant, "
    )
    own, *others = set(half_lives.values())
    if others or len(half_lives) < len(VARIANCE_SOURCES):
        return [Doubt("decay", message + "write it instead.")]
    corrected = sorted({meant.get(each, each) for each in own})
    advice = Advice("half_lives", ",".join(map(str, corrected)), f"memory={corrected}")
    return [Doubt("decay", message + "use <it>.", it=advice)]


def _daily_on_slow_data(half_lives: HalfLives, periods: pd.Index) -> list[Doubt]:
    """Warn if the half-lives for daily data are used on months or longer periods."""
    if half_lives != DEFAULT_HALF_LIVES or not (spacing := days_apart(periods)) >= 28:
        return []
    own, longest = suited_half_lives(periods)["own"], DEFAULT_HALF_LIVES["own"][-1]
    advice = Advice("half_lives", ",".join(map(str, own)), f"memory={list(own)}")
    message = (
        "The default half-lives are meant for daily data. Here the longest is "
        f"{longest * spacing / 365:.0f} years, and the first {WARM_UP} periods serve only to initialise "
        "the memory. Use <it>."
    )
    return [Doubt("half-lives", message, it=advice)]


def read_half_lives(memory: Any) -> HalfLives:
    """Turn a user's `memory` into sorted half-lives by source, for all sources that get any."""
    if memory is None or isinstance(memory, bool | np.bool_):
        return dict(DEFAULT_HALF_LIVES) if memory else {}
    given = memory if isinstance(memory, Mapping) else dict.fromkeys(VARIANCE_SOURCES, memory)
    if unknown := [name for name in given if name not in VARIANCE_SOURCES]:
        raise NDARError(
            f"memory names {listing(unknown)}. The sources are {listing(VARIANCE_SOURCES)}."
        )
    found = {name: _half_lives(given[name]) for name in VARIANCE_SOURCES if name in given}
    return {name: half_lives for name, half_lives in found.items() if half_lives}


def _half_lives(given: Any) -> tuple[float, ...]:
    values = given if isinstance(given, list | tuple | range | np.ndarray) else [given]
    within_limit("terms", len(values), "memory")
    numbers = [number_between(each, "Each half-life in memory", 0.0, _LONGEST) for each in values]
    if len(set(numbers)) < len(numbers):
        raise NDARError("memory lists a half-life twice. Keep one.")
    return tuple(map(as_label, sorted(numbers)))


def as_label(half_life: float) -> float:
    """Make a whole half-life an int, so that its parameter is own_memory[5] and not [5.0]."""
    return int(half_life) if half_life.is_integer() else half_life
