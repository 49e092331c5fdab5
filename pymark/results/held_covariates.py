"""The values at which a prediction holds the covariates that were left out."""

import numpy as np
import pandas as pd

from pymark.design.coded_table import CodedTable, first_of
from pymark.design.variables import without_rounding
from pymark.results.cell_table import TYPICAL, CellTable
from pymark.results.label_matching import is_numeric
from pymark.results.row_labels import differs_within_sets

AVERAGE = "average"  # the held value of a categorical covariate


def poolable(source: CellTable, stated: list[str]) -> list[str]:
    """The numeric covariates that differ among cells, and that have a meaning at their mean."""
    names = [
        name
        for name, (each, _) in source.individual.items()
        if len(each.columns) > 1
        and each.levels is None
        and not {name, *each.columns} & {*stated, *source.disputed}
    ]
    for name in source.design_variables:
        if name in stated or name in source.disputed or not is_numeric(source.table[name]):
            continue
        by_cell = differs_within_sets(source.block_with(name), name)
        if len(source.coded.levels(name)) > 2 and not by_cell and source.takes_any_value(name):
            names.append(name)
    return names


def class_means(
    source: CellTable, name: str, table: CodedTable, cells: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    """By class, the mean of a covariate over its cells."""
    means = np.full(classes.max() + 1, np.nan)
    if name in source.individual:
        covariate, rows = source.individual[name]
        for key, columns in pd.Series(covariate.column_of_row[rows[cells]]).groupby(classes):
            means[key] = covariate.mean_over(columns.unique())
        return means
    # A triangular PIM repeats late times, which are to count once.
    once = first_of(table.keys([x for x in (name, "session", "time") if x in table], classes))
    once = once[table[name][once] >= 0]
    values = np.asarray(table.levels(name), dtype=float)[table[name][once]]
    totals, counts = (np.bincount(classes[once], each, len(means)) for each in (values, None))
    return without_rounding(np.divide(totals, counts, out=means, where=counts > 0), values)


def at_their_means(
    source: CellTable, cells: np.ndarray, given: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    held = {}
    for name, (each, rows) in source.individual.items():
        if name in given or name in source.disputed:
            continue
        column = each.column_of_row[rows[cells]]
        if any(each.columns[k] not in given for k in np.unique(column)):
            values = np.full(len(cells), AVERAGE, object) if each.levels else each.means[column]
            for k in np.flatnonzero([own in given for own in each.columns]):
                values = np.where(column == k, given[each.columns[k]], values)
            held[name] = values
    typical = [x for x in source.groupings if x not in {*given, *held, *source.table}]
    return held | {name: np.full(len(cells), TYPICAL, object) for name in typical}
