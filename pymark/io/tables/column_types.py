"""Give the other columns of a table their types, and point out slips of the pen in them."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import listing, warn
from pymark.io.tables.column_names import ID_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, Origin, folded, map_distinct, quoted
from pymark.io.tables.written_numbers import is_missing, narrowed, numbers

# Codes such as 007, and tag numbers too long for a float, would not survive as numbers.
_CODE = re.compile(r"^(0\d+|\d{16,})$", re.MULTILINE)
_MISSING_TEXT = ("", "NA", "#N/A", "<NA>", "NaN")
_LOGICAL = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_MOST_LABELS = 1_000
_SAMPLE_ROWS = 1_000
_MOST_SLIPS = 10  # with more, the column holds names such as 95b


def typed_column(table: Table, name: str, decimal: str) -> Any:
    """A column as numbers if all of it is, and otherwise as text with NaN where it is missing."""
    cells = table.columns[name]
    if name in table.typed:
        return table.typed[name]
    if _CODE.search("\n".join(cells)):
        return labels(cells)
    if folded(name) in ID_NAMES and np.isnan(numbers(cells[:_SAMPLE_ROWS], decimal)).any():
        return labels(cells)
    values = numbers(cells, decimal)
    text = np.isnan(values)
    text[text] = ~is_missing(cells[text])
    if not text.any():
        return narrowed(values)
    if set(pd.unique(cells)) <= {*_LOGICAL, *_MISSING_TEXT}:
        truth = map_distinct(lambda cell: _LOGICAL.get(cell, np.nan), cells, float)
        return truth if np.isnan(truth).any() else truth.astype(bool)
    mostly_numbers = 2 * text.sum() < np.count_nonzero(~np.isnan(values))
    if mostly_numbers and len(set(cells[text])) <= _MOST_SLIPS:
        warn(
            f"{table.origin.at(text)}: {quoted(cells[text][0])} is not a number, so the whole "
            f"column {name!r} was read as text. If it should hold numbers, correct that."
        )
    else:
        warn_of_spellings(cells, name, table.origin)
    return labels(cells)


def labels(cells: Cells) -> Cells:
    """Text cells with NaN for the missing ones."""
    return np.where(np.isin(cells, _MISSING_TEXT), np.nan, cells)


def warn_of_spellings(cells: Cells, name: str, origin: Origin) -> None:
    """Warn of labels such as Male and male, which would make two groups."""
    counts = pd.Series(cells, dtype=object).value_counts()
    if len(counts) > _MOST_LABELS:
        return
    spellings = defaultdict(list)
    for label in counts.index:
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    alike = [found for key, found in spellings.items() if key and len(found) > 1]
    if alike:
        rarer = {label for found in alike for label in found[1:]}
        warn(
            f"{origin.at(map_distinct(rarer.__contains__, cells, bool))}: the column {name!r} has "
            f"{listing((' and '.join(map(quoted, found)) for found in alike), 3)}, which count as "
            "different labels. If they mean the same, spell them alike."
        )


def warn_of_repeated_ids(table: Table) -> None:
    """Warn of an animal that has two histories."""
    for name in table.named(ID_NAMES)[:1]:
        cells = table.columns[name]
        repeated = pd.Series(cells, dtype=object).duplicated(keep=False).to_numpy()
        repeated = repeated & ~np.isin(cells, _MISSING_TEXT)
        if repeated.any():
            warn(
                f"{table.origin.at(repeated)}: {name} {listing(pd.unique(cells[repeated]))} is on "
                "more than one row. Each row was read as another animal; if they are one, merge "
                "the rows."
            )
