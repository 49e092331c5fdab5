"""The Hessian of -ln L by theta where it can be other than zero, and the slope of a trace of it.

Betas and effects meet within a block. A group term F of the totals T adds J' F'' J, where J is the
slope of T, and so all that touches one group meets too.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.engine.likelihood.derivatives import OfGroups
from pymark.engine.likelihood.entries import distinct_columns
from pymark.engine.likelihood.objective import Batch, Sums, upper_triangle
from pymark.engine.likelihood.pages import Sheet
from pymark.engine.likelihood.statistics import OF_GROUP
from pymark.engine.random.kernels import group_trace_slope, trace_slope
from pymark.engine.runtime.kernels import Request, run_in_blocks

_PANEL = 4  # rows of a trace in one call; each costs three tangents
_GROUPS = 64  # in one call


class Place(NamedTuple):
    """One problem of a batch at one theta, with the arguments that `Pages` takes there."""

    which: np.ndarray
    theta: np.ndarray
    rates: np.ndarray
    sums: Sums

    @classmethod
    def at(cls, batch: Batch, problem: int, theta: np.ndarray) -> "Place":
        which = np.array([problem])
        sums = batch.sums(theta[None], which)
        return cls(which, batch.placed(theta[None], which).copy(), batch.rates.copy(), sums)


class Curvature(NamedTuple):
    entries: np.ndarray  # at the `row` and `column` of a `SparseHessian`
    slopes: np.ndarray  # (groups, populations, k, columns of the group) J


class SparseHessian:
    """Its rows and columns are those of theta and the constant.

    Attributes:
        row, column: Of each entry, in both halves and sorted by row.
    """

    def __init__(self, batch: Batch, size: int) -> None:
        self._batch, self._size = batch, size
        columns, group = batch.pages.columns % size, batch.pages.group
        first, self._kind = distinct_columns(columns)
        keys, place = np.unique(group * size + columns, return_inverse=True)
        owner, column = np.divmod(keys, size)
        rank = np.arange(len(keys)) - np.searchsorted(owner, owner)
        self._in_group = rank[place.reshape(columns.shape)]
        self._of_group = np.full((batch.rates.shape[1], rank.max() + 1), size - 1)
        self._of_group[owner, rank] = column

        sets = [columns[:, first].T, self._of_group[:, : None if batch.term else 0]]
        limits.LINKED_EFFECTS.check(sum(each.size * each.shape[1] for each in sets))
        pairs = [each[:, :, None] * size + each[:, None] for each in sets]
        keys = np.unique(np.concatenate([np.arange(size) * (size + 1), *map(np.ravel, pairs)]))
        self.row, self.column = np.divmod(keys, size)
        self._of_blocks, self._of_groups = (np.searchsorted(keys, each) for each in pairs)
        self._mirror = np.searchsorted(keys, self.column * size + self.row)
        self._starts = np.searchsorted(self.row, np.arange(size + 1))

    def compile(self, is_effect: np.ndarray) -> None:
        """Make ready all that `trace_slope` needs, for the (size,) columns that are effects."""
        pages, self._is_effect = self._batch.pages, is_effect
        theta, rates = pages.request(trace_slope).arguments[:2]
        panels = (np.zeros((_PANEL, *each.shape)) for each in (theta, rates))
        (self._kernel,) = pages.compile(True, pages.request(trace_slope, np.int32(0), *panels))

    def times(self, entries: np.ndarray, right: np.ndarray) -> np.ndarray:
        from scipy.sparse import csr_array

        return csr_array((entries, self.column, self._starts), (self._size,) * 2) @ right

    def at(self, place: Place) -> Curvature:
        batch, pages = self._batch, self._batch.pages
        shape = (*batch.by_population(place.sums.totals).shape[1:], self._of_group.shape[1])
        upper, slopes = np.zeros(len(self.row)), np.zeros((shape[0], shape[3], shape[1] * shape[2]))
        results = pages.curvatures(pages.sheets(place.which), place.theta, place.rates)
        for sheet, live, moved, bent in results:
            block, (row, column) = sheet.block[live], upper_triangle(len(bent))
            slots = self._of_blocks[self._kind[block], row[:, None], column[:, None]]
            np.add.at(upper, slots.ravel(), bent[row, column].ravel())
            if slopes.size:
                np.add.at(
                    slopes, (pages.group[block], self._in_group[: len(bent), block]), moved.mT
                )
        entries = upper + upper[self._mirror] * (self.row != self.column)
        slopes = slopes.mT.reshape(shape)
        if (bends := place.sums.bends) is not None:
            squares = _joined(slopes).mT @ _joined(bends[0] @ slopes)
            np.add.at(entries, self._of_groups.ravel(), squares.ravel())
        return Curvature(entries, slopes)

    def total_slopes(self, curvature: Curvature) -> np.ndarray:
        """(groups, populations, k, theta) J in full."""
        slopes = np.zeros((*curvature.slopes.shape[:-1], self._size))
        np.put_along_axis(slopes, self._of_group[:, None, None], curvature.slopes, axis=-1)
        return slopes[..., :-1]

    def trace_slope(self, place: Place, curvature: Curvature, weights: np.ndarray) -> np.ndarray:
        """The gradient of the sum of the entries times some weights, which are symmetric, and
        zero but between effects."""
        batch, pages, slopes = self._batch, self._batch.pages, curvature.slopes
        pulls = np.zeros((len(slopes), slopes.shape[-1], place.rates.shape[-1]))
        if (bends := place.sums.bends) is not None:
            weighted = slopes @ weights[self._of_groups][:, None]
            pulls[..., OF_GROUP] = 2 * _joined(bends[0] @ weighted).mT

        gradient, traces = np.zeros(self._size), np.zeros(_joined(slopes).shape[:2])
        sheets = [(*each, self._panels(*each)) for each in pages.sheets(place.which)]
        call = partial(self._call, place, weights, pulls)
        results = pages.results(
            [partial(call, *each, x) for *each, panels in sheets for x in panels]
        )
        for sheet, live, panels in sheets:
            for trace, slope in (next(results) for _ in panels):
                columns = sheet.columns[:, live]
                np.add.at(gradient, columns.ravel(), slope[: len(columns), live].ravel())
                np.add.at(traces, pages.group[sheet.block[live]], trace[:, live].T)
        if bends is None or batch.term is None:
            return gradient

        # Both the rates, F', and F'' itself move with the totals.
        totals = batch.by_population(place.sums.totals)[0]
        arguments = (totals, batch.counts[place.which[0]], weighted @ slopes.mT)
        static = OfGroups(batch.term, pages.signature.lasting_name)
        request = Request(group_trace_slope, static, tuple(np.concatenate(x) for x in arguments))
        by_total = traces.reshape(totals.shape)[..., None, :] @ bends[0]
        by_total -= run_in_blocks(request, _GROUPS, pages.device).reshape(by_total.shape)
        np.add.at(gradient, self._of_group, (by_total @ slopes).sum(axis=(1, 2)))
        return gradient

    def _panels(self, sheet: Sheet, live: np.ndarray) -> range:
        rows = np.flatnonzero(self._is_effect[sheet.columns[:, live]].any(axis=1))
        return range(rows[0], rows[-1] + 1, _PANEL) if len(rows) else range(0)

    def _call(
        self,
        place: Place,
        weights: np.ndarray,
        pulls: np.ndarray,
        sheet: Sheet,
        live: np.ndarray,
        first: int,
    ) -> Any:
        pages, block, need = self._batch.pages, sheet.block[live], len(sheet.columns)
        theta, rates = pages.arguments(sheet, place.theta, place.rates)
        rows = slice(first, min(first + _PANEL, need))
        weight, pull = (np.zeros((_PANEL, *each.shape)) for each in (theta, rates))
        squares = weights[self._of_blocks[self._kind[block], rows, :need]].transpose(1, 2, 0)
        weight[: len(squares), :need, live] = squares
        pull[: len(squares), :, live] = pulls[pages.group[block], self._in_group[rows, block]].mT
        return self._kernel(theta, rates, np.int32(first), weight, pull, sheet.page)


def _joined(array: np.ndarray) -> np.ndarray:
    """(groups, populations × k, m) from (groups, populations, k, m)."""
    groups, populations, k, m = array.shape
    return array.reshape(groups, populations * k, m)
