"""Which column of a table counts the animals that share a record."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.tables.column_names import COUNT_NAMES, FREQUENCY_NAMES, ID_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, folded
from pymark.io.tables.written_numbers import (
    is_whole,
    may_be_thousands,
    narrowed,
    numbers,
    required_numbers,
)

_NUMBERED_FREQUENCY = re.compile(r"freq(uency)?(\d+|[mf]|(fe)?males?)")
_LOWEST_RADIO_FREQUENCY = 27  # MHz


def find_frequency(
    table: Table, spare: list[str], histories: Cells | None, decimal: str
) -> str | None:
    """The count among the `spare` columns, if any. Refuses where one might be a covariate."""
    named = [name for name in table.named(FREQUENCY_NAMES) if name in spare]
    if named:
        named = ["freq"] if "freq" in named else named
        values = numbers(table.columns[named[0]], decimal)
        is_radio = not is_whole(values) and values.min() > _LOWEST_RADIO_FREQUENCY
        if len(named) > 1 or (is_radio and named[0].lower() != "freq"):
            raise _undecided(table, named)
        return named[0]
    if histories is None:
        return None
    likely = table.named(COUNT_NAMES) if table.has_header else spare
    counts = [n for n in likely if n in spare and is_whole(numbers(table.columns[n], decimal))]
    counts = [name for name in counts if not _is_row_number(table, name)]
    if not counts:
        _check_no_count_is_missed(table, spare, histories, decimal)
        return None
    ones = len(counts) == 1 and (np.abs(numbers(table.columns[counts[0]], decimal)) == 1).all()
    if not ones and (len(counts) > 1 or not _is_pooled(table, spare, counts[0], histories)):
        raise _undecided(table, counts)
    if not ones:
        warn(
            f"{table.origin.source}: column {counts[0]} was read as the number of animals with "
            f"each history. Give freq={counts[0]!r} to confirm that, or freq=False if it is not."
        )
    return counts[0]


def _check_no_count_is_missed(
    table: Table, spare: list[str], histories: Cells, decimal: str
) -> None:
    """Speak up when no column is named as a count, yet the rows look pooled."""
    if numbered := [name for name in spare if _NUMBERED_FREQUENCY.fullmatch(folded(name))]:
        raise _undecided(table, numbered)
    if table.named(ID_NAMES) or len(set(histories)) < len(histories):
        return
    values = {name: numbers(table.columns[name], decimal) for name in spare}
    numeric = [n for n in spare if np.isfinite(values[n]).all() and not _is_row_number(table, n)]
    if not table.has_header and len(numeric) == 1:
        raise _undecided(table, numeric)
    # Single animals would repeat a history long before showing half of the possible ones.
    whole = [name for name in numeric if is_whole(values[name])]
    if whole and len(table) >= max(6, 2 ** (len(histories[0]) - 1)):
        warn(
            f"{table.origin.source}: no history comes twice, as in pooled data, yet each row was "
            f"read as one animal. Give freq={whole[0]!r} if that is a count, or else freq=False."
        )


def _is_row_number(table: Table, name: str) -> bool:
    values = numbers(table.columns[name])
    return (
        name == next(iter(table.columns)) and len(table) > 2 and bool((np.diff(values) > 0).all())
    )


def _is_pooled(table: Table, spare: list[str], count: str, histories: Cells) -> bool:
    """Whether no two rows are alike apart from the count, as after pooling."""
    if table.named(ID_NAMES):
        return False
    # A column that differs on every row would make any table look pooled.
    labels = [n for n in spare if n != count and 2 * len(set(table.columns[n])) <= len(table)]
    rows = pd.DataFrame(dict(enumerate([histories, *(table.columns[name] for name in labels)])))
    return not rows.duplicated().any()


def _undecided(table: Table, names: list[str]) -> PymarkError:
    return PymarkError(
        f"{table.origin.source}: column {listing(names)} could be either a count of animals or "
        f"a covariate. Give freq={names[0]!r} (or the right column) if there is a count, or "
        "freq=False if each row is one animal."
    )


def frequencies(table: Table, name: str, decimal: str, decimal_is_sure: bool) -> Any:
    """The values of the count column."""
    cells = table.columns[name]
    if decimal == "." and not decimal_is_sure and may_be_thousands(cells):
        pointed = np.array(["." in cell for cell in cells])
        raise table.origin.error(
            pointed,
            f"the point in the count {cells[pointed][0]} may mark decimals or thousands. "
            "Give decimal='.' or decimal=','.",
        )
    return narrowed(required_numbers(cells, f"the count in column {name!r}", table.origin, decimal))
