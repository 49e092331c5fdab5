"""The marginal likelihood as the optimiser takes it: a function of the betas and the spreads."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.basis import Basis
from pymark.engine.likelihood.objective import Batch, Likelihood, Objective, Sums
from pymark.engine.random.laplace import EXACT, Laplace, Mode, Theta

FIRST_SPREAD = 0.5  # on the link scale; zero is always stationary, and so no place to start
_FORWARD, _CENTRAL = 2e-6, 2e-5  # steps for differences of the gradient


def typical_level(likelihood: Likelihood) -> Likelihood:
    """The design without its effects, and with each standard deviation as one more beta, which
    moves no real value. Starts, boundaries and ridges are read off this as off any other."""
    design, basis, k = likelihood.design, likelihood.basis, len(likelihood.design.random)
    units = _units(design)

    def beside(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        whole = np.pad(matrix, ((0, k), (0, k)))
        whole[-k:, -k:] = np.diag(diagonal)
        return whole

    typical = replace(
        design,
        beta_names=design.parameter_names,
        matrix=np.pad(design.matrix, ((0, 0), (0, k))),
        source=np.pad(design.source, ((0, 0), (0, k))),
        random=(),
    )
    extended = Basis(
        to_beta=beside(basis.to_beta, 1 / units),
        from_beta=beside(basis.from_beta, units),
        redundant=np.pad(basis.redundant, ((0, k), (0, 0))),
        lengths=np.append(basis.lengths, units),
        # A spread may take half the step of a predictor, as it moves its levels further.
        reach=beside(basis.reach, np.full(k, 2.0)),
        working=None if basis.working is None else beside(basis.working, np.ones(k)),
    )
    return Likelihood(typical, extended, likelihood.records)


def _units(design: Design) -> np.ndarray:
    """(terms,) the root mean square of what multiplies each one's effects."""
    freq = design.data.histories.freq
    squares = freq @ design.covariates.filled**2 / freq.sum()
    means = [(x.value**2 * squares[x.source])[x.value != 0].mean() for x in design.random]
    return np.sqrt(np.where(np.greater(means, 0), means, 1))


class MarginalObjective(Objective):
    """Some starts of one design with random terms, which are evaluated one after another.

    Attributes:
        conditional: The likelihood given the effects.
        spreads: (terms,) the places of the standard deviations in z, which are its last.
        laplace: None if all terms are per animal, and so are integrated in the kernels.
    """

    def __init__(self, likelihood: Likelihood, starts: int, device: Any) -> None:
        typical, records = typical_level(likelihood), likelihood.records
        self.conditional, self.likelihoods, self.basis = likelihood, [typical], typical.basis
        self.size, self.rank, self.device = records.freq.sum(), self.basis.rank, device
        self.owner, self.theta = np.zeros(starts, dtype=int), Theta(likelihood.design)
        self.spreads = np.arange(likelihood.basis.rank, self.rank)
        self._to_theta, self._reach = self.basis.to_working[None], self.basis.reach[None]
        self._padding = np.zeros((1, self.rank), dtype=bool)
        self.batch = Batch([likelihood.blocks], [starts], records, self.theta.size, device)
        self.laplace: Any = None
        if len(self.theta.effects):
            self.laplace = Laplace(self.batch, self.theta, self.basis.lengths)
        self.batch.compile()
        self._latest: dict[int, tuple[Mode, float]] = {}

    def mode(self, z: np.ndarray, problem: int, tolerance: float | None = None) -> Mode | None:
        """By default it is found the more exactly, the shorter the step from the last."""
        x, stiffness = self.basis.to_working @ z, self.batch.stiffness[problem]
        near, known_at = self._latest.get(problem, (None, None))
        if near is not None and known_at == stiffness and np.array_equal(x, near.x):
            if tolerance is None or near.error <= tolerance:
                return near
        elif tolerance is None:
            step = 1.0 if near is None else np.abs(near.slopes @ (x - near.x)).max()
            tolerance = np.clip(1e-3 * step, EXACT, 1e-4)
        if (found := self.laplace.mode(problem, x, near, tolerance)) is not None:
            self._latest[problem] = found, stiffness
        return found

    def sums(self, z: np.ndarray, which: np.ndarray) -> Sums:
        if self.laplace is None:
            return super().sums(z, which)
        parts = [self._sums(*each) for each in zip(z, which, strict=True)]
        if not parts:
            return Sums(np.zeros(0), z, self.batch.rates[:0], None)
        joined: Any = (
            x[0] if x[0] is None else np.concatenate(x) for x in zip(*parts, strict=True)
        )
        return Sums(*joined)

    def _sums(self, z: np.ndarray, problem: int) -> Sums:
        to_x = self.basis.to_working
        if self.batch.fit_to_data and (mode := self.mode(z, problem)):
            found = {"value": np.array([mode.value]), "gradient": mode.gradient[None] @ to_x}
            return mode.place.sums._replace(**found)
        # A start is brought into range at the typical level.
        sums = self.batch.sums(self.theta.at(to_x @ z)[None], np.array([problem]))
        gradient = sums.gradient[:, self.theta.direct[0]] @ to_x[self.theta.direct[1]]
        value = np.full(1, np.inf) if self.batch.fit_to_data else sums.value
        return sums._replace(value=value, gradient=gradient)

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = False) -> np.ndarray:
        if self.laplace is None:
            return super().hessian(z, which, rough)
        hessians = np.full((len(which), self.rank, self.rank), np.nan)
        for hessian, point, problem in zip(hessians, z, which, strict=True):
            if mode := self.mode(point, problem, None if rough else EXACT):
                hessian[:] = self.rough_hessian(mode) if rough else self._differenced(problem, mode)
        return hessians

    def rough_hessian(self, mode: Mode) -> np.ndarray:
        """Exact but for the log determinant; for a spread, the information of normal data."""
        own, curvature = np.unique(self.theta.spread), mode.held_curvature.copy()
        known = np.bincount(self.theta.spread, (1 - mode.shrinkage) ** 2)[own]
        curvature[own], curvature[:, own] = 0, 0
        curvature[own, own] = 2 * known / (mode.x[own] ** 2 + 1e-300) + self.basis.lengths[own] ** 2
        return self.basis.to_working.T @ curvature @ self.basis.to_working

    def _differenced(self, problem: int, mode: Mode) -> np.ndarray:
        """By forward differences. Their error would hide a flat direction, so the weak ones are
        taken again by central differences."""
        to_x = self.basis.to_working

        def change(steps: np.ndarray) -> np.ndarray:
            found = (self.laplace.mode(problem, mode.x + x, mode, EXACT) for x in steps @ to_x.T)
            return (
                np.array([x.gradient - mode.gradient if x else np.nan * mode.x for x in found])
                @ to_x
            )

        hessian = change(_FORWARD * np.eye(self.rank)) / _FORWARD
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
        weak = np.abs(curvatures) < 0.05 + 1e-4 * curvatures[-1]
        if not (weak.any() and np.isfinite(hessian).all()):
            return (hessian + hessian.T) / 2
        steps, turned = _CENTRAL * axes.T[weak], np.diag(curvatures)
        turned[weak] = (change(steps) - change(-steps)) @ axes / (2 * _CENTRAL)
        turned[:, weak] = turned[weak].T.copy()
        return axes @ (turned + turned.T) @ axes.T / 2

    def theta_slopes(self, mode: Mode) -> np.ndarray:
        """(theta, z) with the effects following."""
        slopes = self.theta.slopes(mode.v, len(mode.x))[:-1]
        slopes[self.theta.effects] += mode.x[self.theta.spread, None] * mode.slopes
        return slopes @ self.basis.to_working

    def total_slopes(self, z: np.ndarray, which: np.ndarray) -> np.ndarray:
        if self.laplace is None:
            return super().total_slopes(z, which)
        modes: list[Any] = [self.mode(*each) for each in zip(z, which, strict=True)]
        totals = self.laplace.hessian.total_slopes
        return np.stack([totals(each.curvature) @ self.theta_slopes(each) for each in modes])
