"""Minimising many independent problems in step: replicates of a study, or one problem's starts.

BFGS gets close cheaply; Newton's method on the exact Hessian finishes. Every loop is bounded, and
no problem's path depends on the others in its batch.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymark.engine.reading.diagnose import flat_curvature

_LONGEST_STEP = 2.0  # on the link scale, so that no step leaps to where gradients vanish
_WEAK = 0.05  # a curvature that may be that of a ridge or a boundary
_CORRECTIONS = 3
_CONVERGED = 1e-9  # the gain in ln L that another step promises
_HALVINGS = 30
_QUASI_NEWTON_STEPS = 400
_NEWTON_STEPS = 120


class Objective(Protocol):
    """B problems in K variables. `which` says whose points the rows of z are."""

    size: float  # the amount of data in a problem

    def predictors(self, z: np.ndarray, which: np.ndarray) -> np.ndarray:
        """(n, rows) the linear predictors of ordinary animals."""

    def value_and_gradient(
        self, z: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = False) -> np.ndarray:
        """A `rough` one may be any cheap guess."""


@dataclass
class Points:
    """Where each problem stands. The minimisers update it in place.

    Attributes:
        hessian, least_curvature: Where Newton's method ended; NaN before it has run.
        stationary: The gradient vanishes there, and it is no saddle.
    """

    z: np.ndarray  # (B, K)
    value: np.ndarray  # (B,)
    gradient: np.ndarray  # (B, K)
    hessian: np.ndarray  # (B, K, K)
    least_curvature: np.ndarray  # (B,)
    stationary: np.ndarray  # (B,)

    @classmethod
    def at(cls, objective: Objective, z: np.ndarray) -> "Points":
        n, size = z.shape
        value, gradient = objective.value_and_gradient(z, np.arange(n))
        unknown = np.full((n, size, size), np.nan), np.full(n, np.nan), np.zeros(n, dtype=bool)
        return cls(z.copy(), value, gradient, *unknown)

    @property
    def usable(self) -> np.ndarray:
        """(B,) the data are possible at this point."""
        return (np.abs(self.value) < 1e15) & np.isfinite(self.gradient).all(axis=1)

    @property
    def lowest(self) -> float:
        return float(self.value[self.usable].min(initial=np.inf))

    def move(self, objective: Objective, which: np.ndarray, z: np.ndarray) -> None:
        if len(which):
            self.value[which], self.gradient[which] = objective.value_and_gradient(z, which)
            self.z[which], self.stationary[which] = z, False

    @contextlib.contextmanager
    def trial(
        self, objective: Objective, which: np.ndarray, z: np.ndarray, margin: float = 1e-7
    ) -> Iterator[np.ndarray]:
        """Move some problems, and put back those that end no better. Gives their old values."""
        before = Points(*(field[which] for field in vars(self).values()))
        try:
            self.move(objective, which, z)
            yield before.value
        finally:
            worse = ~(self.usable[which] & (self.value[which] <= before.value - margin))
            for field, old in zip(vars(self).values(), vars(before).values(), strict=True):
                field[which[worse]] = old[worse]


class Tethered:
    """An objective with a spring from each problem's predictors to where they started."""

    def __init__(self, free: Objective, anchors: np.ndarray, spring: float) -> None:
        self.free, self.anchors, self.spring = free, anchors, spring
        self.size, self.predictors = free.size, free.predictors

    def value_and_gradient(self, z: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (value, gradient), away = self.free.value_and_gradient(z, which), z - self.anchors[which]
        return value + self.spring * (away**2).sum(axis=1) / 2, gradient + self.spring * away

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = False) -> np.ndarray:
        return self.free.hessian(z, which, rough) + self.spring * np.eye(z.shape[1])


def quasi_newton(
    objective: Objective,
    points: Points,
    which: np.ndarray,
    guesses: np.ndarray | None = None,
    guess: np.ndarray | None = None,
    most_steps: int | None = None,
    least_gain: float = _CONVERGED / 100,
) -> None:
    """BFGS, until it converges or starts to drift. Each problem starts from its `guess` among
    some (K, K) guesses at the Hessian, by default the first."""
    usable = points.usable[which]
    active = which[usable]
    flat, size = flat_curvature(objective.size), points.z.shape[1]
    if guesses is None:  # so that the first step moves the predictors by about a half
        steepness = np.linalg.norm(points.gradient[active], axis=1) / np.sqrt(size)
        inverse = np.eye(size) / (2 * steepness + flat)[:, None, None]
    else:
        curvatures, axes = np.linalg.eigh(np.nan_to_num(guesses))
        floor = 1e-4 * np.abs(curvatures).max(axis=1, keepdims=True) + flat
        inverse = (axes / np.maximum(np.abs(curvatures), floor)[:, None]) @ axes.mT
        inverse = inverse[0 * active if guess is None else guess[usable]]
    for _ in range(most_steps or _QUASI_NEWTON_STEPS):
        gradient = points.gradient[active]
        step = -(inverse @ gradient[..., None])[..., 0]
        gain = -(gradient * step).sum(axis=1)
        # A long step for a tiny gain is a parameter heading for its boundary, which BFGS crawls to.
        going = (gain > least_gain) & (gain > 1e-3 * (step * step).sum(axis=1))
        if not going.all():
            active, inverse, gradient, step = (x[going] for x in (active, inverse, gradient, step))
        if not len(active):
            return
        before = points.z[active]
        moved = _line_search(objective, points, active, step)
        inverse = _bfgs(inverse, points.z[active] - before, points.gradient[active] - gradient)
        if not moved.all():
            active, inverse = active[moved], inverse[moved]


def _bfgs(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The updated inverse Hessians. Where the function bent downwards, steps just get longer."""
    bend = (step * change).sum(axis=1)[:, None, None]
    convex = bend > 0
    step = step[..., None] / np.where(convex, bend, np.inf)
    mapped = inverse @ change[..., None]
    outer = step * ((change[:, None] @ mapped + bend) / 2 * step - mapped).mT
    return inverse * np.where(convex, 1, 2) + outer + outer.mT


def newton(
    objective: Objective,
    points: Points,
    which: np.ndarray,
    most_steps: int | None = None,
    rough_gain: float = 0.0,
) -> None:
    """Newton's method for some of the problems. One that gains under `rough_gain` is the last."""
    if not (size := points.z.shape[1]):
        points.stationary[which], points.least_curvature[which] = True, np.inf
        return
    flat = flat_curvature(objective.size)
    active = which[points.usable[which]]
    drift = np.zeros((len(active), size))
    for steps_left in reversed(range(most_steps or _NEWTON_STEPS)):
        if not len(active):
            break
        hessian = points.hessian[active] = objective.hessian(points.z[active], active)
        finite = np.isfinite(hessian).all(axis=(1, 2))
        curvatures, axes = np.linalg.eigh(np.where(finite[:, None, None], hessian, 0))
        slopes = (points.gradient[active, None] @ axes)[:, 0]
        steepness = np.linalg.norm(slopes, axis=1)
        # Damping by the gradient keeps convergence quadratic on a ridge, without sliding along it.
        damping = np.minimum(0.1 * steepness, 1e3 * flat) + 1e-4 * flat
        steps = -slopes / (np.abs(curvatures) + damping[:, None])
        gain = -(slopes * steps).sum(axis=1)
        saddle = curvatures[:, 0] < -np.maximum(flat, 1e-12 * curvatures[:, -1]) - 10 * steepness
        points.stationary[active] = finite & (gain < 1e-5) & ~saddle
        points.least_curvature[active] = curvatures[:, 0]

        # A flat direction is told from a weak one only once the gradient is all but gone.
        negligible = 1e-3 * flat + 1e-14 * np.maximum(objective.size, curvatures[:, -1])
        settled = (curvatures[:, 0] > 1e3 * steepness) | (steepness < negligible)
        going = finite & ~((gain < _CONVERGED) & settled & ~saddle) & (steps_left > 0)
        steps[:, 0] += saddle * np.where(slopes[:, 0] > 0, -1.0, 1.0)

        # Towards a boundary Newton's steps never shorten, so one that repeats is lengthened.
        weak = (axes @ (steps * (np.abs(curvatures) < _WEAK))[..., None])[..., 0]
        length, earlier = np.linalg.norm(weak, axis=1), np.linalg.norm(drift, axis=1)
        repeats = ((weak * drift).sum(axis=1) > 0.8 * length * earlier) & (length > 0.7 * earlier)
        step = (axes @ steps[..., None])[..., 0] + 3 * (repeats & (length > 0.3))[:, None] * weak
        active, drift = active[going], weak[going]
        firm = np.where(curvatures > _WEAK, 1 / curvatures, 0)[going, None]
        corrector = axes[going] * np.sqrt(firm)
        moved = _line_search(objective, points, active, step[going], 2 * _LONGEST_STEP, corrector)
        moved &= gain[going] > rough_gain
        active, drift = active[moved], drift[moved]


def _correct(
    objective: Objective,
    which: np.ndarray,
    corrector: np.ndarray,
    z: np.ndarray,
    value: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Improve some points in place, by Newton's steps in the firm directions of an old Hessian,
    whose inverse there is the outer product of `corrector`.

    A straight step leaves a curved ridge, and off the ridge it seems to have curvature.
    """
    own = np.arange(len(which))
    for _ in range(_CORRECTIONS):
        root = corrector if len(own) == len(which) else corrector[own]
        step = -(root @ (gradient[own, None] @ root).mT)[..., 0]
        worth = -(step * gradient[own]).sum(axis=1) > 1e-17 * objective.size
        worth &= np.linalg.norm(step, axis=1) < _LONGEST_STEP
        if not len(own := own[worth]):
            return
        there = z[own] + step[worth]
        found, slope = objective.value_and_gradient(there, which[own])
        better = _is_better(objective, found, slope, value[own], gradient[own], 0.0)[0]
        own = own[better]
        z[own], value[own], gradient[own] = there[better], found[better], slope[better]


def _is_better(
    objective: Objective,
    value: np.ndarray,
    gradient: np.ndarray,
    before: np.ndarray,
    old_gradient: np.ndarray,
    least_change: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each new point is better; and whether it is at least no worse but for rounding."""
    # Below rounding error the value cannot judge a step, but the gradient still can.
    level = value <= before + 1e-13 * (np.abs(before) + objective.size)
    flatter = (gradient**2).sum(axis=1) < (old_gradient**2).sum(axis=1)
    better = (value < before + least_change) | (level & flatter)
    return better & np.isfinite(gradient).all(axis=1), level


def _line_search(
    objective: Objective,
    points: Points,
    active: np.ndarray,
    step: np.ndarray,
    longest: float = _LONGEST_STEP,
    corrector: np.ndarray | None = None,
) -> np.ndarray:
    """Move each active problem along its step, shortened as need be. Says which of them moved."""
    # A predictor that is already far out may move in proportion.
    room = np.maximum(np.abs(objective.predictors(points.z[active], active)) / 10, 1)
    reach = (np.abs(objective.predictors(step, active)) / room).max(
        axis=1, keepdims=True, initial=0
    )
    step = step * (longest / np.maximum(reach, longest))
    moved = np.zeros(len(active), dtype=bool)
    trying = np.arange(len(active))
    for _ in range(_HALVINGS):
        if not len(trying):
            break
        which = active[trying]
        z, before, gradient = points.z[which] + step, points.value[which], points.gradient[which]
        value, new_gradient = objective.value_and_gradient(z, which)
        if corrector is not None:
            _correct(objective, which, corrector[trying], z, value, new_gradient)
        expected = (gradient * step).sum(axis=1)
        better, level = _is_better(
            objective, value, new_gradient, before, gradient, 1e-4 * expected
        )
        taken = which[better]
        points.z[taken], points.value[taken] = z[better], value[better]
        points.gradient[taken] = new_gradient[better]
        moved[trying[better]] = True
        if better.all():
            break
        with np.errstate(all="ignore"):  # the minimum of the parabola through what is known
            shrink = np.nan_to_num(-expected / (2 * (value - before - expected)))
        worth_trying = ~better & ~(level & (expected > -1e-14 * objective.size))
        trying, step = (
            trying[worth_trying],
            (step * np.clip(shrink, 0.2, 0.5)[:, None])[worth_trying],
        )
    return moved
