"""The headed format of U-CARE and E-SURGE: `H:` history, `S:` count, `RC:` removal, `COV:`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymark.errors import PymarkError
from pymark.io.layouts.count_column import with_counts
from pymark.io.layouts.occasion_columns import histories_of
from pymark.io.tables.table import Table
from pymark.io.tables.written_numbers import decimal_mark, required_numbers

_HEADING = re.compile(r"(H|S|RC|\$?COV):(.*)", re.IGNORECASE)


def is_headed(table: Table) -> bool:
    """Whether a table has the headed format's history column."""
    return any(name.upper().startswith("H:") for name in table.columns)


def from_headed(table: Table, decimal: str | None) -> Table:
    """The same data under pymark's names. Several `S:` columns become groups."""
    kinds: dict[str, dict[str, str]] = {"H": {}, "S": {}, "RC": {}, "COV": {}}
    factors = {}
    if table.namesakes:
        raise PymarkError(
            f"{table.origin.source}: two columns are named {min(table.namesakes.values())}. "
            "Rename one."
        )
    for name, cells in table.columns.items():
        heading = _HEADING.fullmatch(name)
        kind, label = (heading.group(1).upper(), heading.group(2)) if heading else ("COV", name)
        kinds[kind.lstrip("$")][name] = label.strip()
        if kind == "$COV" and all(cell.isdigit() for cell in set(cells)):
            levels = sorted(set(cells), key=lambda cell: (len(cell), cell))
            factors[label.strip() or name] = pd.Categorical(cells, levels)
    parts = list(kinds["H"])
    columns = {"ch": table.columns[parts[0]] if len(parts) == 1 else histories_of(table, parts)}
    columns |= {label or name: table.columns[name] for name, label in kinds["COV"].items()}
    if len(columns) <= len(kinds["COV"]) or {"freq", "group"} & set(columns):
        raise PymarkError(
            f"{table.origin.source}: give each COV: column a name of its own, other than ch, "
            "freq and group."
        )
    mark = decimal_mark(table.columns.values(), table.origin, decimal or table.decimal)

    def values(kind: str) -> np.ndarray:
        found = [required_numbers(table.columns[n], n, table.origin, mark) for n in kinds[kind]]
        return np.column_stack(found) if found else np.full((len(table), 1), float(kind == "S"))

    counts = values("S")
    counts = np.where(values("RC").any(axis=1, keepdims=True), -np.abs(counts), counts)
    groups = [label or str(i) for i, label in enumerate(kinds["S"].values(), 1)]
    return with_counts(replace(table, columns=columns, typed=factors), counts, groups, mark)
