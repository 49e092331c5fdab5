"""The statistics on tables small enough to check by hand."""

from math import comb

import numpy as np
import pytest
from scipy import optimize, stats

from pymark.gof.contingency import (
    UNTESTED,
    homogeneity,
    pool_ends,
    pool_neighbours,
    pool_smallest,
    release_homogeneity,
    signed_homogeneity,
)
from pymark.gof.mixtures import fit_mixtures, mixture_test


def counts(*rows):
    return np.array(rows, dtype=float)


def test_a_full_table_gets_pearsons_statistic_and_a_signed_root():
    assert signed_homogeneity(counts([30, 10], [20, 20])) == pytest.approx(
        (16 / 3, 1, "chi-square", (16 / 3) ** 0.5)
    )
    assert signed_homogeneity(counts([20, 20], [30, 10])).z == pytest.approx(-((16 / 3) ** 0.5))


def test_a_sparse_table_gets_the_chi_square_of_its_exact_p():
    statistic = homogeneity(counts([0, 1], [25, 0]))
    assert statistic.method == "exact"
    assert stats.chi2.sf(statistic.chi2, 1) == pytest.approx(1 / 26)


def test_fractions_have_no_exact_test():
    assert homogeneity(counts([0, 1.5], [25, 0]))[:3] == pytest.approx(
        (26.5, 1, "sparse chi-square")
    )


@pytest.mark.parametrize("test", [homogeneity, signed_homogeneity, release_homogeneity])
@pytest.mark.parametrize("table", [[[0, 0], [3, 4]], [[5, 0], [3, 0]], [[0, 0], [0, 0]]])
def test_an_empty_margin_leaves_nothing_to_test(test, table):
    assert test(counts(*table)) is UNTESTED


@pytest.mark.parametrize(
    ("table", "p"),
    [
        # 2.54 is expected, so only a first cell of 3 is nearer than the 2 observed.
        ([[2, 4], [9, 11]], 1 - comb(11, 3) * comb(15, 3) / comb(26, 6)),
        ([[8, 1], [9, 0]], 1),
        ([[3, 0], [0, 3]], 2 / comb(6, 3)),
    ],
)
def test_release_orders_tables_by_distance_from_expectation(table, p):
    assert stats.chi2.sf(release_homogeneity(counts(*table)).chi2, 1) == pytest.approx(p)


def test_an_exact_p_too_small_to_hold_gives_way_to_pearson():
    assert release_homogeneity(counts([5000, 0], [0, 5000]))[:3] == (10_000, 1, "chi-square")


@pytest.mark.parametrize(
    ("table", "pooled"),
    [
        ([[40, 20, 0, 5, 1], [40, 20, 0, 6, 0]], [[40, 20, 6], [40, 20, 6]]),
        ([[1, 9, 9], [0, 9, 9]], [[1, 18], [0, 18]]),  # the late end goes first
        ([[1, 9, 9, 0], [0, 9, 9, 0]], [[10, 9], [9, 9]]),  # an empty column takes that turn
        ([[0, 1, 1, 1, 0], [0, 1, 0, 1, 0]], [[2, 1], [1, 1]]),  # a tie stays at its end
        ([[0, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 0]]),
    ],
)
def test_ordered_columns_pool_at_the_ends(table, pooled):
    assert pool_ends(counts(*table)).tolist() == pooled


def test_release_pools_the_smallest_column_with_its_smaller_neighbour():
    middle = counts([20, 1, 0, 9, 30], [20, 0, 0, 9, 30])
    assert pool_neighbours(middle).tolist() == [[20, 10, 30], [20, 9, 30]]
    assert pool_neighbours(middle[:, ::-1]).tolist() == [[30, 10, 20], [30, 9, 20]]
    assert pool_neighbours(counts([9, 1, 9], [9, 0, 9])).tolist() == [[9, 10], [9, 9]]
    assert pool_neighbours(counts([1, 9, 9], [0, 9, 9])).tolist() == [[10, 9], [9, 9]]
    assert pool_neighbours(counts([9, 9, 1], [9, 9, 0])).tolist() == [[9, 10], [9, 9]]


def test_unordered_tables_pool_their_two_smallest_lines():
    table = counts([50, 20, 30], [1, 0, 1], [20, 50, 30], [9, 9, 9])
    pooled = [[50, 20, 30], [20, 50, 30], [10, 9, 10]]
    assert pool_smallest(table).tolist() == pooled
    assert pool_smallest(table.T).T.tolist() == pooled


BASES = counts([80, 10, 10, 20], [10, 70, 30, 10])


def test_an_exact_mixture_fits_perfectly():
    statistic = mixture_test(counts([0.5, 0.5], [0.2, 0.8]) @ BASES, BASES)
    assert statistic[:2] == pytest.approx((0, 4), abs=1e-8)


def test_a_mixture_of_one_base_is_the_test_of_homogeneity():
    assert mixture_test(BASES[:1], BASES[1:])[:3] == pytest.approx(homogeneity(BASES)[:3])


def test_as_many_bases_as_columns_leave_nothing_to_test():
    assert mixture_test(counts([5, 9]), BASES[:, :2]) is UNTESTED


@pytest.mark.parametrize("mixed", [counts([20, 25, 5, 20]), counts([50, 0, 1, 9], [9, 9, 20, 3])])
def test_the_mixture_fit_is_the_maximum_of_the_likelihood(mixed):
    table = np.vstack([mixed, BASES])

    def fitted(values):
        cells = values[:8].reshape(2, 4) / values[:8].reshape(2, 4).sum(axis=1, keepdims=True)
        weights = np.column_stack([values[8:], 1 - values[8:]])
        return np.vstack([weights @ cells, cells]) * table.sum(axis=1, keepdims=True)

    start = np.full(8 + len(mixed), 0.5)
    start[:8] = BASES.ravel() / 100
    best = optimize.minimize(
        lambda values: -(table * np.log(fitted(values))).sum(),
        start,
        bounds=[(1e-9, 1)] * len(start),
        tol=1e-14,
    )
    assert fit_mixtures(mixed, BASES) == pytest.approx(fitted(best.x), abs=1e-3)
