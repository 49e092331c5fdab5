"""Python values as JSON and a list of arrays, and back. Only the types named here are ever made."""

import datetime
import decimal
import hashlib
import json
import math
import re
from collections.abc import Callable, Collection, Mapping, Set
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

ARRAY_KINDS = "biufcmM"


def zone_name(zone: Any) -> str:
    """A time zone's name in the standard database, or its offset; failing those, UTC."""
    name = str(zone)
    return name if re.fullmatch(r"(?!dateutil)[A-Za-z][\w+\-/:]*", name) else "UTC"


def _instant(value: Any) -> list[Any]:
    zone = value.tzinfo and zone_name(value.tzinfo)
    return [str(pd.Timestamp(value).to_datetime64()), zone]


def _timestamp(parts: list[Any]) -> pd.Timestamp:
    instant = pd.Timestamp(np.datetime64(parts[0]))
    return instant.tz_localize("UTC").tz_convert(zone_name(parts[1])) if parts[1] else instant


# tag: the type, how it becomes simpler values, and how it is made from them. Subclasses first.
_TAGGED: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "NA": (type(pd.NA), lambda x: None, lambda x: pd.NA),
    "NaT": (type(pd.NaT), lambda x: None, lambda x: pd.NaT),
    "tuple": (tuple, list, tuple),
    "dict": (Mapping, lambda x: [list(item) for item in x.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "complex": (complex, repr, complex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "timestamp": (pd.Timestamp | np.datetime64, lambda x: _instant(pd.Timestamp(x)), _timestamp),
    "datetime": (datetime.datetime, _instant, lambda x: _timestamp(x).to_pydatetime()),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta | np.timedelta64,
        lambda x: str(pd.Timedelta(x)),
        pd.Timedelta,
    ),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], lambda x: pd.Interval(*x)),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    ),
}


class Packer:
    """Turns values into JSON, setting their arrays aside.

    Attributes:
        as_text: The names of the types that it could keep only as text.
    """

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.as_text: set[str] = set()

    def pack(self, value: Any) -> Any:
        if value is None or isinstance(value, str | bool):
            return value
        if isinstance(value, np.bool_):
            return bool(value)
        if isinstance(value, Real) and not isinstance(value, np.timedelta64):
            value = int(value) if isinstance(value, Integral) else float(value)
            if isinstance(value, int) or math.isfinite(value):
                return value
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            self.arrays.append(value)
            return {"$": "array", "value": len(self.arrays) - 1}
        if isinstance(value, Mapping) and all(isinstance(k, str) and k != "$" for k in value):
            return {key: self.pack(each) for key, each in value.items()}
        for tag, (kind, simplify, _) in _TAGGED.items():
            if isinstance(value, kind):
                return {"$": tag, "value": self.pack(simplify(value))}
        if hasattr(value, "__array__") and not np.ndim(value):
            return self.pack(np.asarray(value).item())
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        if isinstance(value, Collection | Set):
            return [self.pack(each) for each in value]
        self.as_text.add(type(value).__name__)
        return str(value)


def unpack(packed: Any, take_array: Callable[[int], np.ndarray]) -> Any:
    if isinstance(packed, list):
        return [unpack(each, take_array) for each in packed]
    if not isinstance(packed, dict):
        return packed
    if "$" not in packed:
        return {key: unpack(each, take_array) for key, each in packed.items()}
    if packed["$"] == "array":
        return take_array(packed["value"])
    return _TAGGED[packed["$"]][2](unpack(packed["value"], take_array))


def digest(value: Any) -> str:
    """A name for a value's content."""
    packer = Packer()
    found = hashlib.sha256(json.dumps(packer.pack(value), sort_keys=True).encode())
    for array in packer.arrays:
        found.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return found.hexdigest()
