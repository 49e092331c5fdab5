"""-ln L of any number of problems at once: starts, the models of a set, or replicates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymark.data.sample import Sample
from pymark.design.design import Design
from pymark.engine.likelihood.basis import Basis, orthonormal_basis
from pymark.engine.likelihood.blocks import Blocks, pack
from pymark.engine.likelihood.derivatives import OfGroups, group_slopes
from pymark.engine.likelihood.pages import Pages, Sheet
from pymark.engine.likelihood.records import Records, gather_records
from pymark.engine.likelihood.statistics import LOG_PROB, OF_GROUP, STRAYING
from pymark.engine.runtime.kernels import Request, bucket

FIRST_STIFFNESS = 1e3
_SAMPLED_PAGES = 6  # at least this many give a rough Hessian


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A design and the records that it is to be evaluated on.

    Attributes:
        many: It is one of many like it, which together make a large job.
    """

    design: Design
    basis: Basis
    records: Records
    many: bool = False

    @classmethod
    def of(cls, design: Design, records: Records | None = None) -> "Likelihood":
        return cls(design, orthonormal_basis(design), records or gather_records(design))

    @cached_property
    def blocks(self) -> Blocks:
        return pack(self.design, self.records, self.basis.working, many=self.many)


class Sums(NamedTuple):
    """For n problems: -ln L, and the parts that it is made of."""

    value: np.ndarray  # (n,)
    gradient: np.ndarray  # (n, theta)
    totals: np.ndarray  # (n, groups, statistics)
    bends: np.ndarray | None  # (n, groups, populations, k, k) of the group term, by its totals


class Batch:
    """-ln L as a function of theta, less any constant. `which` says whose the rows of theta are.

    Attributes:
        stiffness: (B,) values outside their range are charged this times their squared excess.
        fit_to_data: 1; or 0, to leave that charge alone.
        counts: (B, groups, populations, counts) for the group term.
    """

    def __init__(
        self,
        parts: list[Blocks],
        copies: list[int],
        records: Records,
        n_theta: int,
        device: Any,
        resident: bool = True,
    ) -> None:
        self.pages = Pages(parts, copies, len(records.counts), device, resident)
        self.counts = np.tile(records.counts, (sum(copies), 1, 1, 1))
        self.stiffness, self.fit_to_data = np.full(len(self.counts), FIRST_STIFFNESS), 1.0
        self._theta = np.ones((len(self.counts), n_theta + 1))
        self.rates = np.zeros((*self.counts.shape[:2], len(records.weights)))
        term = records.model.group_term
        self.term = term if term is not None and term.in_likelihood else None

    def compile(self, second_order: bool = True) -> "Batch":
        more = []
        if self.term is not None:
            *_, n_populations, n_counts = self.counts.shape
            size = bucket(min(self.counts[..., 0].size, 1024), least=64)
            shapes = (self.rates.shape[-1] - OF_GROUP.start) // n_populations, n_counts
            static = OfGroups(self.term, self.pages.signature.lasting_name)
            more = [Request(group_slopes, static, tuple(np.zeros((size, n)) for n in shapes))]
            self._group_size = size
        self._of_groups = self.pages.compile(second_order, *more)
        return self

    def by_population(self, totals: np.ndarray) -> np.ndarray:
        """(n, groups, populations, k) from (n, groups, statistics)."""
        n_populations = self.counts.shape[2]
        own = totals[:, :, OF_GROUP]
        return own.reshape(*own.shape[:2], n_populations, own.shape[2] // max(n_populations, 1))

    def placed(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Every problem's theta and the constant, with those of `which` and their rates set."""
        self._theta[which, :-1] = theta
        self.rates[which, :, LOG_PROB] = -self.fit_to_data
        self.rates[which, :, STRAYING] = self.stiffness[which, None]
        return self._theta

    def sums(self, theta: np.ndarray, which: np.ndarray) -> Sums:
        totals, gradient = self._pass(theta, which)
        rates = self.rates[which, :, : OF_GROUP.start]
        value = (totals[..., : OF_GROUP.start] * rates).sum(axis=(1, 2))
        if self.term is None:
            return Sums(value, gradient, totals, None)
        # The group term gives its totals their rates, and so the gradient takes a second pass.
        term, first, second = self._group_slopes(self.by_population(totals), self.counts[which])
        self.rates[which, :, OF_GROUP] = first.reshape(*first.shape[:2], -1)
        return Sums(value + term.sum(axis=(1, 2)), self._pass(theta, which)[1], totals, second)

    def _group_slopes(self, totals: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
        leading, size = totals.shape[:3], self._group_size
        totals, counts = (each.reshape(-1, each.shape[-1]) for each in (totals, counts))
        rows = np.arange(-(-len(totals) // size) * size).clip(max=len(totals) - 1).reshape(-1, size)
        results = [self._of_groups[0](totals[each], counts[each]) for each in rows]
        joined = (np.concatenate(each)[: len(totals)] for each in zip(*results, strict=True))
        return [-self.fit_to_data * each.reshape(*leading, *each.shape[1:]) for each in joined]

    def _pass(self, theta: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pages, (_, n_groups, n_statistics) = self.pages, self.rates.shape
        totals = _Sum(len(which), n_groups, n_statistics)
        gradients, place = _Sum(len(which), theta.shape[1] + 1), self._places(which)
        statistic = np.arange(n_statistics)[:, None]
        results = pages.slopes(pages.sheets(which), self.placed(theta, which), self.rates)
        for sheet, live, total, gradient in results:
            own = place[sheet.problem[live]]
            totals.add(total, own, pages.group[sheet.block[live]], statistic)
            gradients.add(gradient, own, sheet.columns[:, live])
        return totals.done(), gradients.done()[:, :-1]

    def _places(self, which: np.ndarray) -> np.ndarray:
        place = np.zeros(len(self.rates), dtype=int)
        place[which] = np.arange(len(which))
        return place

    def second_order(
        self, theta: np.ndarray, which: np.ndarray, slopes: bool = False, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The (n, theta, theta) Hessians; and, if asked for, the (n, groups, populations, k,
        theta) slopes of the totals. A `rough` Hessian may come from a sample of the pages."""
        bends = None if self.term is None else self.sums(theta, which).bends
        n, size, place = len(which), theta.shape[1] + 1, self._places(which)
        sheets = everything = self.pages.sheets(which)
        if rough and bends is None and n == 1:
            sheets = sheets[:: max(len(sheets) // _SAMPLED_PAGES, 1)]
        hessians, n_totals = _Sum(n, size, size), self.rates.shape[2] - OF_GROUP.start
        totals = _Sum(n, self.rates.shape[1], n_totals * (slopes or bends is not None), size)
        results = self.pages.curvatures(sheets, self.placed(theta, which), self.rates)
        for sheet, live, moved, bent in results:
            own, columns = place[sheet.problem[live]], sheet.columns[: len(bent), live]
            row, column = upper_triangle(len(bent))
            hessians.add(bent[row, column], own, columns[row], columns[column])
            if totals.shape[2]:
                group = self.pages.group[sheet.block[live]]
                totals.add(moved, own, group, np.arange(n_totals)[:, None], columns[:, None])
        upper = hessians.done()[:, :-1, :-1] * (len(everything) / max(len(sheets), 1))
        hessian = upper + upper.mT * (1 - np.eye(size - 1))
        if not (slopes or bends is not None):
            return hessian, None
        shape = self.by_population(self.rates[which]).shape
        moved = totals.done()[..., :-1].reshape(*shape, size - 1)
        if bends is not None:
            flat = (n, np.prod(shape[1:]), size - 1)
            hessian += moved.reshape(flat).mT @ (bends @ moved).reshape(flat)
        return hessian, moved

    def by_block(
        self, theta: np.ndarray, which: np.ndarray
    ) -> Iterator[tuple[Sheet, np.ndarray, np.ndarray, np.ndarray]]:
        """What `Pages.slopes` gives, at the rates that are set."""
        return self.pages.slopes(self.pages.sheets(which), self.placed(theta, which), self.rates)


_TRIANGLES: dict[int, tuple[np.ndarray, np.ndarray]] = {}


def upper_triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    found = _TRIANGLES.get(size) or np.triu_indices(size)
    return _TRIANGLES.setdefault(size, found) if size <= 64 else found


class _Sum:
    """An array that values are added into, at places that may repeat. -1 is an axis's last."""

    def __init__(self, *shape: int) -> None:
        self.shape, self._total = shape, np.zeros(np.prod(shape))

    def add(self, values: np.ndarray, *places: np.ndarray) -> None:
        flat = places[0]
        for place, size in zip(places[1:], self.shape[1:], strict=True):
            flat = flat * size + np.where(place < 0, size - 1, place)
        np.add.at(self._total, flat.ravel(), values.ravel())

    def done(self) -> np.ndarray:
        return self._total.reshape(self.shape)


class Objective:
    """A `Batch` as the optimiser takes it: in z, the coordinates of each design's `Basis`.

    The likelihoods share their records and their form. Their z are padded to one length, with
    directions that have unit curvature and no slope.

    Attributes:
        owner: (B,) the likelihood of each problem.
        size: The amount of data in a problem.
    """

    def __init__(self, likelihoods: list[Likelihood], copies: list[int], device: Any) -> None:
        records, bases = likelihoods[0].records, [each.basis for each in likelihoods]
        self.likelihoods, self.size = likelihoods, records.freq.sum() / len(records.counts)
        self.owner = np.repeat(np.arange(len(copies)), np.multiply(copies, len(records.counts)))
        self._to_theta = _stacked([each.to_working for each in bases])
        self._reach = _stacked([each.reach for each in bases])
        n_theta, self.rank = self._to_theta.shape[1:]
        self._padding = np.arange(self.rank) >= np.array([[each.rank] for each in bases])
        parts = [each.blocks for each in likelihoods]
        self.device, self.batch = device, Batch(parts, copies, records, n_theta, device).compile()

    def likelihood_of(self, problem: int) -> Likelihood:
        """The likelihood of one problem alone."""
        likelihood = self.likelihoods[self.owner[problem]]
        records = likelihood.records
        if len(records.counts) == 1:
            return likelihood
        rows = np.flatnonzero((records.study == problem) & (records.freq > 0))
        sample = Sample(records.sample.histories.take(rows), records.sample.study)
        own = gather_records(likelihood.design, sample, records.animal[rows])
        return Likelihood(likelihood.design, likelihood.basis, own)

    def _own(self, matrices: np.ndarray, which: np.ndarray) -> np.ndarray:
        return matrices[0] if len(matrices) == 1 else matrices[self.owner[which]]

    def _times(self, rows: np.ndarray, matrices: np.ndarray, which: np.ndarray) -> np.ndarray:
        own = self._own(matrices, which)
        return rows @ own if own.ndim == 2 else (rows[:, None] @ own)[:, 0]

    def predictors(self, z: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self._times(z, self._reach.mT, which)

    def sums(self, z: np.ndarray, which: np.ndarray) -> Sums:
        sums = self.batch.sums(self._times(z, self._to_theta.mT, which), which)
        return sums._replace(gradient=self._times(sums.gradient, self._to_theta, which))

    def value_and_gradient(self, z: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.sums(z, which)[:2]

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = False) -> np.ndarray:
        theta, own = self._times(z, self._to_theta.mT, which), self._own(self._to_theta, which)
        hessian = own.mT @ self.batch.second_order(theta, which, rough=rough)[0] @ own
        if len(self._padding) > 1:
            np.einsum("bii->bi", hessian)[...] += self._padding[self.owner[which]]
        return hessian

    def total_slopes(self, z: np.ndarray, which: np.ndarray) -> np.ndarray:
        """(n, groups, populations, k, z) of the group term's totals."""
        theta, own = self._times(z, self._to_theta.mT, which), self._own(self._to_theta, which)
        slopes: Any = self.batch.second_order(theta, which, slopes=True)[1]
        return slopes @ (own if own.ndim == 2 else own[:, None, None])


def _stacked(matrices: list[np.ndarray]) -> np.ndarray:
    if len(matrices) == 1:
        return matrices[0][None]
    stack = np.zeros((len(matrices), *np.max([each.shape for each in matrices], axis=0)))
    for place, each in zip(stack, matrices, strict=True):
        place[: each.shape[0], : each.shape[1]] = each
    return stack
