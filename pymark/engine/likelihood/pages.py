"""Blocks on a device, page by page, and what the kernels say of each of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from pymark.engine.likelihood import derivatives
from pymark.engine.likelihood.blocks import SMALL, SMALL_PAGE, Blocks
from pymark.engine.likelihood.derivatives import PANEL
from pymark.engine.likelihood.entries import CONSTANT
from pymark.engine.likelihood.statistics import Page
from pymark.engine.runtime.devices import in_turn, put
from pymark.engine.runtime.kernels import Request, bucket, compile_kernels

# Cells on a page: a processor wants its cache filled, and an accelerator far more.
_LARGE_PAGE, _ACCELERATOR_PAGE = 32_000, 1_000_000
_LAYERS = 8  # entries for each coefficient in a kernel that all small models share
_MANY_LAYERS = 16  # beyond which it is cheaper to have one for each of a block's betas
_OF_ALL_BLOCKS = ("source", "intervals")


class Sheet(NamedTuple):
    """A page on the device. Starts of one large problem have a sheet each, and share the page."""

    page: Page
    block: np.ndarray  # (P,) the first `filled` are real, and the rest copies
    problem: np.ndarray  # (P,)
    filled: int
    columns: np.ndarray  # (L, P), no longer than these blocks need


class Pages:
    """B problems: for each set of blocks in turn, `copies` of each of its studies.

    `theta` is (B, columns + 1) and ends in the constant; `rates` is (B, groups, statistics). Pages
    that will be read only once or twice need not be `resident` on the device.
    """

    def __init__(
        self,
        parts: list[Blocks],
        copies: list[int],
        n_studies: int,
        device: Any,
        resident: bool = True,
    ) -> None:
        self.signature, self.device = parts[0].signature, device
        self.watch: Callable[[], None] = lambda: None  # called between kernels; it may raise
        self._page, self.columns, self.group = _joined(parts)
        self.needs = (self.columns != CONSTANT).sum(axis=0)
        self.cells = parts[0].cost * float(np.dot([len(each) for each in parts], copies))
        self._choose_shapes(parts[0].cost, parts[0].usual)
        self._resident = resident
        self._held: dict[bytes, Page] = {}

        runs, n_blocks, self.n_problems = [], 0, 0
        for part, times in zip(parts, copies, strict=True):
            block = np.arange(len(part))
            if len(part) > self.size and n_studies == 1 and resident:
                # Pages of like needs waste no seeds, and any few of them are a fair sample.
                wide = part.page.weights.shape[1] > 1
                block = np.random.default_rng(0).permutation(block) if wide else block
                block = block[np.argsort(self.needs[n_blocks + block] // PANEL, kind="stable")]
            for _ in range(times):
                runs.append(np.stack([n_blocks + block, self.n_problems + part.study[block]]))
                self.n_problems += n_studies
            n_blocks += len(part)
        large = [each for each in runs if each.shape[1] > 4 * self.size]
        small = [each for each in runs if each.shape[1] <= 4 * self.size]
        runs = large + ([np.hstack(small)] if small else [])
        self._sheets = [sheet for run in runs for sheet in self._bind(run[0], run[1], self._held)]
        self._narrowed = np.ones(self.n_problems, dtype=bool), self._sheets

    def _choose_shapes(self, cost: float, usual: float) -> None:
        """Small jobs take shapes that the data set, to share kernels; large ones take their own."""
        (layers, _, _), (_, b, _) = self._page.position.shape, self._page.weights.shape
        length, cells = len(self.columns), float(_LARGE_PAGE)
        if small := self.cells <= SMALL and usual < np.inf:
            cells = min(usual, cells)
        elif self.device.platform != "cpu":
            cells = min(max(self.cells, cells), _ACCELERATOR_PAGE)
        if small or b > 1:
            layers, length = max(layers, _LAYERS), max(length, len(self._page.role) + 2 * PANEL)
        self.size = bucket(cells / cost * 2 / 3, least=8 if b > 1 else 1)
        self._long = self.size * cost > 2 * SMALL_PAGE
        self._layers, self._length = bucket(layers), bucket(length)
        self._dense = _MANY_LAYERS < layers >= len(self.columns) / 4 and len(self._page.role) > 1

    def _bind(self, block: np.ndarray, problem: np.ndarray, held: dict[bytes, Page]) -> list[Sheet]:
        sheets = []
        for start in range(0, len(block), self.size):
            places = np.minimum(start + np.arange(self.size), len(block) - 1)
            own = block[places]
            if (key := own.tobytes()) not in held:
                page = _cut(self._page, own, self._layers)
                page = _by_beta(page, len(self.columns)) if self._dense else page
                held[key] = put(page, self.device) if self._resident else page
            columns = self.columns[: self.needs[own].max() + 1, own]
            filled = min(self.size, len(block) - start)
            sheets.append(Sheet(held[key], own, problem[places], filled, columns))
        return sheets

    def sheets(self, which: np.ndarray) -> list[tuple[Sheet, np.ndarray]]:
        """The sheets of some problems, each with the places of their blocks on it. When a few
        stragglers hold up many sheets, they are moved onto sheets of their own."""
        wanted = np.zeros(self.n_problems, dtype=bool)
        wanted[which] = True
        covered, sheets = self._narrowed
        sheets = sheets if covered[which].all() else self._sheets
        found = [(each, np.flatnonzero(wanted[each.problem[: each.filled]])) for each in sheets]
        found = [(sheet, live) for sheet, live in found if len(live)]
        if len(found) > 2 * -(-sum(len(live) for _, live in found) // self.size):
            block = np.concatenate([sheet.block[live] for sheet, live in found])
            problem = np.concatenate([sheet.problem[live] for sheet, live in found])
            self._narrowed = wanted, self._bind(block, problem, {})
            return [(sheet, np.arange(sheet.filled)) for sheet in self._narrowed[1]]
        return found

    def request(self, kernel: Callable[..., Any], *more: Any) -> Request:
        """For a kernel of theta, the rates, any more arguments, and a page."""
        theta, rates = (np.zeros((n, self.size)) for n in (self._length, len(self._page.weights)))
        return Request(kernel, self.signature, (theta, rates, *more, self._sheets[0].page))

    def compile(self, second_order: bool = True, *more: Request) -> list[Any]:
        """Make ready the kernels, the slowest first, and give those of any more requests."""
        requests = [self.request(derivatives.curvature, np.int32(0))] * second_order
        requests += [self.request(derivatives.slope)]
        kernels = compile_kernels([*requests, *more], self.device)
        self._curvature, self._slope = kernels[0], kernels[second_order]
        return kernels[len(requests) :]

    def arguments(self, sheet: Sheet, theta: np.ndarray, rates: np.ndarray) -> list[np.ndarray]:
        local = np.zeros((self._length, self.size))
        local[: len(sheet.columns)] = theta[sheet.problem, sheet.columns]
        return [local, np.ascontiguousarray(rates[sheet.problem, self.group[sheet.block]].T)]

    def slopes(
        self, sheets: list[tuple[Sheet, np.ndarray]], theta: np.ndarray, rates: np.ndarray
    ) -> Iterator[tuple[Sheet, np.ndarray, np.ndarray, np.ndarray]]:
        """For each sheet and its n live blocks: (statistics, n) totals and (L, n) gradients."""
        calls = [partial(self._slope, *self.arguments(x, theta, rates), x.page) for x, _ in sheets]
        for (sheet, live), (totals, gradient) in zip(sheets, self.results(calls), strict=True):
            yield sheet, live, totals[:, live], gradient[: len(sheet.columns), live]

    def curvatures(
        self, sheets: list[tuple[Sheet, np.ndarray]], theta: np.ndarray, rates: np.ndarray
    ) -> Iterator[tuple[Sheet, np.ndarray, np.ndarray, np.ndarray]]:
        """Likewise the (L, group statistics, n) slopes of the totals, and the (L, L, n) Hessians,
        which are filled on and above the diagonal."""
        needs = [max(int(self.needs[sheet.block[live]].max()), 1) for sheet, live in sheets]
        results = self.results(
            [
                partial(self._curvature, *arguments, np.int32(first), sheet.page)
                for (sheet, _), need in zip(sheets, needs, strict=True)
                for arguments in [self.arguments(sheet, theta, rates)]
                for first in range(0, need, PANEL)
            ]
        )
        for (sheet, live), need in zip(sheets, needs, strict=True):
            moved, bent = zip(*(next(results) for _ in range(0, need, PANEL)), strict=True)
            hessians = np.concatenate([each[:need, :, live] for each in bent], axis=1)
            yield sheet, live, np.concatenate(moved)[:need, :, live], hessians[:, :need]

    def results(self, calls: Sequence[Callable[[], Any]]) -> Iterator[list[np.ndarray]]:
        for result in in_turn(calls, self._long):
            self.watch()
            yield result


def _joined(parts: list[Blocks]) -> tuple[Page, np.ndarray, np.ndarray]:
    """One long page, with its columns and groups."""
    if len(parts) == 1:
        return parts[0].page, parts[0].columns, parts[0].group
    shared = {name: getattr(parts[0].page, name) for name in _OF_ALL_BLOCKS}
    pages = [each.page._replace(**dict.fromkeys(shared)) for each in parts]
    return (
        jax.tree.map(lambda *arrays: _side_by_side(arrays, 0), *pages)._replace(**shared),
        _side_by_side([each.columns for each in parts], CONSTANT),
        np.concatenate([each.group for each in parts]),
    )


def _side_by_side(arrays: Any, fill: int) -> np.ndarray:
    """Arrays joined on their last axis, with the first made as long as the longest."""
    ends = np.cumsum([each.shape[-1] for each in arrays])
    shape = (max(map(len, arrays)), *arrays[0].shape[1:-1], ends[-1])
    joined = np.full(shape, fill, dtype=arrays[0].dtype)
    for each, end in zip(arrays, ends, strict=True):
        joined[: len(each), ..., end - each.shape[-1] : end] = each
    return joined


def _cut(page: Page, blocks: np.ndarray, layers: int) -> Page:
    shared = {name: getattr(page, name) for name in _OF_ALL_BLOCKS}
    cut = jax.tree.map(lambda x: x.take(blocks, axis=-1), page._replace(**dict.fromkeys(shared)))
    spare = (layers - len(cut.value), *cut.value.shape[1:])
    position, value = (np.concatenate([x, np.zeros(spare, x.dtype)]) for x in cut[:2])
    return cut._replace(position=position, value=value, layers=np.int32(len(page.value)), **shared)


def _by_beta(page: Page, n_betas: int) -> Page:
    """The same page with a layer for each beta, so that no kernel has to search the layers."""
    value = np.zeros((bucket(n_betas), *page.value.shape[1:]))
    np.add.at(value, (page.position, *np.indices(value.shape[1:], sparse=True)), page.value)
    position = np.indices((len(value), 1, value.shape[2]), dtype=np.int32)[0]
    return page._replace(position=position, value=value, layers=np.int32(n_betas))
