"""Which columns of a table count the animals that share a record."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.tables.column_names import COUNT_NAMES, FREQUENCY_NAMES, ID_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, as_cells, folded, map_distinct
from pymark.io.tables.written_numbers import (
    is_missing,
    is_whole,
    may_be_thousands,
    narrowed,
    numbers,
    required_numbers,
)

POOLING_SAMPLE = 200  # rows
_FEWEST_POOLED = 25  # animals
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
        is_radio = np.isfinite(values).all() and not is_named_as_count(named[0], values)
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
    if table.named(ID_NAMES):
        return
    values: dict[str, Any] = {name: numbers(table.columns[name], decimal) for name in spare}
    numeric = [n for n in spare if np.isfinite(values[n]).all() and not _is_row_number(table, n)]
    if not table.has_header and len(numeric) == 1 and len(set(histories)) == len(histories):
        raise _undecided(table, numeric)
    for name in spare:
        cells = table.columns[name]
        values[name] = np.where(is_missing(cells), 0, values[name])
        if np.isnan(values[name]).any():
            values[name] = cells
    if counts := likely_counts(histories, values):
        warn(
            f"{table.origin.source}: no two rows are alike, as in pooled data, yet each row was "
            f"read as one animal. Give freq={counts if counts[1:] else counts[0]!r} if that counts "
            "animals, or else freq=False."
        )


def likely_counts(histories: Any, columns: Mapping[Any, np.ndarray]) -> list[Any]:
    """The columns that may be counts, if single animals would have given two rows alike."""
    histories = histories[:POOLING_SAMPLE].tolist()
    columns = {name: values[:POOLING_SAMPLE] for name, values in columns.items()}
    whole = [name for name, values in columns.items() if _could_count(values)]
    if len(histories) < 4 or not whole:
        return []
    # Unlike masses and years, counts mostly reach down near zero.
    spread = [name for name in whole if np.ptp(columns[name]) >= max(2, columns[name].min())]
    # Losses on capture have rows of their own.
    if (lost := np.any([columns[name] < 0 for name in whole], axis=0)).any():
        return likely_counts(np.array(histories)[~lost], {n: x[~lost] for n, x in columns.items()})
    pairs = len(histories) * (len(histories) - 1) / 2
    if len(set(histories)) < len(histories):
        # Histories may be pooled within groups, whose labels then tell the rows apart.
        others = [values.tolist() for name, values in columns.items() if name not in spread]
        labels = [values for values in others if 3 * len(set(values)) <= len(histories)]
        if not spread or len(set(zip(histories, *labels, strict=True))) < len(histories):
            return []
        pairs *= prod(map(_chance_alike, labels)) / 3  # with more to go wrong, more is asked
    repeats = pairs * prod(map(_chance_alike, zip(*histories, strict=False)))  # expected
    enough = sum(columns[name].sum() for name in spread) >= _FEWEST_POOLED
    return (spread or whole) if repeats >= 4 else spread if repeats >= 0.5 and enough else []


def _could_count(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or not is_whole(values) or (values < 0).mean() > 0.25:
        return False
    return values.max() > 1 and not (np.diff(values) == 1).all()  # row numbers


def _chance_alike(values: Any) -> float:
    return sum(count**2 for count in Counter(values).values()) / len(values) ** 2


def is_named_as_count(name: Any, values: np.ndarray) -> bool:
    """Whether a column's name says that it counts animals, and its numbers are no radio's."""
    named = folded(name) in FREQUENCY_NAMES or _NUMBERED_FREQUENCY.fullmatch(folded(name))
    return bool(named) and (is_whole(values) or values.min() <= _LOWEST_RADIO_FREQUENCY)


def with_counts(table: Table, counts: np.ndarray, groups: list[str], decimal: str) -> Table:
    """The table with (records, groups) counts as `freq`. Several groups get a row each."""
    several = counts.shape[1] > 1
    record, group = np.nonzero(counts if several else np.ones_like(counts))
    if not len(record):
        raise PymarkError(f"{table.origin.source}: every count is zero.")
    if taken := {"freq", "group"} & set(table.columns):
        raise PymarkError(
            f"{table.origin.source}: the counts need the name {min(taken)!r}. Rename that column."
        )
    table = replace(table, decimal=decimal).take(record)
    table.columns["freq"] = map_distinct(
        lambda count: repr(float(count)).replace(".", decimal), counts[record, group]
    )
    if several:
        table.columns["group"] = as_cells(groups)[group]
    return table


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
        f"a covariate. Give freq={names[0]!r} (or the right column, or a list with one for each "
        "group) if there is a count, or freq=False if each row is one animal."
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
