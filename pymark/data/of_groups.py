"""The data that belong to a whole group: counts of unmarked animals, and the areas of sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import numbers
from pymark.data.groups import Groups, level_name
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.io.inp.inp_counts import COUNT_KEYS, group_keys


def checked_areas(given: Any, groups: Groups) -> list[float]:
    areas = numbers("areas", _in_order("areas", given, groups))
    areas = areas.repeat(len(groups.labels)) if np.isscalar(given) else areas
    if len(areas) != len(groups.labels) or (areas <= 0).any():
        raise PymarkError(
            f"areas is {listing(areas.tolist())}. Give one positive area for each group "
            f"({listing(groups.labels)}), in the unit that density is to be per."
        )
    return areas.tolist()


def checked_counts(given: Any, groups: Groups) -> dict[str, list[list[Any]]]:
    """By RMark's key, a row for each group. True and False are kept as they are."""
    if not isinstance(given, Mapping):
        raise PymarkError(
            f"counts is a {type(given).__name__}. Give a dict, such as "
            "{'Unmarked Seen': [96, 68, 59]}."
        )
    spelling = {_letters(key): key for key in COUNT_KEYS}
    counts = {spelling.get(_letters(key), str(key)): value for key, value in given.items()}
    refuse_unknown("key of counts", counts, COUNT_KEYS)
    if len(counts) < len(given):
        raise PymarkError(f"counts has one key twice among {listing(given)}. Keep one.")
    return {key: _rows(f"counts[{key!r}]", value, groups) for key, value in counts.items()}


def _letters(key: Any) -> str:
    return "".join(filter(str.isalpha, str(key).lower()))


def _in_order(name: str, given: Any, groups: Groups) -> Any:
    """The values of each group in turn, where they are given by its label or its levels."""
    labelled = isinstance(given, pd.DataFrame | pd.Series) and groups.variables
    if labelled and not isinstance(given.index, pd.RangeIndex):
        given = dict(zip(given.index, given.to_numpy().tolist(), strict=True))
    if not isinstance(given, Mapping):
        return given
    if not groups.variables:
        raise PymarkError(f"{name} is given by group. Name the groups' column in `groups`.")

    def spelt(key: Any) -> tuple[str, ...]:
        return tuple(map(level_name, key if isinstance(key, tuple) else (key,)))

    known, values = {spelt(key): value for key, value in given.items()}, []
    for key, label in zip(group_keys(groups.variables), groups.labels, strict=True):
        if (value := known.get(spelt(key), known.get((label,)))) is None:
            raise PymarkError(
                f"{name} has nothing for the group {label}, only for {listing(given)}. Add it."
            )
        values.append(value)
    return values


def _rows(name: str, given: Any, groups: Groups) -> list[list[Any]]:
    n_groups, given = len(groups.labels), _in_order(name, given, groups)
    try:
        table = np.asarray(given)
    except ValueError:
        raise PymarkError(f"The rows of {name} differ in length. Make them alike.") from None
    values = numbers(name, table.ravel())
    if (values < 0).any():
        raise PymarkError(f"{name} holds {values.min():g}. Counts cannot be negative.")
    table = table if table.dtype == bool else values.reshape(table.shape)
    if table.ndim < 2 and (table.dtype == bool or n_groups == 1 or not table.any()):
        table = np.tile(table, (n_groups, 1))
    if table.ndim != 2 or len(table) != n_groups:
        raise PymarkError(
            f"{name} has the shape {table.shape}. Give a row for each group "
            f"({listing(groups.labels)}), as a list of lists or a dict by group."
        )
    return table.tolist()
