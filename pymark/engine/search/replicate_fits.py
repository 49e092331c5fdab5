"""Fitting one design to many replicates."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymark.data.histories import Histories, first_rows, row_numbers
from pymark.data.sample import Sample
from pymark.design.design import Design
from pymark.engine.draw import Replicates
from pymark.engine.likelihood.basis import orthonormal_basis
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.likelihood.records import Records, gather_records
from pymark.engine.likelihood.statistics import LOG_PROB
from pymark.engine.reading.covariance import ESTIMATED, Covariance
from pymark.engine.reading.derived import Census, take_census
from pymark.engine.reading.real_values import Linearised
from pymark.engine.search.conclusion import conclude
from pymark.engine.search.moves import Search
from pymark.engine.search.optimise import newton, quasi_newton
from pymark.engine.starts import starting_points
from pymark.errors import PymarkError

PILOT_REPLICATES = 16
_ON_DEVICE_CELLS = 2_000_000


@dataclass(frozen=True)
class Pooled:
    """The distinct records of each of several replicates, one replicate after another."""

    histories: Histories
    record: np.ndarray  # (records,) the record of the design's data with their covariates
    bounds: np.ndarray  # (replicates + 1,) where each replicate's records start

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)

    def sample(self, replicate: Any, design: Design) -> tuple[Sample, np.ndarray]:
        """One replicate's data, and their `traits`."""
        rows = np.arange(*self.bounds[replicate : replicate + 2])
        covariates = design.traits[self.record[rows]]
        return Sample(self.histories.take(rows), design.data.study), covariates

    def records(self, design: Design) -> Records:
        """Each replicate that has any is a study."""
        sizes, sample = self.sizes[self.sizes > 0], Sample(self.histories, design.data.study)
        study = np.repeat(np.arange(len(sizes)), sizes)
        return gather_records(design, sample, self.record, study, len(sizes))


def pool_replicates(design: Design, drawn: Replicates, n_replicates: int) -> Pooled:
    alike = row_numbers(design.traits.T[1:], len(design.traits))
    owner = drawn.replicate * (alike.max() + 1) + alike[drawn.record]
    number = row_numbers([owner * len(owner) + drawn.histories.kinds()], len(owner))
    rows = first_rows(number)
    bounds = np.searchsorted(drawn.replicate[rows], np.arange(n_replicates + 1))
    histories = drawn.histories.take(rows, np.bincount(number, drawn.histories.freq).astype(float))
    return Pooled(histories, drawn.record[rows], bounds)


@dataclass
class BatchSolution:
    """B fits. Those with no data, or with impossible data, have NaN.

    Attributes:
        root: (B, betas, rank) whose outer product is each covariance matrix.
        shifts: (B, betas, rank) as in `Covariance`.
        troubled: By replicate, the covariance of each fit that has a direction it cannot estimate.
        log_prob: (B,) Σ ln Pr(history).
    """

    beta: np.ndarray
    neg2lnl: np.ndarray
    log_prob: np.ndarray
    stationary: np.ndarray
    unbounded: np.ndarray
    root: np.ndarray
    shifts: np.ndarray
    census: Census
    troubled: dict[int, Covariance]

    @classmethod
    def of_nothing(cls, design: Design, n: int, width: int, rank: int) -> Self:
        beta, root = np.full((n, width), np.nan), np.full((n, width, rank), np.nan)
        values, flags = np.full((2, n), np.nan), np.zeros((2, n), dtype=bool)
        census = Census.empty(design, n, width)
        return cls(
            beta, values[0], values[1], flags[0], flags[1], root, np.zeros(root.shape), census, {}
        )

    def variances(self, found: Linearised, shifted: bool) -> tuple[np.ndarray, np.ndarray]:
        """(B, m) variances, and the status of each value. All but the betas are `shifted`."""
        variance = ((found.jacobian @ self.root) ** 2).sum(-1) + (found.noise**2).sum(-1)
        if shifted and self.shifts.any():
            variance += ((found.jacobian @ self.shifts) ** 2).sum(-1)
        status = np.full(variance.shape, ESTIMATED, dtype=object)
        for each, covariance in self.troubled.items():
            status[each] = covariance.status(found.jacobian[each])
        return np.where(status == ESTIMATED, variance, np.nan), status

    def troubles(self) -> dict[int, list[str]]:
        return {each: covariance.troubles for each, covariance in self.troubled.items()}


class BatchSolver:
    """A design, and what a few pilot replicates show of its size and curvature.

    Every replicate starts from the same point with the same guess at its Hessian, so its result
    does not depend on which others it is fitted with.
    """

    def __init__(self, design: Design, start: np.ndarray, pilot: Pooled, device: Any) -> None:
        self.design, self.basis = design, orthonormal_basis(design)
        if self.basis.rank == 0:
            raise PymarkError("The model has nothing to estimate. Free one of its parameters.")
        if not len(pilot.histories):
            raise PymarkError("No animal was encountered. Simulate more, or with higher detection.")
        objective = self._objective(pilot, device)
        cells = objective.batch.pages.cells / len(objective.owner) + self.basis.rank**2
        self.capacity = int(np.clip(_ON_DEVICE_CELLS // cells, 1, 1024))
        self._start, self._guess = self._from_pilot(objective, self.basis.from_beta @ start)

    def _objective(self, pooled: Pooled, device: Any) -> Objective:
        likelihood = Likelihood(self.design, self.basis, pooled.records(self.design), many=True)
        return Objective([likelihood], [1], device)

    def _from_pilot(self, objective: Objective, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A better start and Hessian: the middle of the pilot's estimates, and its curvature."""
        everyone = np.arange(len(objective.owner))
        for start in (z, *starting_points(self.design, self.basis, 4)):
            search = Search(objective, np.tile(start, (len(everyone), 1)))
            if len(usable := everyone[search.points.usable]):
                guess = objective.hessian(search.points.z[usable], usable).mean(0, keepdims=True)
                quasi_newton(objective, search.points, usable, guess, most_steps=25)
                step = np.median(search.points.z[usable], axis=0) - start
                # An optimum far from the start is on a boundary, where no replicate should begin.
                z = start + step * 3 / max(np.abs(self.basis.reach @ step).max(), 3)
                sums = objective.sums(np.tile(z, (len(usable), 1)), usable)
                z = start if (sums.value > 1e15).any() else z
                break
        return z, objective.hessian(np.tile(z, (len(everyone), 1)), everyone).mean(0, keepdims=True)

    def solve(self, pooled: Pooled, device: Any) -> BatchSolution:
        """Fit each replicate. Call it within `computing`."""
        filled, to_beta = np.flatnonzero(pooled.sizes), self.basis.to_beta
        if not len(filled):
            return self._nothing(len(pooled.sizes))
        objective = self._objective(pooled, device)
        search = Search(objective, np.tile(self._start, (len(filled), 1)))
        points, which = search.points, np.flatnonzero(search.points.usable)
        if not len(which):
            return self._nothing(len(pooled.sizes))
        quasi_newton(objective, points, which, self._guess)
        newton(objective, points, which)
        search.retry_from_inside(which)
        optima = conclude(search, which, slopes=True)

        solution, rows = self._nothing(len(pooled.sizes)), filled[which]
        solution.beta[rows], solution.neg2lnl[rows] = points.z[which] @ to_beta.T, 2 * optima.value
        solution.log_prob[rows] = optima.totals[..., LOG_PROB].sum(axis=1)
        solution.stationary[rows], solution.unbounded[rows] = (
            points.stationary[which],
            optima.unbounded,
        )
        solution.root[rows] = to_beta @ optima.root
        if optima.shifts is not None:
            solution.shifts[rows, :, : optima.shifts.shape[-1]] = to_beta @ optima.shifts
        solution.root[~solution.stationary] = np.nan
        for place in range(len(rows)) if self.basis.redundant.size else optima.troubled:
            solution.troubled[int(rows[place])] = optima.covariance(place, self.basis)
        census = take_census(objective, which, optima.totals, optima.slopes)
        for whole, part in zip(solution.census, census, strict=True):
            whole[rows] = part
        return solution

    def _nothing(self, n: int) -> BatchSolution:
        return BatchSolution.of_nothing(self.design, n, *self.basis.to_beta.shape)
