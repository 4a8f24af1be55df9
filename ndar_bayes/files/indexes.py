"""Indexes as JSON, so that labels come back from a saved file with their types."""

import datetime
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ndar_bayes.errors import warn


def encode_label(label: Any) -> Any:
    """Return one label as JSON. Tuples and dates are wrapped in an object that names them."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, tuple):
        return {"tuple": [encode_label(part) for part in label]}
    if isinstance(label, datetime.date):
        return {"timestamp" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if not isinstance(label, str | int | float | None):
        warn(
            "labels as text",
            f"Labels of type {type(label).__name__} are saved as text. Use text, numbers or dates "
            "to keep them.",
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


def _zone_name(zone: datetime.tzinfo) -> str:
    """Return a zone's name in the tz database, or else its fixed offset as 'UTC+01:00'."""
    if (offset := zone.utcoffset(None)) is not None and not hasattr(zone, "key"):
        return str(datetime.timezone(offset))
    return str(getattr(zone, "key", None) or zone)


def _in_zone(index: pd.DatetimeIndex, zone: str, offsets: Sequence[Any]) -> pd.Index:
    """Put UTC instants in the first zone that gives the (position, offset) pairs known of them."""
    # dateutil's zones print as the file that they were read from.
    name = zone.rpartition("zoneinfo/")[2].removesuffix("')").replace("tzutc()", "UTC")
    instants = index.tz_localize("UTC")
    for candidate in (name, *(datetime.timezone(offset) for _, offset in offsets[:1])):
        with suppress(KeyError, ValueError, OSError):
            local = instants.tz_convert(candidate)
            if all(local[at].utcoffset() == offset for at, offset in offsets):
                return local
    warn("time zone", f"The time zone {zone} is not known here, so the periods are given in UTC.")
    return instants


def _working_times(frequency: Any) -> dict[str, Any]:
    """Return what the name of a business frequency leaves out: its weekdays, holidays and hours."""
    found: dict[str, Any] = {}
    if (calendar := getattr(frequency, "calendar", None)) is not None:
        found["weekmask"] = "".join(str(int(is_open)) for is_open in calendar.weekmask)
        found["holidays"] = list(map(str, calendar.holidays))
    if isinstance(frequency, pd.offsets.BusinessHour):
        found["start"] = [f"{time:%H:%M}" for time in frequency.start]
        found["end"] = [f"{time:%H:%M}" for time in frequency.end]
    return found


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return an index as JSON."""
    entry: dict[str, Any]
    if isinstance(index, pd.DatetimeIndex):
        entry = {
            "kind": "dates",
            "values": index.asi8.tolist(),
            "unit": index.unit,
            "zone": None if index.tz is None else _zone_name(index.tz),
            "step": index.freqstr,
            "working_times": _working_times(index.freq),
        }
    elif isinstance(index, pd.TimedeltaIndex):
        entry = {"kind": "durations", "values": index.asi8.tolist(), "unit": index.unit}
    elif isinstance(index, pd.PeriodIndex):
        entry = {"kind": "periods", "values": index.asi8.tolist(), "step": index.freqstr}
    else:
        entry = {"kind": "labels", "values": [encode_label(label) for label in index]}
    return entry | {"name": encode_label(index.name)}


def _with_step(index: pd.Index, step: str | None, working_times: dict[str, Any]) -> pd.Index:
    """Restore a regular index's frequency. It is dropped if its name cannot rebuild it."""
    if step and isinstance(index, pd.DatetimeIndex):
        with suppress(ValueError, SyntaxError, TypeError):
            return pd.DatetimeIndex(index, freq=_frequency(step, working_times))
    return index


def _frequency(step: str, working_times: dict[str, Any]) -> Any:
    if step.startswith("<DateOffset: "):
        return pd.DateOffset(**{unit: int(n) for unit, n in re.findall(r"(\w+)=(-?\d+)", step)})
    offset = to_offset(step)
    return type(offset)(offset.n, **working_times) if working_times else offset


def decode_index(entry: dict[str, Any], printed: Iterable[Any] = ()) -> pd.Index:
    """Undo `encode_index`.

    `printed` are some of the labels as text. Their offsets identify a zone whose name is ambiguous.
    """
    kind, values = entry["kind"], entry["values"]
    index: pd.Index
    if kind == "dates":
        index = instants = pd.DatetimeIndex(np.array(values, f"datetime64[{entry['unit']}]"))
        if entry["zone"]:
            times = [pd.Timestamp(str(text)) for text in printed]
            positions = instants.get_indexer([time.tz_convert(None) for time in times])
            offsets = [(at, time.utcoffset()) for at, time in zip(positions, times, strict=True)]
            index = _in_zone(instants, entry["zone"], offsets)
        index = _with_step(index, entry["step"], entry.get("working_times", {}))
    elif kind == "durations":
        index = pd.TimedeltaIndex(np.array(values, f"timedelta64[{entry['unit']}]"))
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(values, freq=entry["step"])
    else:
        index = pd.Index([decode_label(label) for label in values], tupleize_cols=False)
    return index.rename(decode_label(entry["name"]))
