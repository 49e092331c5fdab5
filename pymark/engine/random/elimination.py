"""Cholesky's factorisation of the effects' precision, and its inverse where it has entries.

Once the terms whose levels meet many others (years, say) are set aside as a dense *border*, the
rest fall into small independent *components* (sites), which are factorised side by side.
"""

from typing import NamedTuple

import numpy as np

from pymark import limits

_CALL = 3e5  # the arithmetic that one more size of component costs in calls


class Elimination:
    """The order of work for symmetric matrices with entries at (row, column), both halves given.

    Attributes:
        components: For each size, the (count, size) members of the components.
        rest, border: All those members in turn, and the others.
    """

    def __init__(self, row: np.ndarray, column: np.ndarray, term: np.ndarray) -> None:
        label = _partition(row, column, term)
        self.border, rest = np.flatnonzero(label < 0), np.flatnonzero(label >= 0)
        size = np.zeros_like(label)
        size[rest] = np.bincount(label[rest])[label[rest]]
        self.rest = rest[np.lexsort((label[rest], size[rest]))]
        self.components = [self.rest[size[self.rest] == x].reshape(-1, x) for x in set(size[rest])]
        self.components.sort(key=lambda each: each.shape[1])
        n_rest, n_border = len(rest), len(self.border)
        limits.LINKED_EFFECTS.check(size.sum() + len(label) * n_border)

        # One buffer holds the components, then their rows across the border, then the border.
        self._shapes = [(*each.shape, each.shape[1]) for each in self.components]
        self._shapes += [(n_rest, n_border), (n_border, n_border)]
        self._ends = np.cumsum([np.prod(each) for each in self._shapes])
        rank, within, start = np.zeros((3, len(label)), dtype=int)
        rank[np.append(self.rest, self.border)] = np.arange(len(label))
        start[self.rest] = np.cumsum(size[self.rest]) - size[self.rest]
        for each in self.components:
            within[each] = np.arange(each.shape[1])
        low, high = np.minimum(rank[row], rank[column]), np.maximum(rank[row], rank[column])
        across = np.where(low < n_rest, [low, high], [rank[row], rank[column]])
        across = size.sum() + across[0] * n_border + across[1] - n_rest
        self.place = np.where(high < n_rest, start[row] + within[column], across)

    def factorise(self, entries: np.ndarray) -> "Factor | None":
        """None unless the matrix is positive definite."""
        buffer = np.zeros(self._ends[-1])
        buffer[self.place] = entries
        parts = zip(np.split(buffer, self._ends[:-1]), self._shapes, strict=True)
        *squares, across, border = (part.reshape(shape) for part, shape in parts)
        try:
            inverses = [_inverse_root(each) for each in squares]
            across = _each_times(inverses, across)
            factor = Factor(self, inverses, across, _inverse_root(border - across.T @ across))
        except np.linalg.LinAlgError:
            return None
        return factor if np.isfinite(factor.log_determinant) else None


class Factor(NamedTuple):
    """A = L L', where L is [[components⁻¹, 0], [across', border⁻¹]]."""

    order: Elimination
    components: list[np.ndarray]
    across: np.ndarray
    border: np.ndarray

    @property
    def log_determinant(self) -> float:
        roots = (*self.components, self.border)
        return -2 * sum(float(np.log(each.diagonal(0, -2, -1)).sum()) for each in roots)

    def whiten(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ times (n, m) columns, whose cross-products are then right' A⁻¹ right."""
        rest = _each_times(self.components, right[self.order.rest])
        return np.vstack([rest, self.border @ (right[self.order.border] - self.across.T @ rest)])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """A⁻¹ times (n, m) columns."""
        white, n_rest, found = self.whiten(right), len(self.across), np.empty(right.shape)
        found[self.order.border] = border = self.border.T @ white[n_rest:]
        found[self.order.rest] = _each_times(self._upper, white[:n_rest] - self.across @ border)
        return found

    def selected_inverse(self) -> np.ndarray:
        """A⁻¹ at the places of A's entries."""
        border, reach = self.border.T @ self.border, _each_times(self._upper, self.across)
        across = -reach @ border
        parts = zip(
            self.components, *(_cut(self.components, x) for x in (reach, across)), strict=True
        )
        squares = [own.mT @ own - one @ other.mT for own, one, other in parts]
        return np.concatenate([x.ravel() for x in (*squares, across, border)])[self.order.place]

    @property
    def _upper(self) -> list[np.ndarray]:
        return [each.mT for each in self.components]


def _inverse_root(squares: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(squares)
    if root.ndim > 2 or not root.size:
        return np.linalg.inv(root)
    from scipy.linalg.lapack import dtrtri

    return dtrtri(root, lower=True)[0]


def _cut(squares: list[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
    """Rows, as (count, size, m) for each stack of (count, size, size) squares."""
    parts, start = [], 0
    for count, size, _ in (each.shape for each in squares):
        parts.append(
            rows[start : (start := start + count * size)].reshape(count, size, rows.shape[1])
        )
    return parts


def _each_times(squares: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    product = np.empty(rows.shape)
    for square, own, result in zip(
        squares, _cut(squares, rows), _cut(squares, product), strict=True
    ):
        np.matmul(square, own, out=result)
    return product


def _partition(row: np.ndarray, column: np.ndarray, term: np.ndarray) -> np.ndarray:
    """Each effect's component, or -1 for the border that makes for least work."""
    n = len(term)
    best, least = np.full(n, -1), float(n) ** 3
    if least <= _CALL:
        return best
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    terms, own, counts = np.unique(term, return_inverse=True, return_counts=True)
    busiest = terms[np.argsort(-np.bincount(own[row]) / counts, kind="stable")]
    for count in range(len(terms)):
        aside = np.isin(term, busiest[:count])
        kept = ~(aside[row] | aside[column])
        links = coo_array((np.ones(kept.sum(), dtype=bool), (row[kept], column[kept])), (n, n))
        label = connected_components(links, directed=False)[1]
        sizes, border = np.bincount(label[~aside]).astype(float), float(aside.sum())
        work = (sizes**2 * (sizes + border)).sum() + n * border**2 + _CALL * len(set(sizes) - {0})
        if work < least:
            best, least = np.where(aside, -1, label), work
    return best
