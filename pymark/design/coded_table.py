"""Comparing the rows of a table by whole-number codes.

A design table may have ten rows or a million. These functions cost microseconds on the one, where
pandas would cost milliseconds, and a few passes with no hashing on the other.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_SPARE_KEYS = 4096  # beyond twice the rows, before keys are numbered afresh
_SAMPLE = 500  # rows, which usually settle that one column does not follow from another


def joint(columns: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """(rows,) keys from 0 up, perhaps with gaps, equal where all the whole-number columns are."""
    keys, size = None, 1
    for column in columns if n_rows else ():
        low = int(column.min())
        if (span := int(column.max()) - low + 1) == 1:
            continue
        if keys is None:
            keys = column.astype(np.intp)
        else:
            keys *= span
            keys += column
        if low:
            keys -= low
        if (size := size * span) > 2 * n_rows + _SPARE_KEYS:
            keys, distinct = pd.factorize(keys)
            size = len(distinct)
    return np.zeros(n_rows, dtype=np.intp) if keys is None else keys


def first_of(keys: np.ndarray) -> np.ndarray:
    """The row at which each key first stands, in the order of the rows."""
    first = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    return np.sort(first[first < len(keys)])


def determines(keys: np.ndarray, column: np.ndarray) -> bool:
    """Whether the column has one value for each key."""
    step = len(keys) // _SAMPLE
    if step > 4 and not determines(keys[::step], column[::step]):
        return False
    value = np.empty(keys.max(initial=0) + 1, dtype=column.dtype)
    value[keys] = column
    return bool((value[keys] == column).all())


def is_constant(keys: np.ndarray, column: np.ndarray) -> np.ndarray:
    """(rows,) whether the column has one value for the row's key."""
    value = np.empty(keys.max(initial=0) + 1, dtype=column.dtype)
    value[keys] = column
    return ~is_among(keys, keys[value[keys] != column])


def is_among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    present = np.zeros(max(keys.max(initial=0), others.max(initial=0)) + 1, dtype=bool)
    present[others] = True
    return present[keys]


def count_within(keys: np.ndarray, column: np.ndarray) -> np.ndarray:
    """By key, how many values the column takes."""
    return np.bincount(keys[first_of(joint([keys, column], len(keys)))])


class Coded(NamedTuple):
    values: Any  # a pandas array
    codes: np.ndarray  # places among the levels; -1 where missing
    levels: Any  # some of which a categorical may leave unused


def coded(column: pd.Series) -> Coded:
    if isinstance(values := column.array, pd.Categorical):
        return Coded(values, values.codes, values.categories)
    return Coded(values, *values.factorize())


class CodedTable:
    """Some rows of a table. `table[name]` is their codes; a column is coded when first read."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self._names = frame, set(frame.columns.tolist())
        self._whole: dict[str, Coded] = {}
        self._codes: dict[str, np.ndarray] = {}
        self._rows: np.ndarray | None = None
        self._length = len(frame)

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._codes:
            codes = self._column(name).codes
            self._codes[name] = codes if self._rows is None else codes[self._rows]
        return self._codes[name]

    def levels(self, name: str) -> Any:
        return self._column(name).levels

    def values(self, name: str) -> np.ndarray:
        """(rows,) as Python's own objects."""
        values = self._column(name).values
        return np.array(values if self._rows is None else values[self._rows], dtype=object)

    def take(self, rows: np.ndarray) -> "CodedTable":
        part = object.__new__(CodedTable)
        part._frame, part._names, part._whole = self._frame, self._names, self._whole
        part._rows = rows if self._rows is None else self._rows[rows]
        part._codes, part._length = {}, len(rows)
        return part

    def keys(self, names: Iterable[str], *more: np.ndarray) -> np.ndarray:
        """(rows,) `joint` keys of some columns and of any further codes."""
        return joint([*more, *(self[name] for name in names)], len(self))

    def _column(self, name: str) -> Coded:
        if name not in self._whole:
            self._whole[name] = coded(self._frame[name])
        return self._whole[name]
