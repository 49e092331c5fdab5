"""The other columns of a log: one value for each animal, or one for each occasion."""

from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.captures.animal_ids import Animals
from pymark.io.captures.capture_table import Captures
from pymark.io.tables.column_names import numbered_names

# In a log of visits, a column that differs for fewer of the sites than this holds slips.
_LEAST_SHARE_VARYING = 0.25


def covariate_columns(
    table: Captures,
    names: list[Any],
    by_occasion: list[Any] | None,
    animals: Animals,
    position: np.ndarray,
    n_occasions: int,
    order: np.ndarray,
) -> dict[Any, Any]:
    """The columns for `names`, from the rows in `order`.

    Those in `by_occasion` get one for each occasion; if it is None, so do all that vary.
    """
    animal = animals.of_row[order]
    revisited = np.count_nonzero(np.bincount(animal) > 1)
    columns: dict[Any, Any] = {}
    reports = []
    for name in names:
        values = table.values(name).iloc[order]
        differs = (values.groupby(animal).nunique() > 1).to_numpy()
        varies = differs.sum() > _LEAST_SHARE_VARYING * revisited
        if varies if by_occasion is None else name in by_occasion:
            own = _by_occasion(values, animal, position[order], len(animals.names), n_occasions)
        else:
            own = {name: values.groupby(animal).first().array}
            if differs.any():
                reports.append(
                    f"{name!r} for {differs.sum()} ({listing(animals.names[differs], 5)})"
                )
        if taken := [label for label in own if label != name and label in table.names]:
            raise PymarkError(
                f"{name!r} varies by occasion, but the name {taken[0]!r} is in use. Rename one."
            )
        columns |= own
    if reports:
        warn(
            f"Records of one animal or site disagree: {'; '.join(reports)}. The first value was "
            "kept. Correct those that cannot change, name the columns to keep in `covariates`, or "
            "give `by_occasion` for a value on each occasion."
        )
    return columns


def _by_occasion(
    values: pd.Series, animal: np.ndarray, position: np.ndarray, n_animals: int, n_occasions: int
) -> dict[Any, Any]:
    """Each animal's first known value on each occasion."""
    known = np.flatnonzero(values.notna().to_numpy() & (position < n_occasions))
    cells, first = np.unique(position[known] * n_animals + animal[known], return_index=True)
    rows = np.full((n_occasions, n_animals), -1)
    rows.flat[cells] = known[first]
    source = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if values.dtype == bool:
        source = source.astype(float)
    columns = (pd.api.extensions.take(source, each, allow_fill=True) for each in rows)
    return dict(zip(numbered_names(values.name, n_occasions), columns, strict=True))
