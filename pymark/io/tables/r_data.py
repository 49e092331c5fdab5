"""The data frames and matrices in R's .rds and .rda files."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Origin, map_distinct
from pymark.io.tables.workbooks import cell_text, foreign_reader

_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_SINGLE_OBJECT = (b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n")


def is_r_data(data: bytes) -> bool:
    """Whether uncompressed bytes begin as R's serialisation does."""
    return data.startswith(_WORKSPACE + _SINGLE_OBJECT)


def read_r_tables(data: bytes, source: str) -> dict[str, Table]:
    """Each table in the file, by its name in R."""
    with foreign_reader(source, "R data", "r"):
        import rdata

        extension = ".rda" if data.startswith(_WORKSPACE) else ".rds"
        parsed = rdata.parser.parse_data(data, extension=extension)
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
        _drop_functions(parsed.object)
        encoding = parsed.extra.encoding or "utf-8"
        content = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
        return {name: _table(frame, source) for name, frame in _frames(content, "data")}


def _drop_functions(workspace: Any) -> None:
    """Put NULL for a workspace's functions, which rdata cannot always convert."""
    nodes = [workspace]
    while nodes[-1].info.type.name == "LIST":
        nodes.append(nodes[-1].value[1])
    *entries, null = nodes
    for entry in entries:
        if entry.value[0].info.type.name == "CLO":
            entry.value = (null, entry.value[1])


def _dates(days: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D")


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    # R keeps UTC and shows the clock of the zone, where the day may be another.
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return (
        pd.to_datetime(np.asarray(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None)
    )


def _frames(content: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(content, Mapping):
        for key, value in content.items():
            yield from _frames(value, str(key) if name == "data" else f"{name}${key}")
    elif isinstance(content, pd.DataFrame):
        if content.size:
            yield name, content
    elif getattr(content, "ndim", 0) == 2 and content.size:
        frame = content.to_pandas() if hasattr(content, "to_pandas") else pd.DataFrame(content)
        if isinstance(frame.columns, pd.RangeIndex):
            frame.columns = [f"V{j + 1}" for j in frame.columns]
        yield name, frame


def _table(frame: pd.DataFrame, source: str) -> Table:
    columns, levels = {}, {}
    for name, column in frame.items():
        columns[str(name)] = map_distinct(
            lambda value: cell_text(value) if pd.notna(value) else "NA", column.to_numpy(object)
        )
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels[str(name)] = list(dict.fromkeys(map(cell_text, column.cat.categories)))
    origin = Origin(source, np.arange(1, len(frame) + 1), "row")
    return Table(columns, origin, decimal=".", levels=levels)
