"""Indexes as JSON, so that labels come back from a saved file with their types."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.errors import warn


def encode_label(label: Any) -> Any:
    """Return one label as JSON. Tuples and dates are wrapped in an object that names them."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return {"tuple": [encode_label(part) for part in label]}
    if isinstance(label, datetime.date):
        return {"timestamp" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if not isinstance(label, str | int | float | None):
        warn(
            f"Labels of type {type(label).__name__} are saved as text. Use text, numbers or dates "
            "to keep them."
        )
        return str(label)
    return label


def decode_label(label: Any) -> Any:
    """Undo `encode_label`."""
    if not isinstance(label, dict):
        return label
    ((kind, value),) = label.items()
    if kind == "tuple":
        return tuple(map(decode_label, value))
    return pd.Timestamp(value) if kind == "timestamp" else datetime.date.fromisoformat(value)


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return an index as JSON."""
    entry: dict[str, Any]
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(getattr(index.tz, "key", index.tz))
        entry = {
            "kind": "dates",
            "values": index.asi8.tolist(),
            "unit": index.unit,
            "zone": zone,
            "step": index.freqstr,
        }
    elif isinstance(index, pd.TimedeltaIndex):
        entry = {"kind": "durations", "values": index.asi8.tolist(), "unit": index.unit}
    elif isinstance(index, pd.PeriodIndex):
        entry = {"kind": "periods", "values": index.asi8.tolist(), "step": index.freqstr}
    else:
        entry = {"kind": "labels", "values": [encode_label(label) for label in index]}
    return entry | {"name": encode_label(index.name)}


def decode_index(entry: dict[str, Any]) -> pd.Index:
    """Undo `encode_index`."""
    kind, values = entry["kind"], entry["values"]
    if kind == "dates":
        index = pd.DatetimeIndex(np.array(values, f"datetime64[{entry['unit']}]"))
        if zone := entry["zone"]:
            # dateutil's zones print as the file that they were read from.
            index = index.tz_localize("UTC").tz_convert(
                zone.rpartition("zoneinfo/")[2].removesuffix("')").replace("tzutc()", "UTC")
            )
        if entry["step"] and index.equals(
            regular := pd.date_range(
                index[0], periods=len(index), freq=entry["step"], unit=entry["unit"]
            )
        ):
            index = regular
    elif kind == "durations":
        index = pd.TimedeltaIndex(np.array(values, f"timedelta64[{entry['unit']}]"))
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(values, freq=entry["step"])
    else:
        index = pd.Index([decode_label(label) for label in values], tupleize_cols=False)
    return index.rename(decode_label(entry["name"]))
