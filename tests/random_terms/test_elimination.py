import numpy as np
import pytest

from pymark.engine.random.elimination import Elimination


def precision(sizes, rng):
    """Of units that each have a year, a site, and a plot within that site."""
    years, sites = sizes
    site = rng.integers(sites, size=4 * sites)
    levels = [rng.integers(years, size=len(site)), site, 3 * site + rng.integers(3, size=len(site))]
    columns = [np.eye(each.max() + 1)[each] * rng.normal(size=(len(site), 1)) for each in levels]
    term = np.repeat(np.arange(3), [each.shape[1] for each in columns])
    order = rng.permutation(len(term))
    rows = np.hstack(columns)[:, order]
    return np.eye(len(term)) + rows.T @ rows, term[order]


@pytest.mark.parametrize(("sizes", "border"), [((3, 4), None), ((6, 150), 6)])
def test_it_agrees_with_dense_algebra(sizes, border):
    rng = np.random.default_rng(0)
    matrix, term = precision(sizes, rng)
    row, column = np.nonzero(matrix)
    order = Elimination(row, column, term)
    assert len(order.border) == (border or len(term))
    factor, inverse = order.factorise(matrix[row, column]), np.linalg.inv(matrix)
    right = rng.normal(size=(len(term), 3))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-12)
    np.testing.assert_allclose(factor.selected_inverse(), inverse[row, column], atol=1e-12)
    white = factor.whiten(right)
    np.testing.assert_allclose(white.T @ white, right.T @ inverse @ right, atol=1e-10)
    assert order.factorise(matrix[row, column] - 1.5 * (row == column)) is None
