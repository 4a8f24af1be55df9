"""Signs that a panel is not what the model expects. Nothing here changes the data."""

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import may_be_daily
from ndar_bayes.data.cycles import cycle_doubts
from ndar_bayes.data.panels.codes import are_sparse_counts, codes_message, missing_codes
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import counted, listing
from ndar_bayes.support.advice import Advice, Message
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.doubts import Doubt, Gravity

STALE_RUN = 10
# The kind of warning that repeats the warnings of `read_panel`.
READING_DOUBTS = "reading doubts"
# The shares of zeros that give a note and a warning. A fifth of zeros distorts a fit with t errors.
_ZEROS = (0.05, 0.15)
# This share of zeros in a single node also gives the warning.
_NODE_ZEROS = 0.4
# The ratios of the largest scale to the smallest that give a note and a warning.
_UNEQUAL = (5.0, 30.0)
# A three-for-two split is a log return of -0.41. The second limit is for returns in percent.
_JUMPS = (0.35, 35.0)
# Beyond this autocorrelation, a series' changes have under 0.4 of its variance.
_PERSISTENT = 0.8


def node_statistics(values: Array) -> dict[str, Array]:
    """Summarise each row of (nodes, periods) values, a few rows at a time to bound memory."""
    parts = [_row_statistics(values[rows]) for rows in spans(len(values), 2**17 // values.shape[1])]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _row_statistics(values: Array) -> dict[str, Array]:
    observed = ~np.isnan(values)
    count = observed.sum(axis=1)
    divisor = np.maximum(count, 1)
    mean = np.sum(values, axis=1, where=observed) / divisor
    centred = np.where(observed, values - mean[:, None], 0.0)
    with np.errstate(all="ignore"):
        squares = np.einsum("nt,nt->n", centred, centred)
        persistence = np.einsum("nt,nt->n", centred[:, 1:], centred[:, :-1]) / squares
    deviation = np.sqrt(squares / divisor)
    repeats = values[:, 1:] == values[:, :-1]
    return {
        "count": count,
        "mean": mean,
        "deviation": deviation,
        "persistence": persistence,
        "size": np.sum(np.abs(centred), axis=1) / divisor,
        "run": _longest_runs(repeats),
        "zeros": _zero_counts(values, repeats, deviation),
        "lowest": np.fmin.reduce(values, axis=1),
        "highest": np.fmax.reduce(values, axis=1),
    }


def _zero_counts(values: Array, repeats: Array, deviation: Array) -> Array:
    """Count each row's zeros, also where subtracting the mean has moved them all a little."""
    counts = np.count_nonzero(values == 0, axis=1)
    for row in np.flatnonzero(repeats.any(axis=1) & (counts == 0)):
        repeated = values[row, 1:][repeats[row]]
        nearest = repeated[np.argmin(np.abs(repeated))]
        if abs(nearest) < 0.2 * deviation[row]:
            counts[row] = np.count_nonzero(values[row] == nearest)
    return counts


def _longest_runs(repeats: Array) -> Array:
    """Return each row's longest run of one value, if it could be long enough to matter."""
    longest = np.ones(len(repeats), int)
    for row in np.flatnonzero(np.count_nonzero(repeats, axis=1) >= STALE_RUN - 1):
        longest[row] = np.diff(np.flatnonzero(np.r_[True, ~repeats[row], True])).max()
    return longest


def in_stale_runs(values: Array) -> Array:
    """Mark the (nodes, periods) values in long runs of one value, at nodes that move at all."""
    marked = np.zeros(values.shape, bool)
    for row, series in enumerate(values):
        runs = np.cumsum(np.r_[True, series[1:] != series[:-1]])
        moves = np.fmin.reduce(series) < np.fmax.reduce(series)
        marked[row] = moves & (np.bincount(runs)[runs] >= STALE_RUN)
    return marked


def find_doubts(
    values: Array, periods: pd.Index, nodes: pd.Index, statistics: dict[str, Array]
) -> list[Doubt]:
    """List the warnings and notes about (nodes, periods) values, given their `node_statistics`."""
    count = statistics["count"]
    doubts = []
    if codes := missing_codes(values, statistics["lowest"], statistics["highest"]):
        doubts.append(Doubt("codes", codes_message(codes)))
    if (empty := count == 0).any():
        message = (
            f"{counted(empty.sum(), 'column')} with no value at all ({listing(nodes[empty])}): "
            "they add nothing to the likelihood. Drop them, or check how the data was read."
        )
        doubts.append(Doubt("empty", message))
    if (constant := (statistics["lowest"] == statistics["highest"]) & (count > 1)).any():
        message = (
            f"{counted(constant.sum(), 'constant column')} ({listing(nodes[constant])}): a series "
            "that never moves biases omega towards zero. Drop such columns."
        )
        doubts.append(Doubt("constant", message))
    if counts := sparse_counts(values):
        # Their zeros and repeats are real, so the remedies below would mislead.
        return doubts + counts
    moving = statistics["lowest"] < statistics["highest"]
    if (stale := moving & (statistics["run"] >= STALE_RUN)).any():
        message = (
            f"Stale values in {counted(stale.sum(), 'node')} ({listing(nodes[stale])}): the same "
            f"value for up to {statistics['run'][stale].max():,} periods in a row. If these are "
            "suspensions or filled gaps, make them NaN, since they bias omega downwards."
        )
        doubts.append(Doubt("stale", message))
    if moving.any():
        varying = {name: column[moving] for name, column in statistics.items()}
        doubts += _many_zeros(nodes[moving], varying, may_be_daily(periods))
        located = _location(varying)
        doubts += located or _scales(nodes[moving], varying["size"]) + _jumps(
            values, periods, nodes, statistics
        )
        doubts += cycle_doubts(values, periods, statistics, _are_persistent(varying))
    if missing := values.size - int(count.sum()):
        worst = int(np.argmin(count))
        message = (
            f"{counted(missing, 'gap')}, {_percent(missing / values.size, 1)} of the panel; the most are "
            f"in {nodes[worst]} ({_percent(1 - count[worst] / len(periods), 0)}). Observations whose "
            "value or lags are missing are left out."
        )
        doubts.append(Doubt("gaps", message, gravity=Gravity.NOTE))
    return doubts


def sparse_counts(values: Array) -> list[Doubt]:
    """Say if the values are counts that are mostly zero."""
    if not are_sparse_counts(values):
        return []
    share = np.count_nonzero(values == 0) / np.count_nonzero(~np.isnan(values))
    message = (
        f"The data is counts, of which {share:.0%} "
        "are zero. This model is for continuous values, and does not suit them. Use a model for "
        "counts, or add them up over longer periods or larger areas until few are zero."
    )
    return [Doubt("counts", message)]


def _many_zeros(nodes: pd.Index, statistics: dict[str, Array], is_daily: bool) -> list[Doubt]:
    shares = statistics["zeros"] / statistics["count"]
    overall = statistics["zeros"].sum() / statistics["count"].sum()
    # In a very short series, one or two zeros are a large share.
    marked = (shares >= _NODE_ZEROS) & (statistics["zeros"] >= STALE_RUN)
    if not marked.any() and (overall < _ZEROS[0] or statistics["zeros"].sum() < STALE_RUN):
        return []
    message = (
        f"{overall:.0%} of the values are zeros; the most are in {nodes[shares.argmax()]} "
        f"({shares.max():.0%}). The model's error distributions are continuous. With t errors, it "
        "mistakes many zeros for heavy tails and overstates the variance. If the zeros mark "
        f"{'periods without trade' if is_daily else 'missing values'}, make them NaN."
    )
    gravity = Gravity.WARNING if marked.any() or overall >= _ZEROS[1] else Gravity.NOTE
    return [Doubt("zeros", message, gravity=gravity)]


def _scales(nodes: pd.Index, sizes: Array) -> list[Doubt]:
    if (ratio := sizes.max() / sizes.min()) < _UNEQUAL[0]:
        return []
    message = Message(
        f"The scales are unequal: {nodes[sizes.argmax()]} moves {ratio:,.0f} times as much as "
        f"{nodes[sizes.argmin()]}, which a common omega cannot describe. Check that all columns have "
        "the same units"
        ", or pass <omega>.",
        omega="node",
    )
    gravity = Gravity.WARNING if ratio >= _UNEQUAL[1] else Gravity.NOTE
    return [Doubt("scales", message, gravity=gravity)]


def _jumps(
    values: Array, periods: pd.Index, nodes: pd.Index, statistics: dict[str, Array]
) -> list[Doubt]:
    """Look for splits in what looks like daily returns, as fractions or as percentages."""
    if not may_be_daily(periods):
        return []
    typical = np.median(statistics["size"][statistics["size"] > 0])
    limit = next((limit for limit in _JUMPS if limit / 200 < typical < limit / 10), np.inf)
    extreme = np.fmax(statistics["highest"], -statistics["lowest"])
    rows = np.flatnonzero(extreme > limit)
    if not np.any(extreme[rows] > 10 * statistics["size"][rows]):
        return []
    count = sum(int(np.sum(np.abs(values[row]) > limit)) for row in rows)
    worst = rows[extreme[rows].argmax()]
    when = np.nanargmax(np.abs(values[worst]))
    message = (
        f"{counted(count, 'jump')} beyond {limit:g} in {counted(len(rows), 'node')}, the largest "
        f"{values[worst, when]:.2f} for {nodes[worst]} in period {period_name(periods[when])}. "
        "They may be unadjusted splits, and even a few can distort every estimate. Use adjusted "
        "prices, or treat them as gaps with <it>."
    )
    advice = Advice("max_jump", f"{limit:g}", f"max_jump={limit:g} in read_panel")
    return [Doubt("jumps", message, it=advice)]


def _are_persistent(statistics: dict[str, Array]) -> bool:
    return bool(np.mean(statistics["persistence"] > _PERSISTENT) > 0.5)


def _location(statistics: dict[str, Array]) -> list[Doubt]:
    offset = np.abs(statistics["mean"]) / statistics["deviation"]
    if _are_persistent(statistics):
        message = Message(
            "The data looks like levels: most series change slowly, and the default model is for "
            "returns. Use <levels>.",
            levels=True,
        )
        if np.mean(statistics["lowest"] > 0) > 0.5:
            python = Message("read_panel(..., <transform>)", transform="log-return")
            advice = Advice("transform", "log-return", python)
            message += Message(" For the prices of assets, take returns with <it>.", it=advice)
        return [Doubt("levels", message)]
    # A short or persistent series can have a large mean by chance, so it must exceed 3 standard errors.
    memory = np.clip(statistics["persistence"], 0.0, 0.99)
    chance = 3.0 * np.sqrt((1 + memory) / (1 - memory) / statistics["count"])
    if np.mean(offset > np.maximum(0.5, chance)) > 0.5:
        message = Message(
            f"The data is far from zero mean: the typical node's mean is {np.median(offset):.1f} "
            "standard deviations from zero, and the model has no intercept. Use <levels>; or for "
            "growth rates and returns, <intercept>.",
            levels=True,
            intercept="node",
        )
        return [Doubt("mean", message)]
    return []


def _percent(share: float, decimals: int) -> str:
    """Write a positive share so that it never reads as zero."""
    smallest = 0.01 / 10**decimals
    return f"{share:.{decimals}%}" if share >= smallest else f"under {smallest:.{decimals}%}"
