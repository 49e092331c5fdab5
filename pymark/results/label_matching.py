"""Finding the rows of a table that the rows of a request name by their labels."""

import numpy as np
import pandas as pd

from pymark import limits
from pymark.design.coded_table import CodedTable, is_among, joint
from pymark.errors import PymarkError
from pymark.results.individual_covariates import level_codes
from pymark.results.row_labels import real_name


def label_keys(
    table: CodedTable, data: pd.DataFrame, labels: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Numbers for the rows of `table` and of `data`, equal where their labels are."""
    columns = []
    for each in labels:
        codes = table[each]
        asked = level_codes(each, data[each], list(table.levels(each)))
        columns.append(np.append(codes, asked.astype(codes.dtype)))
    own, asked = np.split(joint(columns, len(table) + len(data)), [len(table)])
    return own, asked


def matched_keys(
    name: str, table: CodedTable, data: pd.DataFrame, labels: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`label_keys`, refusing a row of `data` that names nothing."""
    own, asked = label_keys(table, data, labels)
    if (absent := ~is_among(asked, own)).any():
        cell = real_name(name, data[labels].astype(object)[absent].iloc[0])
        raise PymarkError(f"There is no {cell}. Give labels that occur together.")
    return own, asked


def pair_up(asked: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of places at which the keys are equal, in the order of `asked`."""
    order = np.argsort(own, kind="stable")
    start, stop = (np.searchsorted(own[order], asked, side) for side in ("left", "right"))
    counts = stop - start
    limits.PREDICTIONS.check(counts.sum())
    row = np.repeat(np.arange(len(asked)), counts)
    return row, order[np.arange(len(row)) + (stop - np.cumsum(counts))[row]]


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
