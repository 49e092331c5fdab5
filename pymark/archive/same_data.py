"""Whether data say the same, however they are held: in any order, type or pooling of records."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.conventions import FIRST_RELEASE
from pymark.data.histories import Histories, row_numbers
from pymark.errors import PymarkError, listing
from pymark.processing import ProcessedData, process_data

_ROUNDING = 1e-8  # by a column's scale: as between two readers of one file, or two releases


def same_records(one: ProcessedData, other: ProcessedData, columns: Iterable[Any] = ()) -> bool:
    """Whether the studies and histories agree, and those of the columns that both have."""
    if one.model is not other.model or not _alike(one.study, other.study):
        return False
    both = {
        each.name: np.concatenate([getattr(x.histories, each.name) for x in (one, other)])
        for each in dataclasses.fields(Histories)
        if getattr(one.histories, each.name) is not None
    }
    joined = Histories(**both)
    shared = [name for name in columns if name in one.frame and name in other.frame]
    covariates = [_codes(one.frame[name], other.frame[name]) for name in shared]
    kinds = row_numbers([joined.kinds(), *covariates], len(joined))
    is_own = np.arange(len(joined)) < len(one.histories)
    own, theirs = (np.bincount(kinds, joined.freq * side) for side in (is_own, ~is_own))
    return bool(np.allclose(own, theirs, rtol=_ROUNDING, atol=0))


def read_alike_today(earlier: ProcessedData, data: ProcessedData, columns: set[str]) -> bool:
    """Whether they differ only by a correction that has been made since."""
    arguments = dict(earlier.arguments)
    if arguments["conventions"] == FIRST_RELEASE:
        arguments["conventions"] = data.arguments["conventions"]
    try:
        return same_records(process_data(earlier.source, **arguments), data, columns)
    except PymarkError:
        return False


def difference(earlier: ProcessedData, data: ProcessedData, columns: set[str]) -> str:
    """In words, what tells other data apart."""
    if (groups := earlier.study.group_labels) != data.study.group_labels:
        return f"their groups, which were {listing(groups)} in that order"
    if same_records(earlier, data):
        return f"the covariates ({listing(sorted(columns), 5)})"
    return "their histories, times, model type or conventions"


def changed_columns(
    one: Mapping[str, pd.DataFrame], other: Mapping[str, pd.DataFrame]
) -> list[str]:
    """Where two sets of design data disagree. A column that only one has changes no model."""
    changed = []
    for parameter, own in one.items():
        theirs = other[parameter]
        if len(own) != len(theirs):
            return [f"the rows of {parameter}"]
        # No `fix` column says that no cell is fixed.
        own, theirs = (x if "fix" in x else x.assign(fix=np.nan) for x in (own, theirs))
        changed += [
            f"{name} of {parameter}"
            for name in own.columns
            if name in theirs and not _same_cells(own[name], theirs[name])
        ]
    return changed


def _same_cells(one: pd.Series, other: pd.Series) -> bool:
    if one.equals(other):
        return True
    codes = _codes(one, other)
    return np.array_equal(codes[: len(one)], codes[len(one) :])


def _alike(one: Any, other: Any) -> bool:
    if dataclasses.is_dataclass(one):
        names = [each.name for each in dataclasses.fields(one)]
        return all(_alike(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= 1e-12 * max(abs(one), abs(other))
    return bool(np.array_equal(one, other))


def _codes(one: pd.Series, other: pd.Series) -> np.ndarray:
    """For the cells of two columns in turn, a number that is shared by those of one value."""
    codes, values = pd.factorize(np.concatenate([x.to_numpy(dtype=object) for x in (one, other)]))
    if pd.api.types.infer_dtype(values) not in ("floating", "mixed-integer-float"):
        return codes
    numbers = values.astype(float)
    order = np.argsort(numbers)
    finite = numbers[np.isfinite(numbers)]
    apart = np.diff(numbers[order]) > _ROUNDING * (finite.std() if finite.size else 0)
    apart &= ~np.isclose(numbers[order][1:], numbers[order][:-1], rtol=1e-14, atol=0)
    merged = np.full(len(numbers) + 1, -1)
    merged[order] = np.cumsum(np.append(0, apart))
    return merged[codes]
