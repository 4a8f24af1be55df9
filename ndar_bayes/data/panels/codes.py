"""Values that are not continuous: codes such as -999 for a missing value, and sparse counts."""

import re

import numpy as np

from ndar_bayes.support.advice import Advice, Message
from ndar_bayes.support.arrays import Array

# Rows of nines, and CRSP's other codes.
_CODE = re.compile(r"-?9{2,}(\.9+)?|-(55|66|77|88)")
# A code lies this many typical deviations from its node's other values.
_FAR_FROM_THE_REST = 10.0


def missing_codes(values: Array, lowest: Array, highest: Array) -> tuple[str, ...]:
    """Return the codes among (nodes, periods) values, given each node's extremes."""
    found = []
    for extremes in (lowest, highest):
        for node in np.flatnonzero(np.abs(extremes) >= 55):
            if _CODE.fullmatch(text := f"{extremes[node]:.10g}"):
                others = values[node][(values[node] != extremes[node]) & ~np.isnan(values[node])]
                if len(others) < 2 or _is_far(extremes[node], others):
                    found.append(text)
    return tuple(dict.fromkeys(found))


def _is_far(code: float, others: Array) -> bool:
    centre = np.median(others)
    changes_sign = code < 0 < others.min()
    return bool(
        changes_sign or abs(code - centre) > _FAR_FROM_THE_REST * np.mean(np.abs(others - centre))
    )


def codes_message(codes: tuple[str, ...], known: tuple[str, ...] = ()) -> Message:
    """Say that they are there, and how to read them as gaps beside the `known` ones."""
    gaps = (*known, *codes)
    return Message(
        f"The data has the value {' and '.join(codes)}, far from all others. If it stands for a missing "
        "value, give <it>.",
        it=Advice("gaps", gaps, f"{Advice('gaps', gaps)} in read_panel"),
    )


def are_sparse_counts(values: Array) -> bool:
    """Tell whether values are whole numbers from 0 up, of which most are 0 but not all."""
    if np.fmin.reduce(values, axis=None, initial=1.0) != 0:
        return False
    observed = values[~np.isnan(values)]
    is_sparse = len(observed) / 2 < np.count_nonzero(observed == 0) < len(observed)
    return bool(is_sparse and (observed % 1 == 0).all())
