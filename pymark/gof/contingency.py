"""Tests that the rows of a table of counts share one distribution, with sparse cells pooled."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.float64]

LEAST_EXPECTED = 2.0


class Statistic(NamedTuple):
    """A chi-square, how it was obtained, and its signed root where a direction has a meaning."""

    chi2: float
    df: int
    method: str
    z: float = math.nan


UNTESTED = Statistic(0.0, 0, "none")


def total(parts: Iterable[Statistic]) -> Statistic:
    """The sum of independent statistics."""
    tested = [part for part in parts if part.df]
    if not tested:
        return UNTESTED
    methods = " + ".join(sorted({part.method for part in tested}))
    return Statistic(sum(part.chi2 for part in tested), sum(part.df for part in tested), methods)


def expected(table: Counts) -> Counts:
    """The counts expected if every row has the same distribution."""
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def is_sparse(table: Counts) -> bool:
    """Whether some expected count is too small for Pearson's statistic."""
    return bool(expected(table).min() < LEAST_EXPECTED)


def pearson(observed: Counts, fitted: Counts, df: int) -> Statistic:
    """Pearson's statistic. A cell fitted as zero is empty and adds nothing."""
    filled = fitted > 0
    chi2 = float(((observed - fitted)[filled] ** 2 / fitted[filled]).sum())
    return Statistic(chi2, df, "sparse chi-square" if is_sparse(observed) else "chi-square")


def first_against_rest(table: Counts) -> Counts:
    """The first column beside the sum of the others."""
    return np.column_stack([table[:, :1].sum(axis=1), table[:, 1:].sum(axis=1)])


def merge_two_smallest(table: Counts, axis: int) -> Counts:
    """The table with its two smallest rows (axis 0) or columns (axis 1) added together."""
    lines = np.moveaxis(table, axis, 0).copy()
    smallest, second = np.argsort(lines.sum(axis=1), kind="stable")[:2]
    lines[second] += lines[smallest]
    return np.moveaxis(np.delete(lines, smallest, axis=0), 0, axis)


def has_thinner_row(table: Counts) -> bool:
    """Whether the smallest row holds fewer animals per cell than the smallest column."""
    return bool(table.mean(axis=1).min() < table.mean(axis=0).min())


def pool_ends(table: Counts) -> Counts:
    """Pool columns ordered in time, at either end, until the table is not sparse.

    Pooling begins at the late end, and changes ends only when the other has become the thinner.
    Empty columns take their turn like any other, and so do not stand aside.
    """
    end = -1
    while table.shape[1] > 2 and table.any() and is_sparse(table):
        later_of_pair = 1 if end == 0 else table.shape[1] - 1
        table = _join(table, later_of_pair)
        totals, other = table.sum(axis=0), -1 - end
        end = other if totals[other] < totals[end] else end
    return table


def pool_neighbours(table: Counts) -> Counts:
    """RELEASE's pooling: the first smallest column joins its smaller, or else later, neighbour."""
    table = _occupied(table)
    while table.shape[1] > 2 and is_sparse(table):
        totals = np.r_[np.inf, table.sum(axis=0), np.inf]
        smallest = int(totals.argmin())
        later_of_pair = smallest - int(totals[smallest - 1] < totals[smallest + 1])
        table = _join(table, later_of_pair)
    return table


def pool_smallest(table: Counts) -> Counts:
    """Pool the thinnest rows or columns until the table is not sparse, or is 2 × 2."""
    table = _occupied(table)
    while min(table.shape) > 1 and max(table.shape) > 2 and is_sparse(table):
        rows, columns = table.shape
        by_row = columns == 2 or (rows > 2 and has_thinner_row(table))
        table = merge_two_smallest(table, axis=0 if by_row else 1)
    return table


def homogeneity(table: Counts) -> Statistic:
    """U-CARE's test of a pooled table: Pearson's, or Fisher's if it is a sparse 2 × 2."""
    table = _occupied(table)
    if _is_whole_two_by_two(table) and is_sparse(table):
        from scipy.stats import fisher_exact

        return _from_exact(fisher_exact(table.round().astype(np.int64)).pvalue, table)
    return _asymptotic(table)


def signed_homogeneity(table: Counts) -> Statistic:
    """`homogeneity` of a 2 × 2 table, with z positive if the first cell exceeds expectation."""
    statistic = homogeneity(table)
    if not statistic.df:
        return statistic
    direction = np.sign(table[0, 0] * table[1, 1] - table[0, 1] * table[1, 0])
    return statistic._replace(z=float(direction * math.sqrt(statistic.chi2)) + 0.0)


def release_homogeneity(table: Counts) -> Statistic:
    """RELEASE's test of a pooled table: exact for every 2 × 2, else Pearson's.

    The exact P is that of a first cell at least as far from its expectation as the one observed.
    """
    table = _occupied(table)
    if not _is_whole_two_by_two(table):
        return _asymptotic(table)
    from scipy.stats import hypergeom

    # Integers, so that a cell exactly as far away on the other side is not lost to rounding.
    cell, row, column, size = (
        round(count) for count in (table[0, 0], table[0].sum(), table[:, 0].sum(), table.sum())
    )
    distance = abs(cell * size - row * column)
    below, above = (row * column - distance) // size, -(-(row * column + distance) // size)
    p = hypergeom.cdf(below, size, column, row) + hypergeom.sf(above - 1, size, column, row)
    return _from_exact(p, table)


def _join(table: Counts, column: int) -> Counts:
    """The table with a column added to the one before it."""
    return np.add.reduceat(table, np.delete(np.arange(table.shape[1]), column), axis=1)


def _occupied(table: Counts) -> Counts:
    return table[table.any(axis=1)][:, table.any(axis=0)]


def _is_whole_two_by_two(table: Counts) -> bool:
    return table.shape == (2, 2) and bool(np.abs(table - table.round()).max() < 1e-9)


def _asymptotic(table: Counts) -> Statistic:
    rows, columns = table.shape
    if min(rows, columns) < 2:
        return UNTESTED
    return pearson(table, expected(table), (rows - 1) * (columns - 1))


def _from_exact(p: float, table: Counts) -> Statistic:
    """The chi-square on one degree of freedom that has this P, so that it can be added up."""
    from scipy.special import chdtri

    if not p > np.finfo(float).tiny:
        return _asymptotic(table)
    return Statistic(0.0 if p > 1 - 1e-12 else float(chdtri(1, p)), 1, "exact")
