"""A rectangle of text cells with named columns, whatever kind of file it came from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, unknown
from pymark.io.tables.text_cells import Cells, Origin, folded


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text. Without a header they are named V1, V2, ... as in R."""

    columns: dict[str, Cells]
    origin: Origin
    has_header: bool = True
    # Workbooks and R files hold true numbers; in text the mark must be worked out.
    decimal: str | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)  # of R's factors

    def __len__(self) -> int:
        return len(self.origin.lines)

    def take(self, rows: Any) -> "Table":
        """The table of some of the rows."""
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, origin=self.origin.take(rows))

    def named(self, aliases: Any) -> list[str]:
        """The columns whose folded name is among the aliases."""
        return [name for name in self.columns if folded(name) in aliases]

    def find(self, column: Any, argument: str) -> str:
        """The column that a user means by a name, or by a position counted from 1."""
        return find_column(list(self.columns), column, argument)


def find_column(names: list[Any], column: Any, argument: str) -> Any:
    """The name meant by `column`: as written, in another case, or as a position from 1."""
    if not pd.api.types.is_scalar(column) or isinstance(column, bool):
        raise PymarkError(f"`{argument}` must name one column, not {column!r:.60}.")
    for spelling in (str, folded):
        matches = [name for name in names if spelling(name) == spelling(column)]
        if len(matches) == 1:
            return matches[0]
    if isinstance(column, int | np.integer):
        if column and abs(int(column)) <= len(names):
            return names[column - 1 if column > 0 else column]
        raise PymarkError(
            f"`{argument}`: there is no column {column}. Positions count from 1, and the "
            f"{len(names)} columns are {listing(names, 20)}."
        )
    raise unknown(f"`{argument}` column", column, names)
