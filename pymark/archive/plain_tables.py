"""Data frames as dicts, lists and arrays, and back, with their labels and types."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.archive.packing import ARRAY_KINDS, zone_name

Plain = dict[str, Any]
_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def frame_to_plain(frame: pd.DataFrame) -> Plain:
    return {
        "index": _index_to_plain(frame.index),
        "columns": _index_to_plain(frame.columns),
        "values": [_column_to_plain(column) for _, column in frame.items()],
    }


def frame_from_plain(plain: Plain) -> pd.DataFrame:
    index, columns = _index_from_plain(plain["index"]), [_column(x) for x in plain["values"]]
    if not columns:
        limits.DESIGN_ROWS.check(len(index))
    if any(len(column) != len(index) for column in columns):
        raise ValueError("a table's columns differ in length")
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, _index_from_plain(plain["columns"])
    return frame


def _index_to_plain(index: pd.Index) -> Plain:
    if isinstance(index, pd.RangeIndex):
        return {"names": [index.name], "range": [index.start, index.stop, index.step]}
    levels = [_column_to_plain(index.get_level_values(k)) for k in range(index.nlevels)]
    plain = {"names": list(index.names), "levels": levels}
    return plain | ({"multi": True} if isinstance(index, pd.MultiIndex) else {})


def _index_from_plain(plain: Plain) -> pd.Index:
    if "range" in plain:
        return pd.RangeIndex(*plain["range"], name=plain["names"][0])
    columns = [_column(each) for each in plain["levels"]]
    levels = [pd.Index(each, dtype=each.dtype, tupleize_cols=False) for each in columns]
    if plain.get("multi"):
        return pd.MultiIndex.from_arrays(levels, names=plain["names"])
    return levels[0].set_names(plain["names"])


def _column_to_plain(column: pd.Series | pd.Index) -> Plain:
    dtype, array = column.dtype, column.array
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "kind": "categorical",
            "categories": _index_to_plain(dtype.categories),
            "ordered": bool(dtype.ordered),
            "codes": array.codes,
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = array.tz_convert(None).to_numpy()
        return {"kind": "zoned", "values": utc, "zone": zone_name(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in ARRAY_KINDS:
        return {"kind": "array", "values": column.to_numpy()}
    if isinstance(array, _NULLABLE):
        values = array.to_numpy(dtype=dtype.numpy_dtype, na_value=0)
        return {"kind": "nullable", "values": values, "missing": array.isna()}
    cells = column.to_numpy(dtype=object)
    is_text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
    texts = cells[is_text]
    lengths = np.full(len(cells), -1)
    lengths[is_text] = np.fromiter(map(len, texts), int, len(texts))
    return {
        "kind": "cells",
        "dtype": str(dtype),
        "text": np.frombuffer("".join(texts).encode(errors="surrogatepass"), np.uint8),
        "lengths": lengths,
        "others": list(cells[~is_text]),
    }


def _column(plain: Plain) -> pd.Series:
    match plain["kind"]:
        case "categorical":
            categories = _index_from_plain(plain["categories"])
            limits.HISTORY_CELLS.check(len(categories))
            return pd.Series(
                pd.Categorical.from_codes(plain["codes"], categories, plain["ordered"])
            )
        case "zoned":
            utc = pd.Series(plain["values"]).dt.tz_localize("UTC")
            return utc.dt.tz_convert(zone_name(plain["zone"]))
        case "array":
            return pd.Series(plain["values"])
        case "nullable":
            values = plain["values"]
            nullable = _NULLABLE[{"f": 1, "b": 2}.get(values.dtype.kind, 0)]
            return pd.Series(nullable(values, plain["missing"]))
        case "cells":
            return _typed(pd.Series(_cells(plain), dtype=object), plain["dtype"])
    raise ValueError(f"a column is of the unknown kind {plain['kind']!r}")


def _cells(plain: Plain) -> np.ndarray:
    text, lengths = plain["text"].tobytes().decode(errors="surrogatepass"), plain["lengths"]
    ends = np.cumsum(np.maximum(lengths, 0))
    if lengths.max(initial=0) > len(text) or (lengths < 0).sum() != len(plain["others"]):
        raise ValueError("a column of text does not match its lengths")
    others = iter(plain["others"])
    cells = (
        text[end - length : end] if length >= 0 else next(others)
        for end, length in zip(ends.tolist(), lengths.tolist(), strict=True)
    )
    return np.fromiter(cells, object, len(lengths))


def _typed(cells: pd.Series, name: str) -> pd.Series:
    """The cells in the named pandas type. One that this installation lacks is inferred."""
    if name == "object":
        return cells
    try:
        dtype = pd.api.types.pandas_dtype(str(name))
        if isinstance(dtype, pd.api.extensions.ExtensionDtype):
            return cells.astype(dtype)
    except (TypeError, ValueError, ImportError, NameError, NotImplementedError):
        pass
    return cells.mask(cells.isna(), np.nan).infer_objects()


# tag: the type, how it becomes plain, and how it is made from that.
KINDS: dict[str, tuple[type, Callable[[Any], Plain], Callable[[Plain], Any]]] = {
    "table": (pd.DataFrame, frame_to_plain, frame_from_plain),
    "series": (
        pd.Series,
        lambda x: frame_to_plain(x.to_frame()),
        lambda x: frame_from_plain(x).iloc[:, 0],
    ),
    "index": (pd.Index, _index_to_plain, _index_from_plain),
    "categorical": (
        pd.Categorical,
        lambda x: _column_to_plain(pd.Series(x)),
        lambda x: _column(x).array,
    ),
}
