"""A DataFrame as a table, so that it is read by the same rules as a file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError
from pymark.io.tables.heading import joined_names
from pymark.io.tables.table import Table, distinct_names
from pymark.io.tables.text_cells import Cells, Origin, cell_text, map_distinct

_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")  # what pandas calls the blanks of a heading


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """The frame's cells as text. Its columns keep their types, and a named index joins them."""
    if frame.empty:
        raise PymarkError(f"{source} has no rows or no columns.")
    names = _names(frame.columns)
    values = [column.array for _, column in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        if name is not None and str(name) not in names:
            names.append(str(name))  # last, so that the columns keep their positions
            values.append(frame.index.get_level_values(level).array)
    names, namesakes = distinct_names(names)
    typed = dict(zip(names, values, strict=True))
    origin = Origin(source, np.asarray(frame.index.to_flat_index()), "row")
    columns = {name: texts(column) for name, column in typed.items()}
    return Table(columns, origin, decimal=".", typed=typed, namesakes=namesakes)


def _names(columns: pd.Index) -> list[str]:
    *upper, names = (
        [_UNNAMED.sub("", cell_text(label)) for label in columns.get_level_values(level)]
        for level in range(columns.nlevels)
    )
    for above in reversed(upper):
        names = joined_names(above, names)
    return [name or f"V{j}" for j, name in enumerate(names, 1)]


def texts(values: Any) -> Cells:
    """Typed values as cells, with NA for those that are missing."""
    cells = np.asarray(values, dtype=object)
    try:
        cells = map_distinct(cell_text, cells)
    except TypeError:  # lists, or the like
        cells = np.array([str(cell) for cell in cells], dtype=object)
    return np.where(pd.isna(values), "NA", cells)
