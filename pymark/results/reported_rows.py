"""The rows of `real`: each distinct value of a parameter, as briefly as can be told apart."""

import numpy as np

from pymark.design.coded_table import (
    CodedTable,
    count_within,
    first_of,
    is_among,
    is_constant,
    joint,
)
from pymark.design.design import Block, Design
from pymark.results.row_labels import Labels, distinct_values, tell_apart, wanted_columns

_TIMES = ("cohort", "age", "time")
_MOST_FIXED_LINES = 20  # that list where one value is fixed

Codes = dict[str, np.ndarray]


def reported_rows(design: Design, block: Block) -> tuple[np.ndarray, Labels]:
    """A design row for each line of the table, and the labels of the lines, which all differ.

    A missing label stands for every level that no other line names.
    """
    table = CodedTable(block.table)
    value = distinct_values(design, block, table)
    wanted = naming = wanted_columns(design, block, table)
    is_fixed = ~np.isnan(design.fixed)[block.index]
    if is_fixed.any():
        free = np.flatnonzero(~is_fixed)
        naming = tell_apart(table.take(free), block.index[free], wanted, design.data)[1]
    rows, columns = tell_apart(table, value, naming, design.data)
    table, value, is_fixed = table.take(rows), value[rows], is_fixed[rows]

    exact = {name: table[name] for name in columns}
    codes = _without_idle_times(exact, value, [x for x in _TIMES if x in exact and x not in wanted])
    line, scattered = joint([value, *codes.values()], len(rows)), np.zeros(len(rows), dtype=bool)
    if is_fixed.any():
        family = joint([codes[name] for name in naming], len(rows))
        others = {name: code for name, code in exact.items() if name not in naming}
        line, scattered = _around_fixed_cells(family, others, value, is_fixed)
        codes = {name: np.where(is_constant(line, x), x, -1) for name, x in codes.items()}
        codes = {name: x for name, x in codes.items() if name in wanted or (x >= 0).any()}

    kept = first_of(line)
    table, rows, scattered = table.take(kept), rows[kept], scattered[kept]
    codes = {name: x[kept] for name, x in codes.items()}
    labels = {name: np.where(x >= 0, table.values(name), np.nan) for name, x in codes.items()}
    if scattered.any():
        fixed_at = np.where(scattered, design.fixed[block.index[rows]], np.nan)
        labels["fixed_at"] = fixed_at.astype(object)
    keys = joint([*codes.values(), np.where(scattered, block.index[rows], -1)], len(rows))
    if np.bincount(keys).max() > 1:  # the design data have lost the columns that would do
        labels["par_index"] = (rows + 1).astype(object)
    return rows, labels


def _without_idle_times(codes: Codes, value: np.ndarray, times: list[str]) -> Codes:
    """A group's value is listed once, with no time or age, where it does not depend on them."""
    codes, n = dict(codes), len(value)
    if not times or np.bincount(value).max() == 1:
        return codes
    outer = joint([code for name, code in codes.items() if name not in times], n)
    for name in times:
        rest = joint([code for other, code in codes.items() if other != name], n)
        matters = is_among(outer, outer[~is_constant(rest, value)])
        repeats = is_among(outer, outer[np.bincount(rest)[rest] > 1])
        codes[name] = np.where(repeats & ~matters, -1, codes[name])
    return codes


def _around_fixed_cells(
    family: np.ndarray, others: Codes, value: np.ndarray, is_fixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Within each family of rows that the model itself treats alike, one value is the rule, and
    the others are listed as exceptions to it.

    Returns:
        (rows,) the line of each, and whether that stands for fixed cells too many to list.
    """
    n = len(value)
    own = joint([family, value], n)
    line = joint([own, *_fewest_labels(family, others, value)], n)
    n_lines = count_within(own, line)[own]
    # The rule is an estimate, where one would otherwise be repeated.
    ranked = np.lexsort((-n_lines, is_fixed, n_lines == 1))
    is_rule = is_among(own, own[ranked[first_of(family[ranked])]])
    scattered = is_fixed & ~is_rule & (n_lines > _MOST_FIXED_LINES)
    return joint([own, np.where(is_rule | scattered, -1, line)], n), scattered


def _fewest_labels(family: np.ndarray, codes: Codes, value: np.ndarray) -> list[np.ndarray]:
    """The codes, with -2 where all the cells that a row's other labels name have its value."""
    columns = list(codes.values())
    dropped = np.zeros(len(value), dtype=np.int64)  # a bit for each column
    for place in reversed(range(len(columns))):
        for pattern in np.unique(dropped):
            fewer = pattern | 1 << place
            left = [code for k, code in enumerate(columns) if not fewer >> k & 1]
            exact = is_constant(joint([family, *left], len(value)), value)
            dropped[(dropped == pattern) & exact] = fewer
    return [np.where(dropped >> k & 1, -2, code) for k, code in enumerate(columns)]
