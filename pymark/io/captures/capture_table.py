"""A table with one row for each capture, from a DataFrame or a file."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, warn
from pymark.io.tables.column_names import ID_NAMES
from pymark.io.tables.column_types import labels, typed_column
from pymark.io.tables.file_kinds import Text, open_source
from pymark.io.tables.stray_rows import without_totals
from pymark.io.tables.table import Table, distinct_names, find_column
from pymark.io.tables.text_cells import Origin, folded
from pymark.io.tables.time_labels import are_dotted_codes
from pymark.io.tables.written_numbers import decimal_mark

_USUAL_NAMES = {"id": ID_NAMES, "date": {"date", "capturedate"}, "occasion": {"occasion", "occ"}}


class Captures(NamedTuple):
    """The captures, and where each came from."""

    content: pd.DataFrame | Table
    origin: Origin
    decimal: str
    namesakes: dict[str, Any]  # as in `Table`

    @property
    def names(self) -> list[Any]:
        """The names of the columns."""
        return list(self.content.columns)

    def take(self, rows: np.ndarray) -> "Captures":
        """The captures of a mask."""
        if rows.all():
            return self
        content = self.content.take(np.flatnonzero(rows))
        return self._replace(content=content, origin=self.origin.take(rows))

    def find(self, column: Any, argument: str) -> Any:
        """The name of the column that an argument means."""
        return find_column(self.names, column, argument, self.namesakes)

    def usual(self, argument: str) -> Any:
        """The one column with a usual name for an argument, or None."""
        found = [name for name in self.names if folded(name) in _USUAL_NAMES[argument]]
        return found[0] if len(found) == 1 else None

    def raw(self, name: Any) -> Any:
        """A column's cells, without any remark on them."""
        if isinstance(self.content, Table):
            return self.content.columns[name]
        return self.content[name].array

    def values(self, name: Any) -> pd.Series:
        """A column with its type."""
        if isinstance(self.content, Table):
            return pd.Series(typed_column(self.content, name, self.decimal), name=name)
        return self.content[name].reset_index(drop=True)

    def required(self, name: Any, as_written: bool = False) -> pd.Series:
        """A column with no missing value and no blanks around its text."""
        table = self.content if isinstance(self.content, Table) else None
        if table and (as_written or are_dotted_codes(pd.unique(table.columns[name]))):
            values = pd.Series(labels(table.columns[name]), name=name)
        else:
            values = self.values(name)
        if table and (doubt := table.doubts.get(name)):
            warn(f"{self.origin.source}: {doubt}")
        if pd.api.types.infer_dtype(values) == "string" and isinstance(self.content, pd.DataFrame):
            values = values.str.strip()
            values = values.mask(values.isin([""]))
        if (missing := values.isna().to_numpy(bool)).any():
            raise self.origin.error(missing, f"{name!r} is missing. Fill it in or drop the row.")
        return values


def listed(columns: Any) -> list[Any]:
    """An argument that names one column or several, as a list."""
    return list(columns) if pd.api.types.is_list_like(columns) else [columns]


def open_captures(
    captures: Any, id: Any, sheet: str | int | None, encoding: str | None, decimal: str | None
) -> Captures:
    """The captures in a DataFrame, or in a file of any kind that holds a table."""
    if isinstance(captures, pd.DataFrame):
        if captures.empty:
            raise PymarkError("`captures` has no rows.")
        names, namesakes = distinct_names(list(captures.columns))
        origin = Origin("`captures`", np.asarray(captures.index), "row")
        return Captures(captures.set_axis(names, axis=1), origin, ".", namesakes)
    if not isinstance(captures, str | os.PathLike):
        raise PymarkError(
            f"`captures` must be a DataFrame or a file, not a {type(captures).__name__}."
        )
    id_names = ID_NAMES if id is None else set(map(folded, listed(id)))
    content = open_source(captures, lambda table: bool(table.named(id_names)), sheet, encoding)
    table = without_totals(content.table() if isinstance(content, Text) else content)
    mark = decimal_mark(table.columns.values(), table.origin, decimal or table.decimal)
    return Captures(table, table.origin, mark, table.namesakes)
