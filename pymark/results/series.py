"""Which estimates of a figure share a series, and which series share a panel."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from pymark.design.coded_table import determines, first_of, is_among, joint
from pymark.results.row_labels import codes_of

TRANSITION = ("stratum", "tostratum")
MOST_PANELS = 36
_WEIGHT_THAT_SPLITS = 0.99
_FEW_SERIES, _MANY_SERIES = 4, 8
_MANY_POINTS = 50  # in one panel


def keys(table: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """(rows,) equal where the columns are."""
    return joint([codes_of(table[name]) for name in names], len(table))


def count(table: pd.DataFrame, names: Sequence[str]) -> int:
    """How many combinations the columns have."""
    return len(first_of(keys(table, names)))


def weighty(weights: np.ndarray) -> np.ndarray:
    """The places of the best models, which together hold nearly all the weight."""
    order = np.argsort(-weights, kind="stable")
    before = np.cumsum(weights[order]) - weights[order]
    return order[before < _WEIGHT_THAT_SPLITS * weights.sum()]


def telling_labels(
    table: pd.DataFrame, values: np.ndarray, given: list[str], ranked: list[str], always: set[str]
) -> list[str]:
    """As few of the `ranked` labels as tell the (rows, models) values apart, with those `given`.

    One of those named in `always` counts even if its values are equal.
    """
    kept = [name for name in ranked if name not in given]
    for name in kept[::-1]:
        rest = keys(table, [*given, *(each for each in kept if each != name)])
        if determines(rest, codes_of(table[name])) or (name not in always and _agree(values, rest)):
            kept.remove(name)
    return kept


def _agree(values: np.ndarray, key: np.ndarray) -> bool:
    one = np.empty((key.max() + 1, values.shape[1]))
    one[key] = values
    return np.allclose(one[key], values, rtol=1e-12, atol=0, equal_nan=True)


def one_per_point(table: pd.DataFrame, point: list[str]) -> pd.DataFrame:
    """A row for each point. Rows that differ only in models of little weight give their mean."""
    key = keys(table, point)
    if len(first := first_of(key)) == len(table):
        return table
    means = table[["estimate", "se", "lcl", "ucl"]].groupby(key).transform("mean")
    return table.assign(**means).iloc[first]


def fixed_in_gaps(
    free: pd.DataFrame, fixed: pd.DataFrame, series: list[str], axis: list[str]
) -> tuple[pd.DataFrame, bool]:
    """The fixed values that stand where a series has no estimate, and whether there are others."""
    both, n = pd.concat([free, fixed]), len(free)
    line, point = keys(both, series), keys(both, [*series, *axis])
    in_gap = is_among(line[n:], line[:n]) & ~is_among(point[n:], point[:n])
    shown = fixed[in_gap]
    return shown.iloc[first_of(keys(shown, [*series, *axis, "estimate"]))], not in_gap.all()


def usual_panels(
    table: pd.DataFrame, series: list[str], free: list[str], continuous: bool
) -> list[str]:
    """Those of the `free` labels that give the fewest panels in which the series can be read."""

    def crowding(panels: list[str]) -> int:
        """The series in the worst panel; 0 if all can be read."""
        panel = keys(table, panels)
        lines = np.bincount(panel[first_of(keys(table, series))])
        sparse = (np.bincount(panel) <= _MANY_POINTS) & (lines <= _MANY_SERIES)
        clear = sparse | (lines <= (_FEW_SERIES if continuous or not panels else 2))
        styles = count(table, [name for name in series if name not in panels])
        return 0 if clear.all() and styles <= _MANY_SERIES else max(int(lines.max()), styles)

    if not crowding([]):
        return []
    units = panel_units(free)[:8]
    choices = [
        [name for unit in some for name in unit]
        for size in range(len(units) + 1)
        for some in combinations(units, size)
    ]
    choices = [each for each in choices if count(table, each) <= MOST_PANELS]
    # A transition is what a reader looks for first.
    return min(
        choices,
        key=lambda each: (crowding(each), "tostratum" not in each, count(table, each), len(each)),
    )


def panel_units(names: Sequence[str]) -> list[tuple[str, ...]]:
    """The labels, with the two ends of a transition as one."""
    if not set(TRANSITION) <= set(names):
        return [(name,) for name in names]
    return [TRANSITION, *((name,) for name in names if name not in TRANSITION)]
