"""Signs that a panel is not what the model expects. Nothing here changes the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, spans
from ndar_bayes.errors import counted, listing


@dataclass(frozen=True)
class Finding:
    """One thing noticed in the data. `serious` findings are issued as warnings."""

    kind: str
    serious: bool
    message: str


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
    return {
        "count": count,
        "mean": mean,
        "deviation": np.sqrt(squares / divisor),
        "persistence": persistence,
        "lowest": np.fmin.reduce(values, axis=1),
        "highest": np.fmax.reduce(values, axis=1),
    }


def find_problems(nodes: pd.Index, statistics: dict[str, Array]) -> list[Finding]:
    """List what is doubtful in a panel, from its `node_statistics`."""
    count = statistics["count"]
    findings = []
    if (empty := count == 0).any():
        message = (
            f"{counted(empty.sum(), 'column')} with no value at all ({listing(nodes[empty])}): "
            "they add nothing to the likelihood. Drop them, or check how the data was read."
        )
        findings.append(Finding("empty", True, message))
    if (constant := (statistics["lowest"] == statistics["highest"]) & (count > 1)).any():
        message = (
            f"{counted(constant.sum(), 'constant column')} ({listing(nodes[constant])}): a series "
            "that never moves pulls omega towards zero. Drop such columns."
        )
        findings.append(Finding("constant", True, message))
    moving = statistics["lowest"] < statistics["highest"]
    if moving.any():
        findings += _location({name: column[moving] for name, column in statistics.items()})
    return findings


def _location(statistics: dict[str, Array]) -> list[Finding]:
    offset = np.abs(statistics["mean"]) / statistics["deviation"]
    positive = statistics["lowest"] > 0
    if np.mean(positive & (statistics["persistence"] > 0.8)) > 0.5:
        message = (
            "The data looks like price levels: most series are positive and change slowly. The "
            'model is for returns. Use read_panel(..., transform="log-return") or take differences.'
        )
        return [Finding("levels", True, message)]
    # The second bound keeps short or persistent series from raising it by chance.
    memory = np.clip(statistics["persistence"], 0.0, 0.99)
    chance = 3.0 * np.sqrt((1 + memory) / (1 - memory) / statistics["count"])
    if np.mean(offset > np.maximum(0.5, chance)) > 0.5:
        message = (
            f"The data is far from zero mean: the typical node's mean is {np.median(offset):.1f} "
            "standard deviations from zero, and the model has no intercept. Subtract each "
            "node's mean."
        )
        return [Finding("mean", True, message)]
    return []
