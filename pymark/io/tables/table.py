"""A rectangle of text cells with named columns, whatever kind of file it came from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, unknown, warn
from pymark.io.tables.text_cells import Cells, Origin, folded


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text. Without a header they are named V1, V2, ... as in R."""

    columns: dict[str, Cells]
    origin: Origin
    has_header: bool = True
    # Workbooks and R files hold true numbers; in text the mark must be worked out.
    decimal: str | None = None
    typed: dict[str, Any] = field(default_factory=dict)  # columns that came with a type
    namesakes: dict[str, str] = field(default_factory=dict)  # the name that each had to give up
    second_names: dict[str, str] = field(default_factory=dict)  # in a heading's other row
    doubts: dict[str, str] = field(default_factory=dict)  # warnings due if a column is used
    blank_lines: Sequence[int] = ()  # rows of empty cells beneath the heading
    remarks: tuple[str, ...] = ()  # on what the file holds besides
    warnings: tuple[str, ...] = ()  # due once this is known to be the sheet that is meant

    def __len__(self) -> int:
        return len(self.origin.lines)

    def take(self, rows: Any) -> "Table":
        """The table of some of the rows."""
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        typed = {name: values[rows] for name, values in self.typed.items()}
        return replace(self, columns=columns, typed=typed, origin=self.origin.take(rows))

    def remarking(self, remark: str) -> "Table":
        """The table with one more remark for the printed account."""
        return replace(self, remarks=(*self.remarks, remark))

    def chosen(self) -> "Table":
        """The table, once its warnings are given."""
        for message in self.warnings:
            warn(message)
        return replace(self, warnings=())

    def named(self, aliases: Any) -> list[str]:
        """The columns whose folded name is, or was, among the aliases."""
        return [name for name in self.columns if folded(self.namesakes.get(name, name)) in aliases]

    def find(self, column: Any, argument: str) -> str:
        """The column that a user means by a name, or by a position counted from 1."""
        return find_column(list(self.columns), column, argument, self.namesakes)


def distinct_names(names: Sequence[Any]) -> tuple[list[Any], dict[str, Any]]:
    """The names with _1, _2, ... added to each that repeats, and what those were before.

    None of them keeps the plain name, which could then pick the wrong column unnoticed.
    """
    counts, taken = Counter(names), set(names)
    distinct, namesakes = [], {}
    numbered: Counter[Any] = Counter()
    for name in names:
        new = name
        while counts[name] > 1 and new in taken:
            numbered[name] += 1
            new = f"{name}_{numbered[name]}"
        if counts[name] > 1:
            taken.add(new)
            namesakes[new] = name
        distinct.append(new)
    return distinct, namesakes


def find_column(names: list[Any], column: Any, argument: str, namesakes: Mapping[str, Any]) -> Any:
    """The name meant by `column`: as written, in another case, or as a position from 1."""
    if not pd.api.types.is_scalar(column) or isinstance(column, bool):
        raise PymarkError(f"`{argument}` must name one column, not {column!r:.60}.")
    is_position = isinstance(column, int | np.integer)
    for spelling in (str,) if is_position else (str, folded):
        matches = [name for name in names if spelling(name) == spelling(column)]
        if len(matches) == 1:
            return matches[0]
    if is_position:
        if column and abs(int(column)) <= len(names):
            return names[column - 1 if column > 0 else column]
        raise PymarkError(
            f"`{argument}`: there is no column {column}. Positions count from 1, and the "
            f"{len(names)} columns are {listing(names, 20)}."
        )
    if alike := [new for new, old in namesakes.items() if folded(old) == folded(column)]:
        raise PymarkError(
            f"`{argument}`: two columns are named {column!r}. Choose among {listing(alike)}, "
            "which number them from the left."
        )
    raise unknown(f"`{argument}` column", column, names)
